"""One step while it is being taken, and how it came out."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from controller.equipment.commissioning.steps import LEAST_POWER_KW, ExerciseStep, MeasuredPowers, tolerance_kw
from controller.equipment.commissioning.trace import Trace
from controller.site.behaviours import Behaviour

# One reading may fit by chance, on the way to somewhere else.
READINGS_IN_A_ROW = 3
# How much later than the battery's reading a grid meter's may show a step. Slow ones average over 10 s.
_GRID_LATER_MS = 20_000


class StepVerdict(StrEnum):
    FOLLOWED = "followed"
    # It did what was asked, but would have anyway.
    UNPROVEN = "unproven"
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class StepOutcome:
    """Powers are into the battery. `grid_change_kw` is the rise in import, which should equal the battery's."""

    name: str
    verdict: StepVerdict
    behaviour: Behaviour | None = None
    asked_kw: float | None = None
    before_kw: float | None = None
    measured_kw: float | None = None
    grid_change_kw: float | None = None
    # From the command until the battery's reading first moved, until it had arrived, and until the grid's moved.
    moved_s: float | None = None
    arrived_s: float | None = None
    grid_moved_s: float | None = None
    note: str = ""


class Attempt:
    def __init__(
        self,
        step: ExerciseStep,
        is_met: Callable[[MeasuredPowers], bool],
        before: MeasuredPowers,
        traces: tuple[Trace, Trace],
        now_ms: float,
    ) -> None:
        self.step = step
        self._is_met, self._before, self._began_ms = is_met, before, now_ms
        self._battery, self._grid = traces
        # Each new reading of the battery: when it came, and whether it fitted.
        self._fits: dict[float, bool] = {}
        self.ran_away = False

    def observe(self, now: MeasuredPowers) -> None:
        for at_ms, _ in self._battery.since(self._began_ms)[-1:]:
            self._fits[at_ms] = self._is_met(now)
            if self.step.behaviour and not self._fits[at_ms]:
                gentle_kw = abs(self._before.battery_kw) + 2 * max(abs(self.step.power_kw), LEAST_POWER_KW)
                self.ran_away = abs(now.battery_kw) > gentle_kw + abs(self.step.expected_kw(now))

    @property
    def _arrived_ms(self) -> float | None:
        """When the run of fitting readings that goes on until now began, if it is long enough."""
        last_miss_ms = max((at_ms for at_ms, fits in self._fits.items() if not fits), default=self._began_ms)
        run = [at_ms for at_ms in self._fits if at_ms > last_miss_ms]
        return run[0] if len(run) >= READINGS_IN_A_ROW else None

    def is_over(self, now_ms: float, longest_ms: float) -> bool:
        if self.ran_away or now_ms - self._began_ms >= longest_ms:
            return True
        if (arrived_ms := self._arrived_ms) is None:
            return False
        change_kw = abs((self._battery.latest_kw or 0.0) - self._before.battery_kw)
        grid_kw = self._before.grid_kw
        if grid_kw is None or change_kw < LEAST_POWER_KW / 2:
            return True
        grid_change_kw = abs((self._grid.latest_kw or 0.0) - grid_kw)
        return grid_change_kw >= change_kw - 2 * tolerance_kw(change_kw) or now_ms - arrived_ms >= _GRID_LATER_MS

    def outcome(self) -> StepOutcome:
        step, before = self.step, self._before
        asked_kw = step.power_kw if step.behaviour else None
        readings = self._battery.since(self._began_ms)[-1 if self.ran_away else -READINGS_IN_A_ROW :]
        if not readings:
            return StepOutcome(
                step.name, StepVerdict.FAILED, step.behaviour, asked_kw, before.battery_kw, note="no reading came"
            )
        measured_kw = statistics.median(power_kw for _, power_kw in readings)
        change_kw, arrived_ms = measured_kw - before.battery_kw, self._arrived_ms
        stirred = abs(change_kw) > tolerance_kw(change_kw) and not self._is_met(before)
        verdict = (
            StepVerdict.FAILED if arrived_ms is None else StepVerdict.FOLLOWED if stirred else StepVerdict.UNPROVEN
        )
        has_grid = before.grid_kw is not None and self._grid.since(self._began_ms)
        return StepOutcome(
            step.name,
            verdict,
            step.behaviour,
            asked_kw,
            before.battery_kw,
            measured_kw,
            (before.grid_kw or 0.0) - (self._grid.latest_kw or 0.0) if has_grid else None,
            self._moved_s(self._battery, before.battery_kw, abs(change_kw) / 4) if stirred else None,
            (arrived_ms - self._began_ms) / 1000 if stirred and arrived_ms else None,
            self._moved_s(self._grid, before.grid_kw or 0.0, abs(change_kw) / 4) if stirred and has_grid else None,
            "it was stopped, since it went far past what was asked" if self.ran_away else "",
        )

    def _moved_s(self, trace: Trace, from_kw: float, by_kw: float) -> float | None:
        moved = (at_ms for at_ms, power_kw in trace.since(self._began_ms) if abs(power_kw - from_kw) >= by_kw)
        return next(((at_ms - self._began_ms) / 1000 for at_ms in moved), None)
