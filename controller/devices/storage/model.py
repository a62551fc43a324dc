"""A battery, or any other store of electricity. `Battery` has its physics."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from controller.devices.calibration.calibrated import Calibrated
from controller.devices.grid.spec import grids_of
from controller.devices.storage.cycle_budget import CYCLE_PRICE, USUAL_PRICE, CycleBudget
from controller.devices.storage.spec import StorageSpec
from controller.model import Values
from controller.model.battery import Battery
from controller.model.offers import Moment, clamp
from controller.model.scales import Scales
from controller.site.behaviours import Behaviour
from controller.timeseries.calendar import Floats

# Among a store's values and in its state, until it has shown whether it tapers.
MAY_TAPER = "may_taper"


class StorageModel(Calibrated[StorageSpec]):
    """Overrides set `forced_kw` until `forced_until_ms`, and a reserve of `kept_kwh` until `kept_until_ms`."""

    offers_forced_power = True
    needs = ("level_pct",)
    latches = ("alarm", "max_charge_kw", "max_discharge_kw")
    verbs = ("charging at", "discharging at")
    _battery: tuple[StorageSpec, Battery] | None = None

    @property
    def battery(self) -> Battery:
        """As its settings stand now, which calibration may have corrected."""
        if self._battery is None or self._battery[0] is not self.spec:
            self._battery = self.spec, Battery.of(self.spec)
        return self._battery[1]

    @cached_property
    def cycles(self) -> CycleBudget | None:
        site = self.site
        return CycleBudget(self.name, self.spec, site.zone, site.control.horizon_ms) if self.spec.max_cycles else None

    def cycle_limit_kw(self, moment: Moment) -> float:
        """The discharging power that would use up `max_cycles` by the next reading."""
        return self.cycles.left_kwh(self.state, moment.time_ms) / moment.hold_h if self.cycles else math.inf

    def _can(self, *behaviours: Behaviour) -> bool:
        """Whether its equipment has any of them, or a grid target, which does for all."""
        return not self.site.behaviours(self.name).isdisjoint({*behaviours, Behaviour.GRID_TARGET})

    @cached_property
    def may_export(self) -> bool:
        return self.spec.may_export and self._can(Behaviour.DISCHARGE)

    @cached_property
    def may_charge_from_grid(self) -> bool:
        return self.spec.may_charge_from_grid and self._can(Behaviour.CHARGE, Behaviour.FULL_CHARGE)

    @cached_property
    def has_one_speed(self) -> bool:
        """Whether it buys at its full rate or not at all. It can still do so for part of a period."""
        return not self._can(Behaviour.CHARGE)

    @cached_property
    def can_refuse_surplus(self) -> bool:
        return self.spec.own_control == "idle" or self._can(Behaviour.IDLE, Behaviour.NO_CHARGE, Behaviour.CHARGE)

    def most_kw(self, net_load_kw: Floats) -> tuple[Floats, Floats]:
        """The most that it can charge and discharge beside that load, on a site with nothing else to steer."""
        spec, surplus_kw = self.spec, np.maximum(-net_load_kw, 0.0)
        buys = np.full(np.shape(net_load_kw), self.may_charge_from_grid)
        if self.has_one_speed:
            grids = grids_of(self.site).values()
            buys &= net_load_kw + spec.max_charge_kw <= sum(grid.max_import_kw for grid in grids)
        return (
            np.minimum(np.where(buys, math.inf, surplus_kw), spec.max_charge_kw),
            np.minimum(np.where(self.may_export, math.inf, np.maximum(net_load_kw, 0.0)), spec.max_discharge_kw),
        )

    def opening_state(self) -> dict[str, float]:
        return {"level_kwh": self.spec.initial_kwh or 0.0, **(self.cycles.opening_state() if self.cycles else {})}

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        super().observe(moment, elapsed_ms)
        self.state.pop(MAY_TAPER, None)
        if MAY_TAPER in moment.values:
            self.state[MAY_TAPER] = 1.0
        if "level_pct" in moment.values:
            self.state["level_kwh"] = moment.values["level_pct"] / 100 * self.spec.capacity_kwh
        if self.cycles:
            self.cycles.observe(self.state, self.spec, moment, elapsed_ms)
        return False

    def note_plan(self, scales: Scales) -> None:
        if self.cycles:
            self.state[USUAL_PRICE] = scales.typical_per_kwh

    def save(self) -> dict[str, float]:
        return {key: value for key, value in self.state.items() if key != MAY_TAPER}

    def _limits_kw(self, moment: Moment) -> tuple[float, float]:
        """The most that it may charge and discharge now."""
        return (
            clamp(moment.values.get("max_charge_kw", math.inf), 0.0, self.spec.max_charge_kw),
            clamp(moment.values.get("max_discharge_kw", math.inf), 0.0, self.spec.max_discharge_kw),
        )

    def readings_after(self, moment: Moment, power_kw: float, hours: float) -> Mapping[str, float]:
        level_kwh = float(self.battery.level_after_kwh(self.state["level_kwh"], power_kw, hours))
        return {"level_pct": clamp(100 * level_kwh / self.spec.capacity_kwh, 0.0, 100.0)}

    def cost_per_h(self, moment: Moment, power_kw: float) -> float:
        return float(self._cost_per_h(power_kw))

    def _cost_per_h(self, power_kw: Values) -> Values:
        return self.spec.wear_cost_per_kwh * abs(power_kw) + self.spec.square_cost * power_kw**2

    def _reach_kw(self, moment: Moment, level_kwh: float, hours: float) -> tuple[float, float, float]:
        """The powers that would, over `hours`, take it to its lowest level, its reserve and its highest level."""
        battery, limits_kw = self.battery, self._limits_kw(moment)
        reserve_kwh = max(battery.min_level_kwh, moment.values["reserve_kwh"], moment.values.get("kept_kwh", 0.0))
        lowest_kw, highest_kw = battery.reach_kw(level_kwh, hours, battery.min_level_kwh, limits_kw)
        usual_kw, _ = battery.reach_kw(level_kwh, hours, reserve_kwh, limits_kw)
        return lowest_kw, usual_kw, min(highest_kw, float(battery.tapered_kw(level_kwh, hours)))

    def reach_kw(self, moment: Moment) -> tuple[float, float, float]:
        """As far as it may go until the next reading: to its lowest level, to its reserve, and to its highest."""
        lowest_kw, usual_kw, highest_kw = self.own_reach_kw(moment)
        least_kw = -self.cycle_limit_kw(moment)
        return max(lowest_kw, least_kw), max(usual_kw, least_kw), highest_kw

    def own_reach_kw(self, moment: Moment) -> tuple[float, float, float]:
        """The same without `max_cycles`, of which its equipment knows nothing."""
        return self._reach_kw(moment, self.state["level_kwh"], moment.hold_h)

    def room_kw(self, moment: Moment) -> float:
        return self.reach_kw(moment)[2]

    def worths_per_kwh(self, planned: Mapping[str, Values]) -> tuple[Values, Values]:
        """What a kWh into it gains, and what a kWh out of it costs, by a plan's traces."""
        charging, discharging = self.battery.worths_per_kwh(planned["worth_per_kwh"], self.spec.wear_cost_per_kwh)
        return charging, discharging + planned.get(CYCLE_PRICE, 0.0)
