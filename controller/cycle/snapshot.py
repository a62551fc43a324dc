"""What goes into a cycle, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum


@dataclass(frozen=True)
class Snapshot:
    """The fresh readings at one instant, by device and name. A stale reading is simply absent.

    `hold_ms` is how long it should be until the next snapshot.
    """

    time_ms: int
    hold_ms: int
    readings: Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class Command:
    """A `power_kw` of None releases the device to its own control."""

    power_kw: float | None
    reason: str


class Mode(StrEnum):
    """What the commands rest on, from best to worst."""

    PLAN = "plan"
    LAST_PLAN = "last_plan"
    RULE = "rule"
    RELEASED = "released"
