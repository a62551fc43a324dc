"""One device's commands, which take effect after a delay, are reached with a lag, and hold until they expire."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from plant_sim.plant.devices.base import within
from plant_sim.plant.interval import Interval

# Orders that differ by less than a watt are the same.
_SAME_KW = 1e-3
# After this many time constants a lag has a quarter of a per cent to go, and is taken to be over.
_LAG_SPANS = 6


@dataclass(frozen=True)
class Order:
    """A store pursues `grid_kw` into the grid from its own meter, with its own power within the bounds.

    Without `grid_kw` the bounds are equal: a fixed power, which any device can be given.
    """

    grid_kw: float | None
    least_kw: float = -math.inf
    most_kw: float = math.inf
    # For a heat pump's thermostat, in place of a power: an SG-Ready state, or a temperature in °C.
    setting: str | None = None

    @classmethod
    def fixed(cls, power_kw: float) -> "Order":
        return cls(None, power_kw, power_kw)


@dataclass
class _Entry:
    from_ms: float
    order: Order | None
    valid_until_ms: float


class Orders:
    def __init__(self, delay_ms: int, lag_ms: int, range_kw: tuple[float, float]) -> None:
        # How often the command has changed, a release included.
        self.changes = 0
        self._delay_ms, self._lag_ms, self._range_kw = delay_ms, lag_ms, range_kw
        # The first is the one in force.
        self._queue = deque([_Entry(-math.inf, None, -math.inf)])
        # How far the equipment has got, while it is commanded.
        self._reached: Order | None = None

    def give(self, time_ms: int, order: Order | None, valid_until_ms: float) -> None:
        last, entry = self._queue[-1], _Entry(time_ms + self._delay_ms, order, valid_until_ms + self._delay_ms)
        standing = last.order if entry.from_ms <= last.valid_until_ms else None
        self.changes += not _are_alike(order, standing)
        if order == standing == last.order:
            last.valid_until_ms = entry.valid_until_ms
            return
        if last.from_ms == entry.from_ms:
            self._queue.pop()
        self._queue.append(entry)

    @property
    def is_released(self) -> bool:
        return self._queue[-1].order is None

    def at(self, time_ms: int) -> Order | None:
        """The order in force, or None where the device is left to itself. Ask in order of time."""
        while len(self._queue) > 1 and self._queue[1].from_ms <= time_ms:
            self._queue.popleft()
        entry = self._queue[0]
        return entry.order if time_ms < entry.valid_until_ms else None

    def turns_ms(self, step: Interval) -> Iterator[int]:
        """The times within a step at which an order begins, and some more while the equipment is reaching it."""
        for entry in self._queue:
            halves = range(2 * _LAG_SPANS + 1) if self._lag_ms else (0,)
            for time_ms in (entry.from_ms + half * self._lag_ms / 2 for half in halves):
                if step.start_ms < time_ms < step.end_ms:
                    yield math.ceil(time_ms)

    def follow(self, part: Interval, power_kw: float) -> Order | None:
        """What the equipment acts on, as a mean over `part`, having been at `power_kw`. Ask once for each part."""
        order = self.at(part.start_ms)
        if order is None or order.setting or not self._lag_ms:
            self._reached = None
            return order
        goal = Order(order.grid_kw, within(order.least_kw, *self._range_kw), within(order.most_kw, *self._range_kw))
        if part.start_ms - self._queue[0].from_ms >= _LAG_SPANS * self._lag_ms:
            self._reached = goal
            return order
        start = self._reached
        if start is None or (start.grid_kw is None) != (goal.grid_kw is None):
            start = Order.fixed(power_kw)
        spans = part.length_ms / self._lag_ms
        self._reached = _between(goal, start, math.exp(-spans))
        return _between(goal, start, -math.expm1(-spans) / spans)


def _between(goal: Order, start: Order, share_left: float) -> Order:
    def partway(goal_kw: float, start_kw: float) -> float:
        return goal_kw + share_left * (start_kw - goal_kw)

    grid_kw = goal.grid_kw if goal.grid_kw is None or start.grid_kw is None else partway(goal.grid_kw, start.grid_kw)
    return Order(grid_kw, partway(goal.least_kw, start.least_kw), partway(goal.most_kw, start.most_kw))


def _are_alike(one: Order | None, other: Order | None) -> bool:
    if one is None or other is None or one.setting != other.setting:
        return one == other
    if (one.grid_kw is None) != (other.grid_kw is None):
        return one == other
    pairs = (one.grid_kw or 0.0, other.grid_kw or 0.0), (one.least_kw, other.least_kw), (one.most_kw, other.most_kw)
    return all(math.isclose(*pair, abs_tol=_SAME_KW) for pair in pairs)
