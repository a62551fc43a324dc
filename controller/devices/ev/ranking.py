"""Where a car's `priority` places it among the site's cars."""

from controller.devices.ev.spec import EvSpec
from controller.site.site import Site

# Among an outranked car's traces: what it would lack at its departure, even at full power from the period's end on.
BEHIND_KWH = "behind_kwh"


def rank_of(site: Site, spec: EvSpec) -> int | None:
    """0 for the site's highest priority, -1 for the next, and so on. None if all its cars have the same."""
    priorities = {other.priority for other in site.devices.values() if isinstance(other, EvSpec)}
    return -sum(priority > spec.priority for priority in priorities) if len(priorities) > 1 else None


def rank_weight(rank: int) -> float:
    """Breaks ties between cars: 1 for the highest rank, falling towards a half, however many ranks there are."""
    return (1 + 1 / (1 - rank)) / 2
