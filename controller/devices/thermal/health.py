"""What the health monitor may expect of a working heater or cooler, and when comfort is at risk."""

import math
from collections.abc import Mapping, Sequence

from controller.devices.thermal.model import IDLE_SHARE, ThermalLoadModel
from controller.model.expectations import ExpectedChange, TargetRisk
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.plan import Shortfall
from controller.site.behaviours import PumpState
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS

# Its own thermostat may cut it off within this of the far limit. Tanks commonly have that much hysteresis.
_HYSTERESIS_K = 5.0
# The same for equipment that takes a power, as a share of the band between the comfort limits.
_CUT_OFF_SHARE = 0.2
# The share of its heat flows that the model may have wrong. A thermostat holds the temperature still whatever the true
# losses are, so far more is allowed under one than under a commanded power.
_HELD_ERROR_SHARE = 0.2
_THERMOSTAT_ERROR_SHARE = 0.7
# A tank's draws show only on its thermometer, so one that is stuck at the comfort limit would hide them for ever.
# There the tank is taken to lose this much to them, which is a tenth of a family's use.
_LEAST_DRAW_K_PER_H = 0.2
# Control by the estimate moves a working thermometer within this time.
_THERMOMETER_PATIENCE_MS = HOUR_MS
# Discomfort that is worth a fault: a kelvin now, or half a kelvin for most of a day in the plan.
_NOTABLE_K = 1.0
_NOTABLE_KH = 10.0
# Longer than a bath takes to run.
_RISK_PATIENCE_MS = 30 * MINUTE_MS


class ThermalLoadHealth(ThermalLoadModel):
    def _spare_k(self, moment: Moment, temperature_c: float) -> tuple[float, float]:
        """How far a temperature is within the comfort limit that it works to hold, and within the far limit."""
        lowest_c, highest_c = self.limits_c(moment)
        above_k, below_k = temperature_c - lowest_c, highest_c - temperature_c
        return (above_k, below_k) if self.spec.heat_sign > 0 else (below_k, above_k)

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        near_k, far_k = self._spare_k(moment, moment.values["temperature_c"])
        full_kw = self.spec.max_power_kw
        if state is None:
            may_cut_off = math.isfinite(far_k) and far_k < _CUT_OFF_SHARE * (near_k + far_k)
            return 0.0 if may_cut_off else command_kw, command_kw
        if state is PumpState.BLOCK:
            return 0.0, IDLE_SHARE * full_kw
        must_run = state is PumpState.BOOST and (far_k > _HYSTERESIS_K or near_k < -_NOTABLE_K)
        return 2 * IDLE_SHARE * full_kw if must_run else 0.0, full_kw

    def expected_changes(
        self, moment: Moment, power_kw: float, hours: float, is_held: bool
    ) -> Mapping[str, ExpectedChange]:
        draw_kw = moment.values.get("draw_kw", 0.0) if self.spec.has_fixed_draw else 0.0
        drifted_c, k_per_kw = self._after(moment, hours, draw_kw)
        lost_k, gained_k = drifted_c - self.state["temperature_c"], k_per_kw * power_kw
        share = _HELD_ERROR_SHARE if is_held else _THERMOSTAT_ERROR_SHARE
        error_k = share * max(abs(lost_k), abs(gained_k))
        is_at_limit = self._spare_k(moment, moment.values["temperature_c"])[0] < _NOTABLE_K / 2
        if is_held and is_at_limit and self.spec.draw_kw and not self.spec.has_fixed_draw:
            lost_k -= _LEAST_DRAW_K_PER_H * hours
        return {"temperature_c": ExpectedChange(lost_k + gained_k, error_k, _THERMOMETER_PATIENCE_MS)}

    def unplanned_shortfall(self, moment: Moment, outlook: Outlook, is_left_out: bool) -> Shortfall | None:
        """One that is running under its own thermostat is taken to hold the limit."""
        if not is_left_out or moment.values.get("power_kw", 0.0) > IDLE_SHARE * self.spec.max_power_kw:
            return None
        kept, temperature_c, missed_kh = self._response(outlook.period_h)[0], self.state["temperature_c"], 0.0
        for pull_k in outlook.probabilities @ self._pull_k(outlook):
            temperature_c = kept * temperature_c + pull_k
            missed_kh += max(-self._spare_k(moment, temperature_c)[0], 0.0) * outlook.period_h
        return Shortfall(self.name, "comfort", float(missed_kh), "K·h") if missed_kh else None

    def target_risk(self, moment: Moment, shortfalls: Sequence[Shortfall]) -> TargetRisk | None:
        missed_kh = sum(shortfall.amount for shortfall in shortfalls if shortfall.kind == "comfort")
        # While it is being disinfected, its lowest temperature is raised on purpose.
        short_k = 0.0 if self.state.get("disinfecting") else -self._spare_k(moment, self.state["temperature_c"])[0]
        if missed_kh < _NOTABLE_KH and short_k < _NOTABLE_K:
            return None
        message = f"{self.name} will not be kept {'warm' if self.spec.heat_sign > 0 else 'cool'} enough"
        if short_k >= _NOTABLE_K:
            return TargetRisk(short_k, message, _RISK_PATIENCE_MS)
        # The plan may be from just after a bath, so the next one must say the same.
        return TargetRisk(missed_kh, message, _RISK_PATIENCE_MS + self.site.control.period_ms)
