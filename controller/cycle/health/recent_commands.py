"""The commands that a device has lately been under, any of which its meter may still show."""

import math
from collections import deque
from dataclasses import dataclass

from controller.cycle.snapshot import Command
from controller.site.behaviours import FOLLOWS_ITS_METER, Behaviour, PumpState

# Commands may come a hundred times a second. Those within this time are kept as one range.
_SPAN_MS = 10_000


@dataclass
class _Span:
    start_ms: int
    lowest_kw: float
    highest_kw: float


class RecentCommands:
    def __init__(self, lag_ms: int) -> None:
        """`lag_ms` is how far a reading may trail the command that caused it."""
        # The last command's power, or None for a release.
        self.power_kw: float | None = None
        self.state: PumpState | None = None
        # Whether it is to take just that power, or else to hold `grid_kw` into the grid by its own meter.
        self.is_a_power = self.follows_meter = False
        self.grid_kw = 0.0
        # Whether the last command never left, so that the device does as it likes.
        self.is_unsent = False
        self._lag_ms, self.is_handed_over = lag_ms, False
        self._spans: deque[_Span] = deque()

    def note(self, time_ms: int, command: Command, handed_over_kw: float | None = None) -> None:
        """`handed_over_kw` is the power that is counted on from a store which is released to follow the load."""
        self.is_handed_over = handed_over_kw is not None
        if self.is_handed_over:
            command = Command(handed_over_kw, command.reason, Behaviour.SELF_CONSUMPTION)
        self.is_a_power = command.power_kw is not None and command.is_a_power
        self.follows_meter, self.grid_kw = command.behaviour in FOLLOWS_ITS_METER, command.grid_kw or 0.0
        self._add(time_ms, command.power_kw, command.state)

    def _add(self, time_ms: int, power_kw: float | None, state: PumpState | None) -> None:
        spans = self._spans
        if spans and time_ms < spans[-1].start_ms:
            spans.clear()
        if not spans:
            spans.append(_Span(time_ms - _SPAN_MS, -math.inf, math.inf))
        # A thermostat's state says nothing of the power, so until a new one has acted, any power may be shown.
        is_unknown = power_kw is None or state is not self.state
        self.power_kw, self.state, self.is_unsent = power_kw, state, False
        lowest_kw, highest_kw = (-math.inf, math.inf) if is_unknown or power_kw is None else (power_kw, power_kw)
        if time_ms - spans[-1].start_ms < _SPAN_MS:
            spans[-1].lowest_kw = min(spans[-1].lowest_kw, lowest_kw)
            spans[-1].highest_kw = max(spans[-1].highest_kw, highest_kw)
        else:
            spans.append(_Span(time_ms, lowest_kw, highest_kw))
        while len(spans) > 1 and spans[1].start_ms <= time_ms - self._lag_ms:
            spans.popleft()

    def amend(self, time_ms: int, power_kw: float | None) -> None:
        """A link has sent another power, or nothing."""
        if self.is_handed_over and power_kw is None:
            return
        is_unsent = self.is_unsent or self.power_kw is not None
        self._add(time_ms, power_kw, self.state)
        self.is_a_power &= power_kw is not None
        self.is_unsent = is_unsent and power_kw is None

    def range_kw(self, elapsed_ms: int, rating_kw: float) -> tuple[float, float]:
        """The commands that may show in a reading of the time since the last one was sent, which must be a power."""
        assert self.power_kw is not None
        lowest_kw = max(min(span.lowest_kw for span in self._spans), -rating_kw)
        highest_kw = min(max(span.highest_kw for span in self._spans), rating_kw)
        # A reading is the mean of a long step, and earlier commands held for only a part of that.
        share = min(self._lag_ms / elapsed_ms, 1.0)
        return (
            self.power_kw + share * min(lowest_kw - self.power_kw, 0.0),
            self.power_kw + share * max(highest_kw - self.power_kw, 0.0),
        )
