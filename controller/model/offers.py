"""What a device tells the tracker: where it would like to be, and what moving from there costs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

from controller.timeseries.calendar import HOUR_MS


class Priority(IntEnum):
    """The order in which things give way. Money only decides within one priority."""

    FIRST = 0
    PRICED = 1
    SPARE = 2
    WISH = 3
    NEED = 4
    BREACH = 5
    UNSERVED = 6


@dataclass(frozen=True)
class Step:
    """A move as far as `to_kw`, at a cost for each kWh moved; a gain is a negative cost."""

    to_kw: float
    tier: Priority
    cost_per_kwh: float = 0.0


@dataclass(frozen=True)
class Offer:
    """A device's wanted power, and the steps by which it would take more or less, nearest first.

    A device that can only jump, such as a generator that must start, offers the `switched` offer
    that holds after the jump, at `switch_tier`. Equal steps are shared in proportion to `rating_kw`.

    For a device that has only some powers, `floor_kw` gives the highest of them up to a power. For one that may take
    less than it is allowed, `allowance` is given the power that it gets, and offers what it should be allowed.
    """

    power_kw: float
    more: tuple[Step, ...] = ()
    less: tuple[Step, ...] = ()
    switched: "Offer | None" = None
    switch_tier: Priority = Priority.NEED
    switch_per_kwh: float = 0.0
    rating_kw: float = 1.0
    floor_kw: Callable[[float], float] | None = None
    allowance: "Callable[[float], Offer | None] | None" = None
    # Whether it may take power while the site imports, and give power while the site exports.
    may_buy: bool = True
    may_sell: bool = True
    # On a site whose cars differ in `priority`: 0 for a car with the highest, -1 for the next, and so on.
    rank: int | None = None


@dataclass(frozen=True)
class BranchFlow:
    """A line's or converter's offer. `flow_kw` is what is sent: positive from `from`, negative from `to`."""

    flow_kw: float
    forward_limit_kw: float
    backward_limit_kw: float
    forward_efficiency: float = 1.0
    backward_efficiency: float = 1.0
    # Where the efficiency depends on the flow: the offer again, for a given power entering at `from`.
    refit: "Callable[[float], BranchFlow] | None" = None

    @staticmethod
    def sent_kw(entering_kw: float, backward_efficiency: float) -> float:
        """The flow at which `entering_kw` enters at `from`."""
        return entering_kw if entering_kw >= 0 else entering_kw / backward_efficiency

    def ends_kw(self, flow_kw: float) -> tuple[float, float]:
        """The power into each end at a flow."""
        if flow_kw >= 0:
            return flow_kw, -flow_kw * self.forward_efficiency
        return flow_kw * self.backward_efficiency, -flow_kw


@dataclass(frozen=True)
class Moment:
    """One device's view of the present.

    `values` holds its series and fresh readings. `planned` holds its power and traces in the plan's
    present period, and is None under `rule`. A command is expected to stand for `hold_ms`.
    """

    time_ms: int
    hold_ms: int
    values: Mapping[str, float]
    planned: Mapping[str, float] | None = None
    # Prices closer than this count as equal.
    tie_per_kwh: float = 0.0

    @property
    def hold_h(self) -> float:
        return self.hold_ms / HOUR_MS

    def with_values(self, values: Mapping[str, float]) -> "Moment":
        return replace(self, values={**self.values, **values})

    def without(self, reading: str) -> "Moment":
        return replace(self, values={key: value for key, value in self.values.items() if key != reading})


def clamp(value: float, lowest: float, highest: float) -> float:
    """`value` within the range. Where the range is empty, `highest` wins."""
    # Every reading needs dozens of these, and comparisons are three times as fast as `min` and `max`.
    value = lowest if value < lowest else value
    return highest if highest < value else value
