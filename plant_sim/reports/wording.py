"""Amounts and spans as an owner reads them."""

import math

from controller.model.plan import Shortfall
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS, local_time
from plant_sim.cli.tables import figure

_MISSED = {
    "reserve": "was below its reserve",
    "final_min": "ended below its final level",
    "final_max": "ended above its final level",
    "deadline": "missed its deadline",
    "comfort": "left its comfort range",
    "breach": "passed its limit",
    "unserved": "was short of power",
    "spilled": "had power with nowhere to go",
}


def amount(value: float, like: float | None = None) -> str:
    """Money without its currency: whole when `like` is large, and else with at least two decimals."""
    size = abs(value if like is None else like)
    decimals = 0 if size >= 1000 else 2 if size >= 1 or size < 1e-4 else 2 - math.floor(math.log10(size))
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def money(site: Site, value: float, like: float | None = None) -> str:
    return f"{amount(value, like)} {site.currency}".rstrip()


def percent(share: float) -> str:
    shown = round(100 * share, 1) + 0.0
    decimals = 1 if 0 < abs(shown) < 10 else 0
    return f"{shown:.{decimals}f}\N{NO-BREAK SPACE}%"


def length(site: Site) -> str:
    """The window's length, such as `30 days`."""
    first_ms, last_ms = site.window_edges_ms()[[0, -1]]
    sizes = (("day", DAY_MS), ("hour", HOUR_MS), ("minute", MINUTE_MS))
    unit, size_ms = next((pair for pair in sizes if last_ms - first_ms >= 2 * pair[1]), ("second", 1000))
    return f"{round((last_ms - first_ms) / size_ms, 1):,g} {unit}s"


def span(site: Site) -> str:
    first, last = (local_time(time_ms, site.zone) for time_ms in site.window_edges_ms()[[0, -1]])
    clock = " %H:%M" if any(moment.hour or moment.minute for moment in (first, last)) else ""
    ends = (f"{moment.day} {moment:%B %Y{clock}}" for moment in (first, last))
    return f"{length(site)}, from {' until '.join(ends)}. Times are in {site.zone.key}."


def missed(shortfall: Shortfall) -> str:
    what = _MISSED.get(shortfall.kind, f"missed its {shortfall.kind}")
    return f"{shortfall.device} {what} ({figure(shortfall.amount, digits=3)} {shortfall.unit})"
