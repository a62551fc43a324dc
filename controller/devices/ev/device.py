"""The `ev` device, put together from its parts."""

from controller.devices.calibration.learner import Learner
from controller.devices.ev.estimates import CarLearner
from controller.devices.ev.explanation import EvExplanation
from controller.devices.ev.health import EvHealth
from controller.devices.ev.offering import EvOffering
from controller.devices.ev.spec import EvSpec


class Ev(EvOffering, EvHealth, EvExplanation, spec=EvSpec):
    def learners(self) -> dict[str, Learner]:
        return {"car": CarLearner(self)}
