"""An appliance that runs its programme when told, or as soon as its window opens."""

import math

import numpy as np

from controller.devices.flexible.spec import ApplianceSpec
from controller.timeseries.calendar import HOUR_MS
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, Stance
from plant_sim.plant.interval import Interval


class Appliance(Equipment[ApplianceSpec], spec=ApplianceSpec):
    _done_ms = 0

    def _energy_kwh(self, from_ms: int, to_ms: float) -> float:
        """What the programme uses between two points in it."""
        total_kwh, start_ms = 0.0, 0
        for phase in self.spec.phases:
            overlap_ms = min(to_ms, start_ms + phase.duration_ms) - max(from_ms, start_ms)
            total_kwh += phase.power_kw * max(overlap_ms, 0) / HOUR_MS
            start_ms += phase.duration_ms
        return total_kwh

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        span = self.spec.window.span_at(step.start_ms)
        ends_ms = np.cumsum([phase.duration_ms for phase in self.spec.phases])
        if span is None or (not self._done_ms and step.start_ms + ends_ms[-1] > span[1]):
            return Stance(0.0)
        power_kw = self._energy_kwh(self._done_ms, self._done_ms + step.length_ms) / step.hours
        if self._done_ms and not (self.spec.may_pause and self._done_ms in ends_ms):
            return Stance(power_kw)
        if command_kw is None:
            return Stance(power_kw, jump=Stance(0.0))
        return Stance(power_kw if command_kw > 0 else 0.0)

    def advance(self, step: Interval, books: Books) -> None:
        if self.power_kw > 0:
            self._done_ms += step.length_ms
        if step.closes(self.spec.window):
            books.fall_short(self.name, "deadline", self._energy_kwh(self._done_ms, math.inf))
            self._done_ms = 0
