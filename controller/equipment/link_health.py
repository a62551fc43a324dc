"""How a link is."""

from dataclasses import dataclass

from controller.cycle.snapshot import Fault


@dataclass(frozen=True)
class Health:
    """`connected` is true while it reaches any of its equipment.

    Each fault is of `FaultKind.LINK`, and its message has the remedy and no secret. One that names no device is the
    whole link's, and makes the daemon unhealthy. The daemon logs each as it comes and goes, so the link need not.
    """

    connected: bool
    faults: tuple[Fault, ...] = ()
    # Whether control depends on it. The daemon sets this.
    vital: bool = True
