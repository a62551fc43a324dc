"""What a car's model has learnt, shown beside the site file's settings. The model saves it itself."""

import math

from controller.devices.calibration.learner import Estimate, Learner, ObservedInterval
from controller.devices.ev.model import EvModel

# A level in whole per cents leaves about this much doubt after one charge.
_SAME_SHARE = 0.01


class CarLearner(Learner):
    def __init__(self, car: EvModel) -> None:
        super().__init__()
        self._car = car

    def observe(self, step: ObservedInterval) -> None:
        spec, state, estimates = self._car.spec, self._car.state, {}
        if state["takes_kw"]:
            estimates["max_charge_kw"] = Estimate(spec.power_range_kw[1], state["takes_kw"], in_use=True)
        if not math.isclose(state["kept_share"], 1.0, abs_tol=_SAME_SHARE):
            stated = spec.charge_efficiency
            estimates["charge_efficiency"] = Estimate(stated, stated * state["kept_share"], in_use=True)
        self.estimates = estimates
