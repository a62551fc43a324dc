"""A heated or cooled space or tank: C dT/dt = G (ambient - T) ± COP x power - draw, integrated exactly."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from controller.model.grid_terms import GridTerms
from controller.network.devices.calibrated import Calibrated
from controller.network.devices.grid import planned_terms
from controller.network.devices.hygiene import Disinfection
from controller.network.devices.switching import Switch
from controller.network.devices.wording import moment_in_words
from controller.network.expectations import Change, Risk
from controller.network.offers import Moment, Offer, Step, Tier, clamp
from controller.network.outlook import Outlook
from controller.network.plan import Shortfall
from controller.network.relaxations import Expression
from controller.site.behaviours import PumpState
from controller.site.specs.cop import CopCurve
from controller.site.specs.thermal import ThermalLoadSpec
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS, Floats

if TYPE_CHECKING:
    from controller.network.frame import Frame


# Power below this share of the rating is a meter's noise, and counts as off.
_OFF_SHARE = 1e-3
# Room for a solver's rounding, where a temperature has only one possible path.
_ROUNDING_K = 1e-4
# A circulation pump and the electronics take less than this share of the rating.
IDLE_SHARE = 0.1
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


class ThermalLoad(Calibrated[ThermalLoadSpec], spec=ThermalLoadSpec):
    needs = ("temperature_c", "ambient_c")
    slow_readings = ("ambient_c",)

    @property
    def _switch(self) -> Switch:
        return Switch(self, self.spec)

    @property
    def _disinfection(self) -> Disinfection | None:
        return Disinfection(self.spec, self.spec.hygiene) if self.spec.hygiene else None

    def opening_state(self) -> dict[str, float]:
        state = {"temperature_c": self.spec.initial_c or 0.0, **Switch.opening_state(on=False)}
        return state | Disinfection.opening_state() if self.spec.hygiene else state

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        super().observe(moment, elapsed_ms)
        self.state["temperature_c"] = moment.values.get("temperature_c", self.state["temperature_c"])
        if elapsed_ms and "power_kw" in moment.values:
            self._switch.observe(
                moment.values["power_kw"] > self.spec.lowest_running_kw / 2, moment.time_ms - elapsed_ms
            )
        if (disinfection := self._disinfection) and "temperature_c" in moment.values:
            disinfection.observe(self.state, moment.time_ms, moment.hold_ms, self.cop_now(moment))
        return False

    @property
    def _curve_field(self) -> str:
        return "outside_c" if self.spec.outside_c else "ambient_c"

    def cop_now(self, moment: Moment) -> float:
        """Without a reading of the temperature outside, it is as the plan has it from the forecast."""
        cop, values = self.spec.cop, moment.values
        if isinstance(cop, CopCurve) and self._curve_field in values:
            return float(cop.at(values[self._curve_field]))
        return values.get("cop") or (moment.planned or {}).get("cop") or sum(self.spec.cop_range) / 2

    def _cops(self, outlook: Outlook) -> Floats:
        cop = self.spec.cop
        if isinstance(cop, CopCurve):
            return cop.at(self.series(outlook, self._curve_field))
        return (
            np.full_like(self.series(outlook, "ambient_c"), cop)
            if isinstance(cop, float)
            else self.series(outlook, "cop")
        )

    def _response(self, hours: float) -> tuple[float, float]:
        """Over `hours`: the share of its lead on ambient that it keeps, and the kelvin that a kW of heat adds."""
        spec = self.spec
        lost = -math.expm1(-spec.conductance_kw_per_k * hours / spec.heat_capacity_kwh_per_k)
        return 1 - lost, lost / spec.conductance_kw_per_k

    def _pull_k(self, outlook: Outlook) -> Floats:
        """What its surroundings and the draw add to the temperature that it keeps."""
        kept, k_per_kw = self._response(outlook.period_h)
        draw_kw = self.series(outlook, "draw_kw") if self.spec.draw_kw else 0.0
        return (1 - kept) * self.series(outlook, "ambient_c") - k_per_kw * draw_kw

    def build(self, frame: Frame) -> Expression:
        spec = self.spec
        power = frame.variable(0.0, spec.max_power_kw)
        temperature = frame.variable(-math.inf, math.inf, unit=1.0)
        kept, k_per_kw = self._response(frame.period_h)
        before = frame.previous(temperature, lambda o: self.start(o, "temperature_c"))
        if isinstance(spec.cop, float):
            heat = spec.cop * power
        else:
            heat = frame.times(cops := frame.given(self._cops), power)
            frame.trace(self.name, "cop", cops)
        frame.require(temperature == kept * before + frame.given(self._pull_k) + spec.heat_sign * k_per_kw * heat)
        self._hold_temperatures(frame, temperature, frame.period_h / (k_per_kw * spec.cop_range[0]))
        if spec.lowest_running_kw:
            on = self._switch.choose(frame, may_cycle=True)
            frame.require(power >= spec.lowest_running_kw * on, power <= spec.max_power_kw * on)
        has_far_limit = spec.max_temperature_c if spec.mode == "heat" else spec.min_temperature_c
        # Choosing decides whether it runs, and the convex problem how hard. Each needs the limit only if it decides.
        if has_far_limit and (spec.lowest_running_kw if frame.choosing else not spec.on_off):
            frame.require(spec.heat_sign * temperature <= frame.given(lambda o: self._furthest_c(frame, o)))
        frame.trace(self.name, "temperature_c", temperature)
        return power

    def _hold_temperatures(self, frame: Frame, temperature: Expression, kwh_per_k: float) -> None:
        spec = self.spec
        missed = frame.missed_level(self.name, "comfort", Tier.NEED, "K", kwh_per_k)
        if spec.min_temperature_c:
            frame.require(
                temperature + missed >= frame.given(lambda o: self._strictest(o, "min_temperature_c", np.maximum))
            )
        if spec.max_temperature_c:
            frame.require(
                temperature - missed <= frame.given(lambda o: self._strictest(o, "max_temperature_c", np.minimum))
            )
        if spec.hygiene:
            lacking = frame.missed_energy(self.name, "hygiene", Tier.NEED)
            hot = frame.given(lambda o: self._hot_periods(o, frame.scales(o).net_load_kw))
            frame.require(frame.times(hot, temperature) + lacking / kwh_per_k >= spec.hygiene_aim_c * hot)

    def _furthest_c(self, frame: Frame, outlook: Outlook) -> Floats:
        """How far its own power may drive it, times `heat_sign`. This is a hard limit, so it is never used as a dump.

        It may still drift past its limit, or be carried there by the least that it has to run.
        """
        spec, sign, (kept, k_per_kw) = self.spec, self.spec.heat_sign, self._response(outlook.period_h)
        limits = ("min_temperature_c", np.maximum), ("max_temperature_c", np.minimum)
        needed_c, limit_c = (sign * self._strictest(outlook, *limit) for limit in limits[::sign])
        running_k, pull_k = k_per_kw * self._cops(outlook) * spec.lowest_running_kw, sign * self._pull_k(outlook)
        if spec.lowest_running_kw:
            on = self._switch.held_periods(outlook, on=True) if frame.choosing else frame.chosen[self.name]
            pull_k = pull_k + running_k * on
            run_periods = max(math.ceil(spec.min_on_time_ms / outlook.period_ms), 1)
            limit_c = np.maximum(limit_c, needed_c + run_periods * running_k)
        least_c, now_c = np.empty_like(pull_k), sign * self.start(outlook, "temperature_c")
        if max(now_c, needed_c.max(), kept * limit_c.min() + pull_k.max()) <= limit_c.min():
            # Left alone it never gets there, which is the usual case.
            return np.asarray(limit_c)
        for period in range(outlook.periods):
            least_c[:, period] = now_c = np.maximum(kept * now_c + pull_k[:, period], needed_c[period])
        return np.asarray(np.maximum(limit_c, least_c + _ROUNDING_K))

    def _strictest(self, outlook: Outlook, field: str, stricter: np.ufunc) -> Floats:
        """A temperature ends one period and starts the next, so it must suit both."""
        limit_c = self.series(outlook, field)[0]
        return np.asarray(stricter(limit_c, np.append(limit_c[1:], limit_c[-1])))

    def _hot_periods(self, outlook: Outlook, net_load_kw: Floats) -> Floats:
        assert self._disinfection is not None
        mean, (kept, _) = outlook.probabilities, self._response(outlook.period_h)
        idle_c, now_c = np.empty(outlook.periods), self.start(outlook, "temperature_c")
        floors_c = self.series(outlook, "min_temperature_c")[0]
        for period, pull_k in enumerate(mean @ self._pull_k(outlook)):
            idle_c[period] = now_c = max(kept * now_c + pull_k, min(floors_c[period], now_c))
        price = np.ones_like(net_load_kw)
        if grids := planned_terms(self.site, outlook):
            bought = np.clip(1 + net_load_kw / self.spec.max_power_kw, 0.0, 1.0)
            price = bought * grids[0].buy_per_kwh + (1 - bought) * grids[0].sell_per_kwh
        return self._disinfection.periods(outlook, self.name, idle_c, mean @ self._cops(outlook), mean @ price)

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        spec, state = self.spec, self.state
        key, side = ("min_temperature_c", "above") if spec.mode == "heat" else ("max_temperature_c", "below")
        yield f"It is at {state['temperature_c']:.1f} °C and must stay {side} {moment.values[key]:.1f} °C."
        if spec.hygiene and (due_ms := state["disinfected_ms"] + spec.hygiene.every_ms) > 0:
            due = moment_in_words(self.site, due_ms)
            yield f"For hygiene it must reach {spec.hygiene.temperature_c:g} °C by {due}."

    def _after(self, moment: Moment, hours: float, draw_kw: float) -> tuple[float, float]:
        """The temperature that it drifts to in `hours`, and the kelvin that each kW of power adds to that."""
        kept, k_per_kw = self._response(hours)
        drifted_c = kept * self.state["temperature_c"] + (1 - kept) * moment.values["ambient_c"] - k_per_kw * draw_kw
        return drifted_c, self.spec.heat_sign * self.cop_now(moment) * k_per_kw

    def readings_after(self, moment: Moment, power_kw: float, hours: float) -> Mapping[str, float]:
        drifted_c, k_per_kw = self._after(moment, hours, moment.values.get("draw_kw", 0.0))
        return {"temperature_c": drifted_c + k_per_kw * power_kw}

    def limits_c(self, moment: Moment) -> tuple[float, float]:
        """The lowest and highest temperature that it may have now."""
        lowest_c = moment.values.get("min_temperature_c", -math.inf)
        if self.state.get("disinfecting"):
            lowest_c = max(lowest_c, self.spec.hygiene_aim_c)
        return lowest_c, moment.values.get("max_temperature_c", math.inf)

    def reach_kw(self, moment: Moment) -> tuple[float, float]:
        """The powers that would end at each comfort limit. The lower one is a thermostat's."""
        # A draw that is worked out from the temperature is already over.
        draw_kw = moment.values["draw_kw"] if self.spec.has_fixed_draw else 0.0
        drifted_c, k_per_kw = self._after(moment, moment.hold_h, draw_kw)
        needed_kw, most_kw = sorted(
            clamp((limit_c - drifted_c) / k_per_kw, 0.0, self.spec.max_power_kw) for limit_c in self.limits_c(moment)
        )
        return needed_kw, most_kw

    def offer(self, moment: Moment) -> Offer:
        spec = self.spec
        needed_kw, most_kw = self.reach_kw(moment)
        power_kw = clamp(moment.planned["power_kw"], needed_kw, most_kw) if moment.planned else needed_kw
        least_kw = spec.lowest_running_kw
        if not least_kw:
            return Offer(power_kw, less=(Step(needed_kw, Tier.SPARE), Step(0.0, Tier.NEED)))
        held = self._switch.held(moment.time_ms)
        if held is False or (held is None and power_kw < _OFF_SHARE * spec.max_power_kw):
            return Offer(0.0)
        less = Step(max(needed_kw, least_kw), Tier.SPARE), Step(least_kw, Tier.NEED)
        return Offer(max(power_kw, least_kw), less=less, switched=None if held else Offer(0.0))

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

    def expected_changes(self, moment: Moment, power_kw: float, hours: float, is_held: bool) -> Mapping[str, Change]:
        draw_kw = moment.values.get("draw_kw", 0.0) if self.spec.has_fixed_draw else 0.0
        drifted_c, k_per_kw = self._after(moment, hours, draw_kw)
        lost_k, gained_k = drifted_c - self.state["temperature_c"], k_per_kw * power_kw
        share = _HELD_ERROR_SHARE if is_held else _THERMOSTAT_ERROR_SHARE
        error_k = share * max(abs(lost_k), abs(gained_k))
        is_at_limit = self._spare_k(moment, moment.values["temperature_c"])[0] < _NOTABLE_K / 2
        if is_held and is_at_limit and self.spec.draw_kw and not self.spec.has_fixed_draw:
            lost_k -= _LEAST_DRAW_K_PER_H * hours
        return {"temperature_c": Change(lost_k + gained_k, error_k, _THERMOMETER_PATIENCE_MS)}

    def unplanned_shortfall(self, moment: Moment, outlook: Outlook, is_left_out: bool) -> Shortfall | None:
        """One that is running under its own thermostat is taken to hold the limit."""
        if not is_left_out or moment.values.get("power_kw", 0.0) > IDLE_SHARE * self.spec.max_power_kw:
            return None
        kept, temperature_c, missed_kh = self._response(outlook.period_h)[0], self.state["temperature_c"], 0.0
        for pull_k in outlook.probabilities @ self._pull_k(outlook):
            temperature_c = kept * temperature_c + pull_k
            missed_kh += max(-self._spare_k(moment, temperature_c)[0], 0.0) * outlook.period_h
        return Shortfall(self.name, "comfort", float(missed_kh), "K·h") if missed_kh else None

    def target_risk(self, moment: Moment, shortfalls: Sequence[Shortfall]) -> Risk | None:
        missed_kh = sum(shortfall.amount for shortfall in shortfalls if shortfall.kind == "comfort")
        # While it is being disinfected, its lowest temperature is raised on purpose.
        short_k = 0.0 if self.state.get("disinfecting") else -self._spare_k(moment, self.state["temperature_c"])[0]
        if missed_kh < _NOTABLE_KH and short_k < _NOTABLE_K:
            return None
        message = f"{self.name} will not be kept {'warm' if self.spec.heat_sign > 0 else 'cool'} enough"
        if short_k >= _NOTABLE_K:
            return Risk(short_k, message, _RISK_PATIENCE_MS)
        # The plan may be from just after a bath, so the next one must say the same.
        return Risk(missed_kh, message, _RISK_PATIENCE_MS + self.site.control.period_ms)
