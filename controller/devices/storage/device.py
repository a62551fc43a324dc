"""The `storage` device, put together from its parts."""

from controller.devices.calibration.learner import Learner
from controller.devices.claim import Claim, Excesses
from controller.devices.storage import check
from controller.devices.storage.capacity_estimation import CapacityLearner
from controller.devices.storage.explanation import StorageExplanation
from controller.devices.storage.health import StorageHealth
from controller.devices.storage.offering import StorageOffering
from controller.devices.storage.planning import StoragePlanning
from controller.devices.storage.spec import StorageSpec
from controller.devices.storage.taper_estimation import TaperLearner
from controller.timeseries.calendar import Floats


class Storage(StoragePlanning, StorageOffering, StorageHealth, StorageExplanation, spec=StorageSpec):
    def check(self, claim: Claim) -> Excesses:
        return check.excesses(self.spec, claim)

    def check_cost(self, claim: Claim) -> Floats | None:
        return check.cost(self.spec, claim)

    def learners(self) -> dict[str, Learner]:
        if not self.spec.calibrate:
            return {}
        return {"capacity": CapacityLearner(self.name, self.spec), "taper": TaperLearner(self, self.spec)}
