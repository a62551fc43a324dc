"""A battery whose inverter, left alone, takes any surplus and covers any deficit, unless it is one that rests."""

import math

from controller.devices.storage.spec import StorageSpec
from controller.site.simulation_settings import RealStore
from controller.site.site import Site
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, Give, Rank, Stance, within
from plant_sim.plant.faults import Faults
from plant_sim.plant.interval import Interval


class Storage(Equipment[StorageSpec], spec=StorageSpec):
    level_kwh: float

    def __init__(self, name: str, spec: StorageSpec, site: Site) -> None:
        real = site.simulation.stores.get(name, RealStore())
        # Its management system counts levels as shares of what it really holds.
        self._scale = (real.capacity_kwh or spec.capacity_kwh) / spec.capacity_kwh
        levels = ("capacity_kwh", "initial_kwh", "min_level_kwh", "max_level_kwh")
        changed = {key: self._scale * kwh for key in levels if (kwh := getattr(spec, key)) is not None}
        changed |= {
            key: value for key in ("charge_efficiency", "discharge_efficiency") if (value := getattr(real, key))
        }
        super().__init__(name, spec.model_copy(update=changed), site)
        self._taper_from = real.taper_from or spec.taper_from or 1.0
        # Its inverter may keep to these without saying so.
        self._may_charge, self._floor_kwh = True, self.spec.min_level_kwh
        self._shares_the_meter = sum(isinstance(other, StorageSpec) for other in site.devices.values()) > 1

    def readings(self, time_ms: int) -> dict[str, float]:
        readings = super().readings(time_ms) | {"level_pct": 100 * self.level_kwh / self.spec.capacity_kwh}
        if self.derating is not None:
            readings["max_charge_kw"], readings["max_discharge_kw"] = self._limits_kw
        return readings

    @property
    def _limits_kw(self) -> tuple[float, float]:
        share = 1.0 if self.derating is None else self.derating
        return share * self.spec.max_charge_kw, share * self.spec.max_discharge_kw

    def suffer(self, faults: Faults, step: Interval) -> None:
        if "lowered_limits" in faults.kinds:
            lowered = faults.striking("lowered_limits", step, self.name)
            self.derating = lowered.limit if lowered else 1.0
        self._may_charge = not faults.striking("no_charge", step, self.name)
        blocked = faults.striking("no_discharge", step, self.name)
        self._floor_kwh = max(self.spec.min_level_kwh, blocked.level * self.spec.capacity_kwh if blocked else 0.0)

    def _tapered_kw(self, level_kwh: float, hours: float) -> float:
        """The mean power of the fastest charge, when the limit falls in a line from the taper's start to full."""
        spec = self.spec
        band_kwh, rate_kw = (1 - self._taper_from) * spec.capacity_kwh, spec.max_charge_kw * spec.charge_efficiency
        if not band_kwh or not rate_kw:
            return math.inf
        room_kwh = spec.capacity_kwh - level_kwh
        tapering_h = hours - max(room_kwh - band_kwh, 0.0) / rate_kw
        if tapering_h <= 0:
            return math.inf
        left_kwh = min(room_kwh, band_kwh) * math.exp(-tapering_h * rate_kw / band_kwh)
        return (room_kwh - left_kwh) / hours / spec.charge_efficiency

    def _after_leak_kwh(self, step: Interval) -> float:
        return self.level_kwh * math.pow(1 - self.spec.leak_per_h, step.hours)

    def _reach_kw(self, step: Interval) -> tuple[float, float, float]:
        """The powers that take it to its lowest level, to its reserve and to its highest level."""
        spec, level_kwh = self.spec, self._after_leak_kwh(step)
        charge_kw, discharge_kw = self._limits_kw
        charge_kw = min(charge_kw, self._tapered_kw(level_kwh, step.hours)) if self._may_charge else 0.0
        room_kw = within((spec.ceiling_kwh - level_kwh) / step.hours / spec.charge_efficiency, 0.0, charge_kw)
        all_kw, spare_kw = (
            within((level_kwh - floor_kwh) / step.hours * spec.discharge_efficiency, 0.0, discharge_kw)
            for floor_kwh in (self._floor_kwh, max(self._floor_kwh, self._scale * step.mean(spec.reserve_kwh)))
        )
        return -all_kw, -spare_kw, room_kw

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        if command_kw is None and self.spec.own_control != "idle":
            return self.pursuing(step, -math.inf, math.inf)
        lowest_kw, _, highest_kw = self._reach_kw(step)
        return Stance(within(command_kw or 0.0, lowest_kw, highest_kw), (Give(Rank.OVERRIDE, lowest_kw, highest_kw),))

    def pursuing(self, step: Interval, least_kw: float, most_kw: float) -> Stance:
        """Its own loop, which follows its own meter within the bounds, faster than any step."""
        lowest_kw, usual_kw, highest_kw = self._reach_kw(step)
        least_kw, most_kw = (within(bound_kw, lowest_kw, highest_kw) for bound_kw in (least_kw, most_kw))
        gives = (
            Give(Rank.OWN_STORE, max(least_kw, usual_kw), most_kw),
            Give(Rank.POSTPONE, least_kw, most_kw),
            Give(Rank.OVERRIDE, lowest_kw, highest_kw),
        )
        # The loop goes on from the power that it has, so two that hold one meter at zero keep any flow between them.
        start_kw = max(self.power_kw, min(usual_kw, 0.0)) if self._shares_the_meter else 0.0
        return Stance(within(start_kw, least_kw, most_kw), gives)

    def advance(self, step: Interval, books: Books) -> None:
        spec = self.spec
        factor = spec.charge_efficiency if self.power_kw > 0 else 1 / spec.discharge_efficiency
        self.level_kwh = within(
            self._after_leak_kwh(step) + factor * self.power_kw * step.hours, 0.0, spec.capacity_kwh
        )
        books.cost += spec.wear_cost_per_kwh * abs(self.power_kw) * step.hours
        lacking_kwh = self._scale * step.mean(spec.reserve_kwh) - self.level_kwh
        books.fall_short(
            self.name, "reserve", lacking_kwh * step.hours, "kWh·h", noise=1e-4 * spec.capacity_kwh * step.hours
        )
