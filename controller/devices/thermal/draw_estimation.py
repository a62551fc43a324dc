"""The heat taken from a tank that has no heat meter: what its losses and its temperature do not account for."""

from controller.devices.calibration.learner import Learner, ObservedInterval
from controller.devices.thermal.heat_balance import Balances
from controller.devices.thermal.model import ThermalLoadModel

# A sensor's steps, and hot water that reaches it late, make up to this much of a rise that nothing explains.
_MOST_OWED_K = 2.0


class DrawLearner(Learner):
    """It gives each step's draw, which is then forecast like any measured series."""

    def __init__(self, device: ThermalLoadModel) -> None:
        super().__init__()
        self._device, self._balances = device, Balances(device)
        # A draw is never negative, so such a rise is set against the next fall. Otherwise jitter would add up.
        self._owed_kwh = 0.0

    def observe(self, step: ObservedInterval) -> None:
        spec, balance = self._device.spec, self._balances.of(step)
        if balance is None or "draw_kw" in step.readings:
            self.values = {}
            return
        kept_kwh = spec.heat_capacity_kwh_per_k * balance.rise_k + spec.conductance_kw_per_k * balance.lead_kh
        drawn_kwh = balance.heat_kwh - kept_kwh - self._owed_kwh
        self._owed_kwh = min(max(-drawn_kwh, 0.0), _MOST_OWED_K * spec.heat_capacity_kwh_per_k)
        self.values = {"draw_kw": max(drawn_kwh, 0.0) / balance.hours}
