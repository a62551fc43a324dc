"""An appliance that runs a fixed programme once in each daily window."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from controller.devices.base import Device
from controller.devices.flexible.progress import Progress
from controller.devices.flexible.spec import ApplianceSpec
from controller.devices.jobs import Timetable
from controller.devices.wording import moment_in_words
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment, Offer, Priority, clamp
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.site.behaviours import PumpState
from controller.timeseries.calendar import HOUR_MS, Floats, Instants
from controller.timeseries.series import step_means

if TYPE_CHECKING:
    from controller.model.frame import Frame


# Drawing less than this share of its weakest phase, it is on standby.
_STANDBY_SHARE = 0.05


class Appliance(Device[ApplianceSpec], spec=ApplianceSpec):
    """The programme is cut into blocks that run unbroken. Each starts on a period's edge, in order."""

    needs = ("power_kw",)

    @cached_property
    def _phase_edges_ms(self) -> Instants:
        return np.cumsum([0, *(phase.duration_ms for phase in self.spec.phases)])

    @cached_property
    def _blocks_ms(self) -> list[tuple[int, int]]:
        """Each block's start and end within the programme. It pauses only where a phase and a period both end."""
        inner_ms = [int(edge) for edge in self._phase_edges_ms[1:-1] if edge % self.site.control.period_ms == 0]
        cuts_ms = [0, *(inner_ms if self.spec.may_pause else []), int(self._phase_edges_ms[-1])]
        return list(zip(cuts_ms, cuts_ms[1:], strict=False))

    def _profile_kw(self, from_ms: int, to_ms: int, step_ms: int) -> Floats:
        """The mean power in each step while the programme runs from one point to another."""
        edges_ms = np.append(np.arange(from_ms, to_ms, step_ms), to_ms)
        powers_kw = np.array([phase.power_kw for phase in self.spec.phases])
        return step_means(self._phase_edges_ms, powers_kw, edges_ms) * np.diff(edges_ms) / step_ms

    def _unbroken_until_ms(self, done_ms: float) -> int:
        """The next point in the programme at which it may pause; `done_ms` itself if that is one."""
        return next((cut for block in self._blocks_ms for cut in block if cut >= done_ms), int(done_ms))

    def opening_state(self) -> dict[str, float]:
        return {"closes_ms": 0.0, "done_ms": 0.0, "skips_ms": 0.0}

    @cached_property
    def _progress(self) -> Progress:
        return Progress(self.state, "done_ms", float(self._phase_edges_ms[-1]), self.spec.window)

    def save(self) -> dict[str, float]:
        return self.state | self._progress.save() | {"programme_ms": float(self._phase_edges_ms[-1])}

    def restore(self, saved: Mapping[str, float]) -> None:
        super().restore(saved)
        self._progress.restore(saved)
        if "programme_ms" in saved:
            self._progress.keep_finished(saved["programme_ms"])

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        if moment.values.get("power_kw", 0.0) > _STANDBY_SHARE * min(phase.power_kw for phase in self.spec.phases):
            # Found running, as after a restart, it has begun even if no time has been seen to pass.
            self.state["done_ms"] = clamp(self.state["done_ms"] + elapsed_ms, 1.0, float(self._phase_edges_ms[-1]))
        found_running = not elapsed_ms and self.state["done_ms"] == 1
        if self._progress.follow(moment.time_ms) and found_running and self.state["closes_ms"]:
            self.state["done_ms"] = max(self.state["done_ms"], 1.0)
        return False

    def build(self, frame: Frame) -> Expression:
        return frame.choose(self.name, lambda: self._schedule(frame))

    def _schedule(self, frame: Frame) -> Expression:
        size = frame.tree.size
        carries = frame.given(lambda o: 1 - self._timetable(o).begins)
        power = frame.given(self._remainder_kw)
        ready = 1.0
        for from_ms, to_ms in self._blocks_ms:
            profile_kw = self._profile_kw(from_ms, to_ms, frame.period_ms)
            starts = frame.binary()
            begun = self._begun(frame, starts, carries, from_ms, profile_kw.sum() * frame.period_h)
            frame.require(starts <= ready)
            # The next block may start once this one has ended, or was under way before the plan.
            ready = frame.tree.delay(len(profile_kw)) @ begun + self._given_begun(frame, from_ms, len(profile_kw))
            power += sum(kw * frame.tree.delay(lag) for lag, kw in enumerate(profile_kw[:size])) @ starts
        return power

    def _begun(
        self, frame: Frame, starts: Expression, carries: Expression, from_ms: int, energy_kwh: float
    ) -> Expression:
        """1 from the period in which the block at `from_ms` starts until its window opens again."""
        begun = frame.variable(0.0, 1.0, unit=1.0)
        missed = frame.missed_energy(self.name, "deadline", Priority.NEED)
        frame.require(
            begun == frame.times(carries, frame.previous(begun)) + self._given_begun(frame, from_ms, 1) + starts,
            starts <= frame.given(lambda o: self._may_start(o, from_ms)),
            energy_kwh * begun + missed >= energy_kwh * frame.given(self._due),
        )
        return begun

    def _given_begun(self, frame: Frame, from_ms: int, periods: int) -> Expression:
        """1 in the first `periods` if the block at `from_ms` began before the plan."""
        return frame.given(
            lambda o: ((np.arange(o.periods) < periods) & (self.start(o, "done_ms") > from_ms)).astype(float)
        )

    def _timetable(self, outlook: Outlook) -> Timetable:
        return Timetable.of(self._progress.spans_in(outlook, self.name), outlook.edges_ms)

    def _due(self, outlook: Outlook) -> Floats:
        """An occurrence that closes after the plan's end is left to later plans, unless they would be too late."""
        table = self._timetable(outlook)
        return table.ends * (table.hours_beyond * HOUR_MS < self._phase_edges_ms[-1])

    def _remainder_kw(self, outlook: Outlook) -> Floats:
        """The rest of a block that is under way."""
        done_ms = int(self.start(outlook, "done_ms"))
        rest_kw = self._profile_kw(done_ms, self._unbroken_until_ms(done_ms), outlook.period_ms)
        return np.append(rest_kw, np.zeros(outlook.periods))[: outlook.periods]

    def _may_start(self, outlook: Outlook, from_ms: int) -> Floats:
        """1 where the earlier blocks can have run and the later ones can still finish."""
        starts_ms = outlook.edges_ms[:-1]
        allowed = np.zeros(outlook.periods, dtype=bool)
        for opens_ms, closes_ms in self._progress.spans_in(outlook, self.name):
            earliest_ms = max(
                opens_ms, starts_ms[0] - self.start(outlook, "done_ms") if opens_ms <= starts_ms[0] else 0
            )
            allowed |= (starts_ms >= earliest_ms + from_ms) & (
                starts_ms + self._phase_edges_ms[-1] - from_ms <= closes_ms
            )
        return allowed.astype(float)

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        if not self.state["closes_ms"]:
            yield "Its window is closed."
        elif self.state["done_ms"] >= self._phase_edges_ms[-1]:
            yield "It has finished."
        else:
            yield f"It must finish by {moment_in_words(self.site, self.state['closes_ms'])}."

    def offer(self, moment: Moment) -> Offer:
        done_ms, total_ms = int(self.state["done_ms"]), int(self._phase_edges_ms[-1])
        spare_ms = self.state["closes_ms"] - moment.time_ms - (total_ms - done_ms)
        unbroken = self._unbroken_until_ms(done_ms) > done_ms
        if done_ms >= total_ms or (spare_ms < 0 and not done_ms):
            return Offer(0.0)
        power_kw = float(self._profile_kw(done_ms, min(done_ms + moment.hold_ms, total_ms), moment.hold_ms)[0])
        if unbroken:
            return Offer(power_kw)
        if spare_ms < moment.hold_ms:
            return Offer(power_kw, switched=Offer(0.0))
        if moment.planned is None or moment.planned["power_kw"] > 0:
            return Offer(power_kw, switched=Offer(0.0), switch_tier=Priority.WISH)
        return Offer(0.0)

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        """It must start when it is told to. From then on its own programme decides."""
        return (0.0, self.rating_kw) if self.state["done_ms"] else (command_kw, self.rating_kw if command_kw else 0.0)
