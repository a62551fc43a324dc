"""The zoomable chart of power, level and price. The page holds every period; `timeline.js` draws those in view."""

import base64
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from controller.devices.grid.spec import grids_of
from controller.site.site import Site
from controller.timeseries.calendar import Floats, wall_clock_ms
from plant_sim.backtest.recording import Recording
from plant_sim.reports.pages import BLUE, CHART_CONFIG, GREEN, GREY, INK, ORANGE, label

# More than this cannot be told apart in one panel.
_MOST_LINES = 12
# About 11 MB of page: a year of quarter hours for five policies on a home. Beyond it, periods are merged.
_MOST_VALUES = 2_000_000
_TYPE_COLOURS = {
    "load": BLUE,
    "renewable": "#e8b10e",
    "storage": GREEN,
    "grid": GREY,
    "generator": "#b5483a",
}
# From the axis outward. A peak is easiest to read on a flat base, and the stores fill in what is left.
_STACKING = {"load": -2, "grid": -1, "storage": 1}
_SPARE_COLOURS = (
    *("#8e5bb5", ORANGE, "#17a2b8", "#d6609a", "#8c6d4f", "#9ab52b"),
    *("#3d3f8f", "#f08f7a", "#0d6b66", "#7fb3e8", "#6b2447", "#c9b98a"),
)

# A name, its values, and how `timeline.js` draws them.
Line = tuple[str, Floats, dict[str, Any]]


@dataclass(frozen=True)
class Timeline:
    # What `timeline.js` reads.
    content: dict[str, Any]
    # How many devices are drawn, if that is not all of them.
    only_largest: int | None


def timeline(recordings: Mapping[str, Recording], shown_first: str) -> Timeline:
    """With several recordings, buttons named by their keys choose one."""
    first = recordings[shown_first]
    site = first.site
    largest = sorted(site.devices, key=lambda name: -float(np.abs(first.power_kw(name)).sum()))[:_MOST_LINES]
    drawn = [name for name in site.devices if name in largest]
    colours = _colours(site, sorted(drawn, key=lambda name: _STACKING.get(site.devices[name].drawn_as, 0)))
    views = {key: list(_lines(own, colours, recordings.get("rule"))) for key, own in recordings.items()}
    merged = math.ceil(len(first.cost) * sum(map(len, views.values())) / _MOST_VALUES)
    firsts = np.arange(0, len(first.cost), merged)
    edges_ms = first.edges_ms[np.append(firsts, -1)]

    def packed(values: Floats, at_end: bool) -> str:
        ends = np.append(firsts[1:], len(values))
        return _encoded(values[ends - 1] if at_end else np.add.reduceat(values, firsts) / (ends - firsts), "<f4")

    content = {
        # The hour that a clock change repeats is drawn with no width, so that time never runs backward.
        "edges": _encoded(np.maximum.accumulate(wall_clock_ms(edges_ms, site.zone)), "<f8"),
        "stepMs": merged * site.control.period_ms,
        "titles": {
            "power": "kW",
            "flow": "kW sent",
            "level": "kWh stored",
            "temperature": "°C",
            "price": label(f"{site.currency}/kWh"),
        },
        "first": shown_first,
        "views": [
            [
                key,
                [
                    {"name": label(name), "values": packed(values, "atEnd" in style), **style}
                    for name, values, style in lines
                ],
            ]
            for key, lines in views.items()
        ],
        "config": CHART_CONFIG,
    }
    return Timeline(content, len(drawn) if len(drawn) < len(site.devices) else None)


def _encoded(values: Any, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _colours(site: Site, names: list[str]) -> dict[str, str]:
    """The first device of a common type has that type's colour."""
    unused, spare = dict(_TYPE_COLOURS), cycle(_SPARE_COLOURS)
    return {name: unused.pop(site.devices[name].drawn_as, "") or next(spare) for name in names}


def _lines(recording: Recording, colours: Mapping[str, str], rule: Recording | None) -> Iterator[Line]:
    for name, colour in colours.items():
        # A line passes power on, so it is no part of the stacks, which balance each other.
        panel = "flow" if recording.site.devices[name].drawn_as == "link" else "power"
        yield name, recording.power_kw(name), {"panel": panel, "colour": colour}
        if name in recording.energy_kwh:
            style = {"panel": "level", "colour": colour, "atEnd": True}
            yield name, recording.energy_kwh[name], style
            if rule is not None and rule is not recording:
                yield f"{name} under rule", rule.energy_kwh[name], style | {"faint": True}
        if name in recording.temperature_c:
            yield name, recording.temperature_c[name], {"panel": "temperature", "colour": colour, "atEnd": True}
    prices = [(name, values) for name, values in _prices(recording) if np.abs(values).max() > 1e-9][:_MOST_LINES]
    for (name, values), colour in zip(prices, cycle((INK, ORANGE, BLUE, *_SPARE_COLOURS[2:]))):
        yield name, values, {"panel": "price", "colour": colour}


def _prices(recording: Recording) -> Iterator[tuple[str, Floats]]:
    """The tariffs, and on a net without a grid what a kWh was worth there."""
    site = recording.site
    grids = grids_of(site)
    for name, spec in grids.items():
        suffix = f" ({name})" if len(grids) > 1 else ""
        yield f"buying price{suffix}", spec.buy_per_kwh.means(recording.edges_ms)
        yield (
            f"selling price{suffix}",
            spec.sell_per_kwh.means(recording.edges_ms) * spec.paid_shares(recording.edges_ms),
        )
    for net, values in recording.price_per_kwh.items():
        if net not in {spec.net for spec in grids.values()}:
            yield f"worth of a kWh on {net}" if len(site.nets) > 1 else "worth of a kWh", values
