"""Holding a home's flows against common sense."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path

import numpy as np

from controller.readers.column_meaning import says
from controller.readers.headers import Zone
from controller.readers.joining import aligned, energy_kwh, summed
from controller.readers.options import UndecidedError
from controller.readers.vocabulary import vocabulary
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats
from controller.timeseries.series import Recorded

# Less than a home ever uses: a router and a few standby lights.
_NOTHING_KW = 0.01
# A wrong unit is off by a thousand, which takes any home's mean past one of these.
_LEAST_KW, _MOST_KW = 0.02, 100.0
# Two meters and an inverter's losses differ by less than this share of the load.
_BALANCE_SHARE = 0.15


def _hours(series: Recorded, zone: Zone) -> Floats:
    """The hour of the day at each row's middle. Summer time is too small a shift to matter here."""
    offset = datetime.fromtimestamp(series.knots_ms[0] / 1000, zone).utcoffset()
    middles_ms = (series.knots_ms[:-1] + series.knots_ms[1:]) / 2 + (offset.total_seconds() * 1000 if offset else 0)
    return middles_ms % DAY_MS / HOUR_MS


def _night_and_day(series: Recorded, zone: Zone) -> tuple[Floats, Floats]:
    hours, known = _hours(series, zone), ~np.isnan(series.values)
    return series.values[known & ((hours >= 22.5) | (hours < 3))], series.values[known & (hours >= 10) & (hours < 15)]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else 0.0


def night_and_day_kw(series: Recorded, zone: Zone) -> tuple[float, float]:
    night, day = _night_and_day(series, zone)
    return _mean(night), _mean(day)


def is_sunlike(series: Recorded, zone: Zone) -> bool:
    """Whether it runs at noon, and neither at night nor in the evening as a day tariff's register does."""
    hours, values = _hours(series, zone), np.abs(np.nan_to_num(series.values))
    night_kw, day_kw = map(abs, night_and_day_kw(series, zone))
    evening_kw = _mean(values[(hours >= 20) & (hours < 22.5)])
    return day_kw > _NOTHING_KW and night_kw < 0.02 * day_kw and evening_kw < 0.1 * day_kw


def is_misnamed_sun(name: str, series: Recorded, zone: Zone) -> bool:
    """Whether a series that is called consumption follows the sun. A day tariff's register may, and is none."""
    shows_a_day = series.spacing_ms <= HOUR_MS and series.knots_ms[-1] - series.knots_ms[0] >= DAY_MS
    # A home's signed meter is below zero at noon, and its nights may be small beside that.
    is_signed = series.extremes()[0] < 0 < series.extremes()[1]
    return bool(shows_a_day) and not is_signed and not says(name, vocabulary().tariff) and is_sunlike(series, zone)


def stops_while(used: Recorded, made: Recorded) -> bool:
    """Whether `used` often falls to nothing while `made` is high, as import does and a load never."""
    _, (used_kw, made_kw) = aligned([used, made])
    high = (made_kw > np.nanmax(made_kw) / 2) & ~np.isnan(used_kw)
    return _mean(np.abs(used_kw[high]) < _NOTHING_KW) > 0.25


def doubts(flows: Mapping[str, Recorded], zone: Zone) -> Iterator[str]:
    """What makes a saving from these flows less than sure, each with its remedy."""
    has_battery = any(energy_kwh(flows[role]) for role in ("charge", "discharge") if role in flows)
    if "solar" in flows:
        night_kw, day_kw = night_and_day_kw(flows["solar"], zone)
        if night_kw > max(0.05 * day_kw, 2 * _NOTHING_KW):
            yield "The panels make power at night. Check the times' zone (--file-timezone) and the column (--solar)."
    metered = flows.get("import") or flows["load"]
    night, day = (_mean(np.abs(values) < _NOTHING_KW) for values in _night_and_day(metered, zone))
    if "export" not in flows and not {"load", "solar"} <= set(flows) and day > max(0.1, 2 * night):
        yield (
            "Nothing is drawn around noon, so this home has panels, but its export is not in the data. A battery's "
            "gain from the sun is left out. Add the export's file, or name its column with --exported."
        )
    if "load" not in flows and not has_battery:
        night_kw, day_kw = night_and_day_kw(flows["export"], zone) if "export" in flows else (0.0, 0.0)
        if night_kw > max(day_kw, _NOTHING_KW):
            yield "More is exported by night than by day. Check --imported, --exported and --file-timezone."
        elif is_misnamed_sun("", metered, zone):
            yield "The import follows the sun, as export does. Check that it is the right file and column (--imported)."
        elif night > 0.25:
            yield (
                "Nothing is drawn on many nights, so a battery seems to be at work in this data already, and the "
                "saving is that of a second one. Use the inverter's export of load and solar."
            )
    if has_battery and "load" not in flows and not {"charge", "discharge"} <= set(flows):
        yield "Only one direction of the battery is in the data, so the load is not exact. Name it with --load."
    if {"load", "solar", "import", "export"} <= set(flows):
        yield from _imbalance(flows)
    if "load" in flows and _mean((flows["load"].values > 0) & (flows["load"].values < _NOTHING_KW)) > 0.02:
        yield "The house often uses only a few watts. If those rows mean thousands, check the file's marks (--decimal)."
    if metered.spacing_ms > HOUR_MS:
        yield "The rows are over an hour apart, which hides much of what a battery does. Export finer ones."


def _imbalance(flows: Mapping[str, Recorded]) -> Iterator[str]:
    signs = {"load": -1, "solar": 1, "import": 1, "export": -1, "discharge": 1, "charge": -1}
    signs = {role: sign for role, sign in signs.items() if role in flows}
    rest = summed([flows[role] for role in signs], list(signs.values()))
    off_kwh = float(np.nansum(np.abs(rest.values) * np.diff(rest.knots_ms))) / HOUR_MS
    if off_kwh > _BALANCE_SHARE * energy_kwh(flows["load"]):
        yield (
            f"Load, solar, import and export do not balance, by {off_kwh:,.0f} kWh. A battery that is not in the data "
            "would explain that. The load and solar are used: check them, or name others with --load and --solar."
        )


def require_plausible(flows: Mapping[str, Recorded], path: Path) -> None:
    """Raises ValueError for flows that no saving can be told from."""
    net = flows["net"]
    if np.isnan(net.values).all():
        raise ValueError(f"{path}: the flows have no time in common. Export the same days of each")
    if net.spacing_ms >= DAY_MS // 2:
        raise ValueError(f"{path} has a row a day or fewer, which hides what a battery does. Export hours")


def require_a_homes_size(flows: Mapping[str, Recorded], battery_kwh: float, path: Path) -> None:
    """A business may well use a megawatt, and then its battery is large too."""
    used = flows.get("load") or flows["import"]
    known_h = float(np.diff(used.knots_ms)[~np.isnan(used.values)].sum()) / HOUR_MS
    mean_kw = abs(energy_kwh(used)) / known_h
    if not _LEAST_KW <= mean_kw <= max(_MOST_KW, 5 * battery_kwh):
        size = f"{1000 * mean_kw:.2g} W" if mean_kw < 1 else f"{mean_kw:,.0f} kW"
        problem = f"{path}: read like this, the home uses {size} on average, so the unit seems wrong"
        raise UndecidedError(problem, "unit", "W", "kW", "Wh", "kWh")
