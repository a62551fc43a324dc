"""Work that recurs in a daily window and must be done by its end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from controller.model.offers import Moment, Offer, Priority, Step, clamp
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.timeseries.calendar import HOUR_MS, Floats, Instants

if TYPE_CHECKING:
    from controller.model.frame import Frame


@dataclass(frozen=True)
class Timetable:
    """A job's occurrences laid over a plan's periods. Each array has one entry for each period."""

    # The share of the period in which the job may run.
    open_share: Floats
    # 1 where a fresh occurrence begins, and progress starts again.
    begins: Floats
    # 1 in an occurrence's last period within the plan.
    ends: Floats
    # There, the hours for which it stays open after the plan's end.
    hours_beyond: Floats

    @classmethod
    def of(cls, spans: list[tuple[int, int]], edges_ms: Instants) -> Timetable:
        table = cls(*np.zeros((4, len(edges_ms) - 1)))
        for opens_ms, closes_ms in spans:
            share = np.diff(np.clip(edges_ms, opens_ms, closes_ms)) / np.diff(edges_ms)
            # A period that two occurrences touch belongs to the earlier.
            periods = np.flatnonzero((share > 0) & (table.open_share == 0))
            if periods.size:
                table.open_share[periods] = share[periods]
                table.begins[periods[0]] = table.ends[periods[-1]] = 1.0
                table.hours_beyond[periods[-1]] = max(closes_ms - edges_ms[-1], 0) / HOUR_MS
        return table


@dataclass(frozen=True)
class EnergyJob:
    """Energy to deliver in each occurrence, at up to `rate_kw`, counted from `fresh_kwh` up to `due_kwh`."""

    device: str
    rate_kw: float
    fresh_kwh: float
    due_kwh: float
    most_kwh: float

    def build(
        self,
        frame: Frame,
        timetable: Callable[[Outlook], Timetable],
        so_far_kwh: Callable[[Outlook], float],
        rate: Expression,
    ) -> Expression:
        """Tie `rate` to the timetable and return the energy reached. `so_far_kwh` is for the first period."""

        def opening_kwh(outlook: Outlook) -> Floats:
            opening = self.fresh_kwh * timetable(outlook).begins
            opening[0] = so_far_kwh(outlook)
            return opening

        def due_kwh(outlook: Outlook) -> Floats:
            table = timetable(outlook)
            return table.ends * (self.due_kwh - self.rate_kw * table.hours_beyond)

        reached = frame.variable()
        carried = frame.times(frame.given(lambda o: 1 - timetable(o).begins), frame.previous(reached))
        frame.carry(self.device, reached == carried + frame.given(opening_kwh) + frame.period_h * rate)
        frame.require(
            rate <= self.rate_kw * frame.given(lambda o: timetable(o).open_share),
            reached <= frame.given(lambda o: max(self.most_kwh, self.fresh_kwh, so_far_kwh(o))),
            reached + frame.missed_energy(self.device, "deadline", Priority.NEED) >= frame.given(due_kwh),
        )
        frame.trace(self.device, "energy_kwh", reached)
        frame.trace(self.device, "open_share", frame.given(lambda o: timetable(o).open_share))
        return reached

    def rates_kw(self, moment: Moment, reached_kwh: float, closes_ms: float) -> tuple[float, float, float]:
        """The rates that the deadline demands, that would finish the job, and that would fill it."""
        hours_after = max(closes_ms - moment.time_ms - moment.hold_ms, 0) / HOUR_MS
        goals_kwh = self.due_kwh - self.rate_kw * hours_after, self.due_kwh, self.most_kwh
        urgent, finishing, filling = (
            clamp((kwh - reached_kwh) / moment.hold_h, 0.0, self.rate_kw) for kwh in goals_kwh
        )
        return urgent, finishing, filling


def job_offer(moment: Moment, urgent_kw: float, finishing_kw: float, filling_kw: float) -> Offer:
    """By the rule, finish at once. By the plan, follow it, but never fall so far behind as to be late."""
    late = Step(0.0, Priority.NEED)
    if moment.planned is None:
        return Offer(finishing_kw, less=(Step(urgent_kw, Priority.WISH), late))
    worth = moment.planned["worth_per_kwh"]
    # Within a tie it keeps to the plan, and lets a store or the grid take the surprise.
    margin = 3 * moment.tie_per_kwh
    power_kw = clamp(planned_while_open_kw(moment), urgent_kw, filling_kw)
    return Offer(
        power_kw, (Step(finishing_kw, Priority.PRICED, margin - worth),), (Step(urgent_kw, Priority.SPARE), late)
    )


def planned_while_open_kw(moment: Moment) -> float:
    assert moment.planned is not None
    share = moment.planned["open_share"]
    return moment.planned["power_kw"] / share if share else 0.0
