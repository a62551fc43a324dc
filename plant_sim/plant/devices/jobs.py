"""Deferrable loads, which by their own rule take their energy as soon as they can."""

from controller.devices.flexible.spec import DeferrableLoadSpec
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, Rank, Stance, within, yielding
from plant_sim.plant.interval import Interval


class DeferrableLoad(Equipment[DeferrableLoadSpec], spec=DeferrableLoadSpec):
    _delivered_kwh = 0.0

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        spec = self.spec
        if spec.window.span_at(step.start_ms) is None:
            return Stance(0.0)
        # It stops by itself when it has had its energy.
        most_kw = within((spec.energy_kwh - self._delivered_kwh) / step.hours, 0.0, spec.max_power_kw)
        if not spec.on_off:
            return yielding(
                most_kw if command_kw is None else within(command_kw, 0.0, most_kw), command_kw, Rank.POSTPONE
            )
        if command_kw is None:
            return Stance(most_kw, jump=Stance(0.0))
        return Stance(most_kw if command_kw > 0 else 0.0)

    def advance(self, step: Interval, books: Books) -> None:
        self._delivered_kwh += self.power_kw * step.hours
        if step.closes(self.spec.window):
            books.fall_short(self.name, "deadline", self.spec.energy_kwh - self._delivered_kwh)
            self._delivered_kwh = 0.0
