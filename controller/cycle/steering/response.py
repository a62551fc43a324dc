"""What a commanded device may have been taking at some past instant, from its commands and its own meter."""

import math
from collections import deque

from controller.cycle.steering.delay import Delay
from controller.cycle.steering.meter import Meter
from controller.model.offers import clamp

# Within this share of its rating plus this share of the command, a device is taken to do just as it is told. What it
# really lacks then counts as load, so that the grid is still brought to its target.
_RATING_SHARE = 0.05
_COMMAND_SHARE = 0.1
# Only a change of this share of its rating stands out enough to be timed.
_TIMED_SHARE = 0.05
# Five minutes of commands in a flood of readings.
_COMMANDS_KEPT = 4096

Range = tuple[float, float]


class Response:
    def __init__(self, rating_kw: float) -> None:
        self.meter = Meter()
        # Until a command shows on its own meter, and on the grid's.
        self.own_delay, self.grid_delay = Delay(), Delay()
        self._rating_kw = rating_kw
        # When each power was commanded. Empty while it is not held at one.
        self._commands: deque[tuple[float, float]] = deque(maxlen=_COMMANDS_KEPT)
        # Where its meter has shown that it gets no further, whatever it is told.
        self._reach_kw: Range = -math.inf, math.inf
        # While it is not held: the powers through which a change of command takes it, and when that was sent.
        self._passing: tuple[Range, float] = (0.0, 0.0), -math.inf

    @property
    def held_kw(self) -> float | None:
        return self._commands[-1][1] if self._commands else None

    def restart(self) -> None:
        """Forget all but the delays."""
        self.meter, self._reach_kw, self._passing = Meter(), (-math.inf, math.inf), ((0.0, 0.0), -math.inf)
        self._commands.clear()

    def hold(self, time_ms: float, power_kw: float, grid_kw: float) -> None:
        """Note a command for a power, sent while the grid's meter shows `grid_kw`."""
        if not self._commands:
            self._commands.append((-math.inf, self.meter.power_kw))
            self._reach_kw = -math.inf, math.inf
        if not (change_kw := power_kw - self._commands[-1][1]):
            return
        recent_kw = self._commanded_kw(time_ms - self.grid_delay.window_ms, time_ms)
        clear_kw = min(abs(power_kw - end_kw) for end_kw in recent_kw)
        self.own_delay.disturb(change_kw)
        self.grid_delay.disturb(change_kw)
        if clear_kw > max(_TIMED_SHARE * self._rating_kw, 2 * (recent_kw[1] - recent_kw[0])):
            self.own_delay.await_reading(time_ms, power_kw, change_kw)
            self.grid_delay.await_reading(time_ms, grid_kw - change_kw, change_kw)
        self._commands.append((time_ms, power_kw))

    def let_go(self, time_ms: float, expected_kw: float) -> None:
        """Note a new command that leaves the power to the equipment."""
        ends_kw = (*self.range_kw(time_ms, time_ms), expected_kw)
        self._passing = (min(ends_kw), max(ends_kw)), time_ms
        self._commands.clear()
        self.own_delay.disturb(math.inf)
        self.grid_delay.disturb(math.inf)

    def take(self, power_kw: float, arrival_ms: float) -> bool:
        """Take a reading of its own meter. True if it is a new measurement."""
        if not self.meter.take(power_kw, arrival_ms):
            return False
        if self._commands:
            self.own_delay.note_reading(arrival_ms, power_kw)
            lowest_kw, highest_kw = self._commanded_kw(arrival_ms - self.own_delay.window_ms, arrival_ms)
            self._reach_kw = (
                power_kw if power_kw > highest_kw + self._tolerance_kw(highest_kw) else -math.inf,
                power_kw if power_kw < lowest_kw - self._tolerance_kw(lowest_kw) else math.inf,
            )
        return True

    def _tolerance_kw(self, command_kw: float) -> float:
        return _RATING_SHARE * self._rating_kw + _COMMAND_SHARE * abs(command_kw)

    def range_kw(self, first_ms: float, last_ms: float) -> Range:
        """The powers that readings of other meters may include, if they arrived between those times."""
        shown_kw, since_ms = self.meter.power_kw, first_ms - self.grid_delay.window_ms
        if not self._commands:
            (lowest_kw, highest_kw), sent_ms = self._passing
            if sent_ms < min(since_ms, self.meter.arrival_ms - self.own_delay.window_ms):
                return shown_kw, shown_kw
            return min(lowest_kw, shown_kw), max(highest_kw, shown_kw)
        lowest_kw, highest_kw = (clamp(kw, *self._reach_kw) for kw in self._commanded_kw(since_ms, last_ms))
        # Its own meter may lately have shown that it is not there yet.
        nearest_kw = clamp(shown_kw, lowest_kw, highest_kw)
        if self.meter.arrival_ms >= since_ms and abs(shown_kw - nearest_kw) > self._tolerance_kw(nearest_kw):
            return min(lowest_kw, shown_kw), max(highest_kw, shown_kw)
        return lowest_kw, highest_kw

    def _commanded_kw(self, since_ms: float, until_ms: float) -> Range:
        """The lowest and highest command in force between two times."""
        powers_kw = []
        for sent_ms, power_kw in reversed(self._commands):
            if sent_ms < until_ms:
                powers_kw.append(power_kw)
            if sent_ms < since_ms:
                break
        return (min(powers_kw), max(powers_kw)) if powers_kw else (self._commands[0][1],) * 2
