"""Loads that take power as it comes, and the devices that soak up a mismatch."""

import math

from controller.devices.loads.spec import CurtailableLoadSpec, DumpLoadSpec, ImbalanceSpec, LoadSpec
from controller.site.simulated import DrawnSeries
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, Give, Rank, Stance, within, yielding
from plant_sim.plant.interval import Interval


class Load(Equipment[LoadSpec], spec=LoadSpec):
    def readings(self, time_ms: int) -> dict[str, float]:
        regimes = self.spec.power_kw.regimes if isinstance(self.spec.power_kw, DrawnSeries) else None
        return super().readings(time_ms) | ({"regime": regimes.at(time_ms)} if regimes else {})

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        return Stance(step.mean(self.spec.power_kw))


class CurtailableLoad(Equipment[CurtailableLoadSpec], spec=CurtailableLoadSpec):
    def _wanted_kw(self, step: Interval) -> float:
        return max(step.mean(self.spec.power_kw), 0.0)

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        wanted_kw = self._wanted_kw(step)
        least_kw = min(self.spec.min_power_kw, wanted_kw)
        power_kw = wanted_kw if command_kw is None else within(command_kw, least_kw, wanted_kw)
        if not self.spec.on_off:
            return yielding(power_kw, command_kw, Rank.SHED, least_kw)
        if power_kw < (least_kw + wanted_kw) / 2:
            return Stance(least_kw)
        return Stance(wanted_kw, jump=Stance(least_kw), jump_rank=Rank.SHED if command_kw is None else Rank.OVERRIDE)

    def advance(self, step: Interval, books: Books) -> None:
        books.cost += self.spec.shed_cost_per_kwh * (self._wanted_kw(step) - self.power_kw) * step.hours


class DumpLoad(Equipment[DumpLoadSpec], spec=DumpLoadSpec):
    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        rank = Rank.OWN_SUPPLY if command_kw is None else Rank.OVERRIDE
        most_kw = self.spec.max_power_kw
        return Stance(within(command_kw or 0.0, 0.0, most_kw), (Give(rank, 0.0, most_kw, order=1),))


class Imbalance(Equipment[ImbalanceSpec], spec=ImbalanceSpec):
    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        return Stance(0.0, (Give(Rank.POSTPONE, -math.inf, math.inf),))
