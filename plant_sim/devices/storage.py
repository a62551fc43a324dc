"""A battery whose inverter, left alone, takes any surplus and covers any deficit."""

import math

from controller.site.specs.stores import StorageSpec
from plant_sim.books import Books
from plant_sim.devices.base import Equipment, Give, Interval, Rank, Stance, within


class Storage(Equipment[StorageSpec], spec=StorageSpec):
    level_kwh: float

    def readings(self, time_ms: int) -> dict[str, float]:
        return super().readings(time_ms) | {"level_pct": 100 * self.level_kwh / self.spec.capacity_kwh}

    def _after_leak_kwh(self, step: Interval) -> float:
        return self.level_kwh * math.pow(1 - self.spec.leak_per_h, step.hours)

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        spec, level_kwh = self.spec, self._after_leak_kwh(step)
        room_kw = within((spec.ceiling_kwh - level_kwh) / step.hours / spec.charge_efficiency, 0.0, spec.max_charge_kw)
        all_kw, spare_kw = (
            within((level_kwh - floor_kwh) / step.hours * spec.discharge_efficiency, 0.0, spec.max_discharge_kw)
            for floor_kwh in (spec.min_level_kwh, max(spec.min_level_kwh, step.mean(spec.reserve_kwh)))
        )
        if command_kw is None:
            return Stance(0.0, (Give(Rank.OWN_STORE, -spare_kw, room_kw), Give(Rank.POSTPONE, -all_kw, room_kw)))
        return Stance(within(command_kw, -all_kw, room_kw), (Give(Rank.OVERRIDE, -all_kw, room_kw),))

    def advance(self, step: Interval, books: Books) -> None:
        spec = self.spec
        factor = spec.charge_efficiency if self.power_kw > 0 else 1 / spec.discharge_efficiency
        self.level_kwh = within(
            self._after_leak_kwh(step) + factor * self.power_kw * step.hours, 0.0, spec.capacity_kwh
        )
        books.cost += spec.wear_cost_per_kwh * abs(self.power_kw) * step.hours
        lacking_kwh = step.mean(spec.reserve_kwh) - self.level_kwh
        books.fall_short(
            self.name, "reserve", lacking_kwh * step.hours, "kWh·h", noise=1e-4 * spec.capacity_kwh * step.hours
        )
