"""`command.max_per_day`: which changes of command are worth a write to equipment that keeps them in flash."""

import math
from collections import deque
from dataclasses import dataclass

from controller.cycle.snapshot import Command
from controller.timeseries.calendar import DAY_MS

# A command, and the release that must stay possible after it.
_COMMAND_AND_RELEASE = 2


@dataclass(frozen=True)
class ActiveCommand:
    """The command that a device is under. It is part of a recorded decision."""

    command: Command
    # When it was sent.
    since_ms: float = -math.inf
    # Of the last 24 hours' budget, if it has one.
    writes_left: int | None = None
    # Those that the plan's later trades will need.
    writes_kept: int = 0

    @property
    def is_spent(self) -> bool:
        return self.writes_left is not None and self.writes_left < _COMMAND_AND_RELEASE

    def affords(self, now_ms: int, max_per_day: int, needed: bool, is_turn: bool) -> bool:
        """A write that is `needed` takes any that is left. Others leave enough for the plan, and come evenly.

        While half of the budget is left, a plan's turn from one kind of command to another need not wait.
        """
        left = (self.writes_left or 0) - _COMMAND_AND_RELEASE
        if needed or left < min(self.writes_kept, max_per_day // 2):
            return needed and left >= 0
        return now_ms - self.since_ms >= DAY_MS / max_per_day or (is_turn and 2 * left >= max_per_day)


class RecentWrites:
    """The times of a device's last writes. No 24 hours hold more than the budget, wherever they begin."""

    def __init__(self, max_per_day: int) -> None:
        self._max_per_day = max_per_day
        self.times_ms: deque[float] = deque(maxlen=max_per_day)

    def left(self, now_ms: int) -> int:
        if self.times_ms and self.times_ms[-1] > now_ms:
            # The clock was set back. The writes are as old as they were, for all that is known.
            back_ms = self.times_ms[-1] - now_ms
            self.times_ms = deque((time_ms - back_ms for time_ms in self.times_ms), maxlen=self._max_per_day)
        while self.times_ms and self.times_ms[0] <= now_ms - DAY_MS:
            self.times_ms.popleft()
        return self._max_per_day - len(self.times_ms)


def is_same_write(one: Command, other: Command) -> bool:
    return _written(one) == _written(other)


def kind_of(command: Command) -> tuple[object, ...]:
    """Commands of one kind differ only in their number."""
    if command.behaviour or command.power_kw is None:
        return (command.behaviour,)
    return None, abs(command.power_kw) > 1e-3


def _written(command: Command) -> tuple[object, ...]:
    power_kw = command.power_kw if command.is_a_power else None
    return command.behaviour, command.grid_kw, power_kw, command.state, command.target_c
