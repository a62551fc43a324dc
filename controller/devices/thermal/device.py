"""The `thermal_load` device, put together from its parts."""

from controller.devices.calibration.learner import Learner
from controller.devices.thermal.draw_estimation import DrawLearner
from controller.devices.thermal.explanation import ThermalLoadExplanation
from controller.devices.thermal.health import ThermalLoadHealth
from controller.devices.thermal.heat_loss_estimation import HeatLossLearner
from controller.devices.thermal.offering import ThermalLoadOffering
from controller.devices.thermal.planning import ThermalLoadPlanning
from controller.devices.thermal.spec import ThermalLoadSpec
from controller.site.fingerprints import digest, written


class ThermalLoad(
    ThermalLoadPlanning, ThermalLoadOffering, ThermalLoadHealth, ThermalLoadExplanation, spec=ThermalLoadSpec
):
    def learners(self) -> dict[str, Learner]:
        spec, learners = self.spec, dict[str, Learner]()
        if spec.calibrate:
            settings_digest = digest([written(self.site, self.name, key) for key in ("cop", "mode", "draw", "ambient")])
            learners["heat_loss"] = HeatLossLearner(self, spec, settings_digest)
        if spec.draw_kw and not spec.has_fixed_draw:
            learners["draw"] = DrawLearner(self)
        return learners
