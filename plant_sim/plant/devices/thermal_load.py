"""A heated or cooled space or tank, with a thermostat and a hygiene programme of its own.

Unless the `plant` section makes it otherwise, the thermostat holds the comfort limit and no more, the cheapest it can.
"""

import math

from controller.devices.thermal.cop import CopCurve
from controller.devices.thermal.spec import ThermalLoadSpec
from controller.site.simulation_settings import RealThermal
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Contactor, Equipment, Rank, Stance, within, yielding
from plant_sim.plant.interval import Interval

# Nobody feels a hundredth of a degree.
_UNFELT_K = 0.01
# An SG-Ready heat pump ends a block by itself after this long.
_LONGEST_BLOCK_MS = 2 * HOUR_MS
# Its own hygiene programme allows this many times the time that it takes to heat from the comfort limit.
_PROGRAMME_HEADROOM = 2.0


class ThermalLoad(Equipment[ThermalLoadSpec], spec=ThermalLoadSpec):
    def __init__(self, name: str, spec: ThermalLoadSpec, site: Site) -> None:
        self._real = real = site.simulation.thermal.get(name, RealThermal())
        changed = {key: getattr(real, key) for key in ("heat_capacity_kwh_per_k", "conductance_kw_per_k")}
        super().__init__(name, spec.model_copy(update={key: value for key, value in changed.items() if value}), site)
        self._temperature_c = spec.initial_c or 0.0
        self._contactor = Contactor(spec, on=False)
        self._is_calling = False
        self._blocked_ms = self._hot_ms = 0
        self._hygiene_due_ms = site.window_edges_ms()[0] + spec.hygiene.first_within_ms if spec.hygiene else math.inf

    def readings(self, time_ms: int) -> dict[str, float]:
        readings = super().readings(time_ms) | {"temperature_c": self._temperature_c}
        # Hardly any tank has a heat meter.
        readings.pop("draw_kw", None)
        return readings

    def _cop(self, step: Interval) -> float:
        cop = self.spec.cop
        if isinstance(cop, CopCurve):
            return float(cop.at(step.mean(self.spec.outside_c or self.spec.ambient_c)))
        return cop if isinstance(cop, float) else step.mean(cop)

    def _after_c(self, step: Interval, power_kw: float) -> float:
        """The temperature relaxes toward the one at which the heat flows would balance."""
        spec = self.spec
        heat_kw = self._cop(step) * (power_kw if spec.mode == "heat" else -power_kw)
        heat_kw -= step.mean(spec.draw_kw) if spec.draw_kw else 0.0
        settled_c = step.mean(spec.ambient_c) + heat_kw / spec.conductance_kw_per_k
        time_constant_h = spec.heat_capacity_kwh_per_k / spec.conductance_kw_per_k
        return settled_c + (self._temperature_c - settled_c) * math.exp(-step.hours / time_constant_h)

    def _own_setting_c(self, step: Interval) -> float:
        spec = self.spec
        limit = spec.min_temperature_c if spec.mode == "heat" else spec.max_temperature_c
        assert limit is not None
        setting_c = step.mean(limit) if self._real.setpoint_c is None else self._real.setpoint_c
        if spec.hygiene:
            rise_kwh = spec.heat_capacity_kwh_per_k * max(spec.hygiene_aim_c - setting_c, 0.0)
            heating_ms = _PROGRAMME_HEADROOM * HOUR_MS * rise_kwh / (spec.max_power_kw * self._cop(step))
            if step.end_ms + heating_ms + spec.hygiene.hold_ms >= self._hygiene_due_ms:
                return spec.hygiene_aim_c
        return setting_c

    def _thermostat_kw(self, step: Interval, setting_c: float) -> float:
        """It begins once the temperature is its hysteresis past the setting, and goes on until that is reached."""
        if self._real.hysteresis_k:
            short_k = self.spec.heat_sign * (setting_c - self._temperature_c)
            self._is_calling = short_k > (_UNFELT_K if self._is_calling else self._real.hysteresis_k)
            if not self._is_calling:
                return 0.0
        idle_c = self._after_c(step, 0.0)
        return (setting_c - idle_c) / (self._after_c(step, 1.0) - idle_c)

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        self._blocked_ms = 0
        if command_kw is None:
            return self._running(step, self._thermostat_kw(step, self._own_setting_c(step)), None)
        return self._running(step, command_kw, command_kw)

    def told(self, step: Interval, setting: str) -> Stance:
        """`setting` is an SG-Ready state, or a temperature in °C for its thermostat."""
        spec = self.spec
        self._blocked_ms = self._blocked_ms + step.length_ms if setting == "block" else 0
        if setting == "block" and self._blocked_ms <= _LONGEST_BLOCK_MS:
            self._is_calling = False
            return self._running(step, 0.0, None)
        if setting == "boost":
            far_limit = spec.max_temperature_c if spec.mode == "heat" else spec.min_temperature_c
            assert far_limit is not None
            setting_c = step.mean(far_limit)
        else:
            setting_c = self._own_setting_c(step) if setting in ("normal", "block") else float(setting)
        return self._running(step, self._thermostat_kw(step, setting_c), None)

    def _running(self, step: Interval, asked_kw: float, command_kw: float | None) -> Stance:
        spec = self.spec
        on = asked_kw > (1e-3 * spec.max_power_kw if spec.lowest_running_kw else 0.0)
        if not (on if self._contactor.allows(on, step) else self._contactor.on):
            return Stance(0.0)
        power_kw = within(asked_kw, spec.lowest_running_kw, spec.max_power_kw)
        return yielding(power_kw, command_kw, Rank.SHED, spec.lowest_running_kw)

    def advance(self, step: Interval, books: Books) -> None:
        spec, before_c = self.spec, self._temperature_c
        self._temperature_c = self._after_c(step, self.power_kw)
        self._contactor.follow(self.power_kw > 0, step)
        for limit, side in ((spec.min_temperature_c, 1), (spec.max_temperature_c, -1)):
            if limit is not None:
                outside_k = side * (step.mean(limit) - self._temperature_c)
                books.fall_short(self.name, "comfort", outside_k * step.hours, "K·h", noise=_UNFELT_K * step.hours)
        if spec.hygiene:
            was_hot, is_hot = (c >= spec.hygienic_c - _UNFELT_K for c in (before_c, self._temperature_c))
            self._hot_ms = self._hot_ms + step.length_ms if was_hot and is_hot else 0
            overdue_ms = within(step.end_ms - self._hygiene_due_ms, 0.0, step.length_ms)
            books.fall_short(self.name, "hygiene", overdue_ms / HOUR_MS, "h")
            if is_hot and self._hot_ms >= spec.hygiene.hold_ms:
                self._hygiene_due_ms = step.end_ms + spec.hygiene.every_ms
