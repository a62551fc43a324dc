"""What goes into a cycle, and what comes out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from controller.site.behaviours import Behaviour, PumpState


@dataclass(frozen=True)
class Snapshot:
    """The fresh readings at one instant, by device and name. A stale reading is simply absent.

    `hold_ms` is how long it should be until the next snapshot.
    """

    time_ms: int
    hold_ms: int
    readings: Mapping[str, Mapping[str, float]]
    # By device: how long ago its `power_kw` arrived. Without an entry, it has just been measured.
    ages_ms: Mapping[str, float] = field(default_factory=dict)
    # The loads that have no meter, whose power is the balance of the others' latest readings.
    derived: Collection[str] = ()


@dataclass(frozen=True)
class Command:
    """A `power_kw` of None releases the device to its own control.

    A store that is steered is also given a `behaviour` that its equipment has. `power_kw` is then the power for
    CHARGE and DISCHARGE, and otherwise what the behaviour should come to just now. `grid_kw` is the power into the
    grid for GRID_TARGET. A heat pump that takes no power is given a `state`, and `target_c` if it takes that instead.
    """

    power_kw: float | None
    reason: str
    behaviour: Behaviour | None = None
    grid_kw: float | None = None
    state: PumpState | None = None
    target_c: float | None = None

    @property
    def is_a_power(self) -> bool:
        """Whether `power_kw` is what is sent."""
        return self.state is None and self.behaviour in (None, Behaviour.CHARGE, Behaviour.DISCHARGE)


class Mode(StrEnum):
    """What the commands rest on, from best to worst."""

    PLAN = "plan"
    LAST_PLAN = "last_plan"
    RULE = "rule"
    RELEASED = "released"
    # Released because an override says so, which is no failure.
    PAUSED = "paused"


class FaultKind(StrEnum):
    STALE = "stale"
    ALARM = "alarm"
    NOT_FOLLOWING = "not_following"
    FROZEN_LEVEL = "frozen_level"
    GRID_LOST = "grid_lost"
    UNBALANCED = "unbalanced"
    OSCILLATING = "oscillating"
    MISDESCRIBED = "misdescribed"
    NO_PLAN = "no_plan"
    # Any reading but a battery's state of charge, which has `FROZEN_LEVEL`.
    FROZEN_READING = "frozen_reading"
    SILENT_METER = "silent_meter"
    COMPETING_BATTERIES = "competing_batteries"
    # Outcomes, whatever their cause.
    LIMIT_PASSED = "limit_passed"
    UNSERVED_LOAD = "unserved_load"
    TARGET_AT_RISK = "target_at_risk"
    NEW_PEAK = "new_peak"
    # The daemon's own.
    BROKER = "broker"
    LINK = "link"
    CLOCK = "clock"
    FEED = "feed"
    STATE = "state"
    RELOAD = "reload"
    CYCLE = "cycle"
    NOTIFY = "notify"


@dataclass(frozen=True)
class Fault:
    """Something that the operator should know of. The message stays the same for as long as it lasts."""

    kind: FaultKind
    message: str
    device: str = ""
