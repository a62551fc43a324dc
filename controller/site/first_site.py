"""A first site file: a window that its data covers, and its text with comments."""

import json
import re
from datetime import timedelta
from typing import Any

import numpy as np

from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS, QUARTER_MS, iso, local_time, wall_instant
from controller.timeseries.live import LiveSeries
from controller.timeseries.series import Recorded

_PERIODS_MS = (QUARTER_MS, 2 * QUARTER_MS, HOUR_MS)
# A year of hours, which a backtest plans in about two minutes.
_MOST_PLANS = 9_000
_ORDER = ("name", "timezone", "currency", "location", "weather", "control", "window")
_COMMENTS = {
    "weather": "by Open-Meteo.com, CC BY 4.0; free for non-commercial use",
    "window": "what a backtest replays",
    "power": "the past; while running it is read or derived",
    "initial": "only for a backtest",
    "min_level": "typical: put in your battery's own figures",
    "charge_efficiency": "typical",
    "discharge_efficiency": "typical",
    "dc": "these share its AC limit, and their powers are on the DC side",
    "curtailable": "gridhelm has no way to turn these panels down",
    "may_export": "none of this equipment's modes sells from the battery",
    "command": "true accepts that the last command stays if gridhelm and the broker both stop",
    "buy": "with all fees and tax",
}


def fitting_window(site: Site, days: int | None) -> dict[str, Any]:
    """The `control` and `window` keys: the longest stretch without gaps, or its last `days`."""
    recorded = [s for spec in site.devices.values() for s in spec.series.values() if isinstance(s, Recorded)]
    recorded = [series for series in recorded if not isinstance(series, LiveSeries) or series.has_past]
    # Planning more finely than the data would only slow a backtest down.
    spacing_ms = min((series.spacing_ms for series in recorded), default=QUARTER_MS)
    period_ms = max(ms for ms in _PERIODS_MS if ms <= max(spacing_ms, QUARTER_MS))
    period_ms = site.control.period_ms if "period_ms" in site.control.model_fields_set else period_ms
    control = {"period": f"{period_ms / MINUTE_MS:g} min"}
    if not recorded:
        return {"control": control}
    first_ms, last_ms = max(s.knots_ms[0] for s in recorded), min(s.knots_ms[-1] for s in recorded)
    midnight_ms = wall_instant(local_time(first_ms, site.zone).date(), 0, site.zone)
    edges_ms = np.arange(midnight_ms, max(last_ms, midnight_ms + period_ms) + 1, period_ms)
    whole = ~np.isnan(sum(series.means(edges_ms) for series in recorded))
    runs = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
    if not len(runs):
        raise site.document.error((), "the export and the prices have no whole period in common. Export more")
    from_ms, to_ms = edges_ms[runs[np.argmax(np.diff(runs))]].tolist()
    if days is not None:
        last_day = local_time(to_ms, site.zone).date()
        start_ms, end_ms = (wall_instant(day, 0, site.zone) for day in (last_day - timedelta(days=days), last_day))
        from_ms, to_ms = (start_ms, end_ms) if start_ms >= from_ms else (max(from_ms, to_ms - days * DAY_MS), to_ms)
    longer = [ms for ms in _PERIODS_MS if ms > period_ms and not ms % period_ms]
    pace_ms = next(
        (ms for ms in (period_ms, *longer) if (to_ms - from_ms) / ms <= _MOST_PLANS), max([period_ms, *longer])
    )
    from_ms += (midnight_ms - from_ms) % pace_ms
    to_ms -= (to_ms - from_ms) % pace_ms
    window = {"from": _instant(from_ms, site), "to": _instant(to_ms, site)}
    return {
        "control": control,
        "window": window | ({"period": f"{pace_ms // MINUTE_MS} min"} if pace_ms > period_ms else {}),
    }


def _instant(time_ms: int, site: Site) -> str:
    day = local_time(time_ms, site.zone).date()
    return day.isoformat() if wall_instant(day, 0, site.zone) == time_ms else iso(time_ms, site.zone)


def site_text(data: dict[str, Any]) -> str:
    lines = ["# A gridhelm site. After a change, test it with `gridhelm check`."]
    tops = [key for key in _ORDER if key in data] + [key for key in data if key not in (*_ORDER, "devices")]
    lines += [_line("", key, data[key]) for key in tops]
    lines.append("devices:")
    for name, device in data["devices"].items():
        lines += [f"  {_flow(name)}:", *(_line("    ", key, value) for key, value in device.items())]
    return "\n".join(lines) + "\n"


def _line(indent: str, key: str, value: object) -> str:
    return f"{indent}{_flow(key)}: {_flow(value)}" + (f"  # {_COMMENTS[key]}" if key in _COMMENTS else "")


def _flow(value: object) -> str:
    """YAML on one line. Text that YAML could take for anything else is quoted."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    text = str(value)
    if re.fullmatch(r"[\w./]([\w./% -]*[\w.%])?", text) and text.lower() != "null":
        return text
    # A site file's reader turns a bare no-break space into a plain one, and YAML has line ends of its own.
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in quoted)
