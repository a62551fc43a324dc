"""A room or a tank in a plan: its temperature, its comfort limits and its disinfection."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from controller.devices.grid.device import planned_terms
from controller.model.offers import Priority
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame
from controller.devices.thermal.model import ThermalLoadModel

# Room for a solver's rounding, where a temperature has only one possible path.
_ROUNDING_K = 1e-4


class ThermalLoadPlanning(ThermalLoadModel):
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
        missed = frame.missed_level(self.name, "comfort", Priority.NEED, "K", kwh_per_k)
        if spec.min_temperature_c:
            frame.require(
                temperature + missed >= frame.given(lambda o: self._strictest(o, "min_temperature_c", np.maximum))
            )
        if spec.max_temperature_c:
            frame.require(
                temperature - missed <= frame.given(lambda o: self._strictest(o, "max_temperature_c", np.minimum))
            )
        if spec.hygiene:
            lacking = frame.missed_energy(self.name, "hygiene", Priority.NEED)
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
