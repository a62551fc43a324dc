"""What a protocol makes of one device's keys: the readings that it gives, and how it commands."""

from dataclasses import dataclass
from typing import Any

from controller.site.behaviours import ANY_POWER, Behaviour
from controller.site.connections.setpoints import Setpoint

# The protocol of every reading and command for which the site file names no other.
NATIVE = "mqtt"


@dataclass(frozen=True)
class Commanding:
    """How a protocol commands one device.

    The device's own `command: {max_per_day, allow_no_timeout}` overrides those two, whichever protocol it is.
    """

    # What a store can be told. Other devices take a power, whatever stands here.
    behaviours: frozenset[Behaviour] = ANY_POWER
    # After how long the equipment drops a command by itself. Without one the daemon needs `allow_no_timeout`.
    timeout_ms: int | None = None
    max_per_day: int | None = None
    allow_no_timeout: bool = False
    # How its number is rounded and paced, and whether each behaviour is a call of its own. A backtest does the same.
    setpoint: Setpoint | None = None
    by_behaviour: bool = False


@dataclass(frozen=True)
class Binding:
    """One device's tie to one protocol. No two of a device's may give the same reading, or both command it."""

    # Whatever the protocol's link needs. Give it value equality: a reload that leaves it equal keeps the link up.
    settings: Any
    # Of `Spec.all_readings`, such as `power_kw` and `level_pct`.
    readings: frozenset[str] = frozenset()
    commanding: Commanding | None = None
    # The readings that not all such equipment has, and that are not missed.
    if_present: frozenset[str] = frozenset()
