"""A car at its wallbox, which knows nothing of the grid's limits.

Released, it charges to its target as soon as it can. An OCPP wallbox runs at its fall-back current instead.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

from controller.devices.ev.charger import charger_of
from controller.devices.ev.spec import EvSpec
from controller.protocols.ocpp.fallback_currents import fallback_kw
from controller.site.simulation_settings import RealCar
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, Give, Rank, Stance, within
from plant_sim.plant.interval import Interval

# A wallbox must not switch phases under load, so it stops the car for about this long.
_PHASE_PAUSE_MS = MINUTE_MS
# Commands are rounded to about a watt.
_ROUNDING_KW = 2e-3


@dataclass(frozen=True)
class _Visit:
    arrives_ms: int
    leaves_ms: int
    # When it is judged against its target.
    due_ms: int
    level_kwh: float
    target_kwh: float


class Ev(Equipment[EvSpec], spec=EvSpec):
    """It arrives each day at its `initial` level, or as its `stays` have it, short of the target by their energy."""

    level_kwh: float

    def __init__(self, name: str, spec: EvSpec, site: Site) -> None:
        super().__init__(name, spec, site)
        self._real = site.simulation.cars.get(name, RealCar())
        self._bands = charger_of(site, name).bands
        self._fallback_kw = fallback_kw(site, name)
        self._efficiency = self._real.charge_efficiency or spec.charge_efficiency
        self._most_kw = self._real.max_charge_kw or spec.power_range_kw[1]
        start_ms, end_ms = (int(edge_ms) for edge_ms in site.window_edges_ms()[[0, -1]])
        self._visits = list(self._recorded() if spec.stays else self._daily(start_ms, end_ms + DAY_MS))
        self._departures_ms = [visit.leaves_ms for visit in self._visits]
        self._expect(start_ms)
        # The phases that its relays are set to, and until when it waits after they have changed.
        self.phases, self._paused_until_ms = 0, 0

    @property
    def phases_in_use(self) -> int:
        return self.phases

    @property
    def first_phase(self) -> int:
        return self.spec.phase or 1

    def _daily(self, start_ms: int, end_ms: int) -> Iterator[_Visit]:
        """Its deadline is when it leaves, or when its window closes if that is sooner."""
        spec = self.spec
        usual = [(stay.arrives_ms, stay.leaves_ms) for stay in spec.usual_stays(start_ms, end_ms)]
        for arrives_ms, leaves_ms in spec.plugged.spans(start_ms, end_ms) if spec.plugged else usual:
            stay = spec.usual_stay(max(arrives_ms, start_ms))
            yield _Visit(arrives_ms, leaves_ms, min(leaves_ms, stay.leaves_ms), spec.initial_kwh or 0, stay.target_kwh)

    def _recorded(self) -> Iterator[_Visit]:
        for arrives_ms, leaves_ms, energy_kwh in self.spec.stays or ():
            target_kwh = self.spec.usual_stay(arrives_ms).target_kwh
            level_kwh = max(target_kwh - energy_kwh * self._efficiency, 0.0)
            yield _Visit(arrives_ms, leaves_ms, leaves_ms, level_kwh, target_kwh)

    def _next(self, time_ms: int) -> _Visit | None:
        """The visit under way, or else the coming one."""
        at = bisect_right(self._departures_ms, time_ms)
        return self._visits[at] if at < len(self._visits) else None

    def _expect(self, time_ms: int) -> None:
        if visit := self._next(time_ms):
            self.level_kwh = visit.level_kwh

    def _visit(self, time_ms: int) -> _Visit | None:
        visit = self._next(time_ms)
        return visit if visit and visit.arrives_ms <= time_ms else None

    def readings(self, time_ms: int) -> dict[str, float]:
        visit, shows = self._visit(time_ms), self._real.level
        readings = super().readings(time_ms) | {"plugged": float(visit is not None)}
        if visit and shows != "none":
            level_kwh = visit.level_kwh if shows == "stuck" else self.level_kwh
            readings["level_pct"] = 100 * level_kwh / self.spec.capacity_kwh
        return readings

    def _offered(self, command_kw: float | None) -> tuple[float, int]:
        """What the car takes of what the wallbox makes of a command, and on how many phases."""
        command_kw = math.inf if command_kw is None else command_kw
        for band in reversed(self._bands):
            if command_kw > 0 and command_kw >= band.least_kw - _ROUNDING_KW:
                offered_kw = min(command_kw, band.most_kw)
                if band.step_kw and offered_kw < band.most_kw - _ROUNDING_KW:
                    offered_kw = (offered_kw + _ROUNDING_KW) // band.step_kw * band.step_kw
                return min(offered_kw, self._most_kw * band.phases / self._bands[-1].phases), band.phases
        return 0.0, self.phases

    def _stored_kw(self, power_kw: float) -> float:
        # The root of VI + RI² = power, in a form that also holds without resistance.
        inner_kw = power_kw * self._efficiency
        return 2 * inner_kw / (1 + math.sqrt(1 + 4 * self.spec.loss_per_kw * inner_kw))

    def _room_kwh(self, visit: _Visit, command_kw: float | None) -> float:
        return max((visit.target_kwh if command_kw is None else self.spec.ceiling_kwh) - self.level_kwh, 0.0)

    def turns_ms(self, step: Interval, command_kw: float | None) -> Iterator[int]:
        """It comes and goes at any minute. One that cannot go slowly runs until it is full, and then stops."""
        command_kw = self._fallback_kw if command_kw is None else command_kw
        for visit in self._visits[bisect_right(self._departures_ms, step.start_ms) :]:
            if visit.arrives_ms >= step.end_ms:
                break
            yield from (visit.arrives_ms, visit.leaves_ms)
        power_kw, phases = self._offered(command_kw)
        yield self._paused_until_ms if self.phases in (0, phases) else step.start_ms + _PHASE_PAUSE_MS
        if self._bands[0].least_kw and power_kw and (present := self._visit(step.start_ms)):
            yield step.start_ms + math.ceil(self._room_kwh(present, command_kw) / self._stored_kw(power_kw) * HOUR_MS)

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        if (visit := self._visit(step.start_ms)) is None:
            return Stance(0.0)
        command_kw = self._fallback_kw if command_kw is None else command_kw
        offered_kw, phases = self._offered(command_kw)
        if self.phases not in (0, phases):
            self._paused_until_ms = step.start_ms + _PHASE_PAUSE_MS
        self.phases = phases
        filling_kw = self._room_kwh(visit, command_kw) / step.hours
        power_kw = within(filling_kw * (1 + self.spec.loss_per_kw * filling_kw) / self._efficiency, 0.0, offered_kw)
        power_kw *= 1 - within((self._paused_until_ms - step.start_ms) / step.length_ms, 0.0, 1.0)
        least_kw = next((band.least_kw for band in self._bands if band.phases == phases), 0.0)
        # It gives way only where there is no grid to overload.
        slowing = Give(Rank.OVERRIDE, min(least_kw, power_kw), power_kw, order=2)
        return Stance(power_kw, (slowing,), Stance(0.0) if least_kw else None, Rank.OVERRIDE, 2)

    def advance(self, step: Interval, books: Books) -> None:
        if (visit := self._visit(step.start_ms)) is None:
            return
        self.level_kwh += step.hours * self._stored_kw(self.power_kw)
        if step.start_ms < visit.due_ms <= step.end_ms:
            books.fall_short(self.name, "deadline", visit.target_kwh - self.level_kwh)
        if visit.leaves_ms <= step.end_ms:
            self._expect(step.end_ms)
