"""What the JSON routes and the CSV export give."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from controller.daemon.web.charts import BAND
from controller.planning.plan_json import plan_json
from controller.site.site import Site
from controller.status.activities import Activity, ActivitySpan, activity, has_activities, spans
from controller.status.daily_savings import Day
from controller.status.plan_summary import (
    followed,
    forecast_kw,
    grids,
    planned_level_pct,
    planned_spans,
    sentence,
    tariff,
)
from controller.status.recent_history import QUARTERS_KEPT, Quarter, grounds
from controller.status.status import Status
from controller.timeseries.calendar import HOUR_MS, QUARTER_MS, Floats, iso, local_day

Json = dict[str, Any]


def plan(status: Status) -> Json | None:
    """None while no plan is being followed."""
    if (found := followed(status)) is None:
        return None
    site, (solved, outlook) = status.site, found

    def band(rows: Floats | None) -> Json | None:
        if rows is None:
            return None
        curves = solved.expected(rows), *np.quantile(rows, BAND, axis=0)
        return {key: (row.round(4) + 0.0).tolist() for key, row in zip(("mean", "low", "high"), curves, strict=True)}

    levels = {name: planned_level_pct(site, solved, name) for name in site.devices}
    return plan_json(site, solved) | {
        "end": iso(int(solved.edges_ms[-1]), site.zone),
        "bands": {
            "buy_per_kwh": band(tariff(site, solved, outlook, "buy")),
            "sell_per_kwh": band(tariff(site, solved, outlook, "sell")),
            "renewable_kw": band(forecast_kw(site, outlook, -1)),
            "load_kw": band(forecast_kw(site, outlook, 1)),
            "level_pct": {name: band(rows) for name, rows in levels.items() if rows is not None},
        },
        "actions": [_span(site, span) | {"words": sentence(status, span)} for span in planned_spans(site, solved)],
    }


def _span(site: Site, span: ActivitySpan) -> Json:
    times = {"from": iso(span.from_ms, site.zone), "until": iso(span.until_ms, site.zone)}
    return {"device": span.device, "action": span.activity, **times}


def history(status: Status) -> Json:
    """Every quarter hour since the start of yesterday, from the first that is known."""
    site, quarters = status.site, _since_yesterday(status)
    edges_ms = range(quarters[0].start_ms, quarters[-1].start_ms + 2 * QUARTER_MS, QUARTER_MS) if quarters else range(0)
    known: dict[int, Json] = {quarter.start_ms: quarter.content() | {"grounds": None} for quarter in quarters}
    rows = [known.get(start_ms, {"site": {}, "devices": {}}) for start_ms in edges_ms[:-1]]

    def column(name: str, figure: str) -> list[float | None]:
        return [row["devices"].get(name, {}).get(figure) for row in rows]

    def doing(name: str, devices: Json) -> Activity | None:
        own, import_kw = devices.get(name, {}), -sum(devices.get(one, {}).get("power_kw", 0.0) for one in site_grids)
        return activity(site.devices[name], own.get("power_kw", 0.0), import_kw, own.get("level_pct", 0.0))

    site_grids = grids(site)
    figures = {name: sorted({key for row in rows for key in row["devices"].get(name, ())}) for name in site.devices}
    return {
        "times": [iso(start_ms, site.zone) for start_ms in edges_ms[:-1]],
        "end": iso(edges_ms[-1], site.zone) if quarters else None,
        **{figure: [row["site"].get(figure) for row in rows] for figure in ("load_kw", "renewable_kw")},
        "devices": {name: {figure: column(name, figure) for figure in own} for name, own in figures.items()},
        "actions": [
            _span(site, span)
            for name, spec in site.devices.items()
            if has_activities(spec)
            for span in spans(name, edges_ms, (doing(name, row["devices"]) for row in rows))
        ],
    }


def _since_yesterday(status: Status) -> list[Quarter]:
    if status.decision is None:
        return []
    now_ms, zone = status.decision.situation.time_ms, status.site.zone
    recent = (quarter for quarter in status.quarters if 0 < now_ms - quarter.start_ms <= QUARTERS_KEPT * QUARTER_MS)
    return [quarter for quarter in recent if local_day(quarter.start_ms, zone) >= local_day(now_ms, zone) - 1]


def moment(status: Status, time_ms: int) -> Json | None:
    """The decision that stood in the middle of that quarter hour, or in the present one the latest."""
    start_ms, decision = time_ms - time_ms % QUARTER_MS, status.decision
    found = next((quarter.content()["grounds"] for quarter in status.quarters if quarter.start_ms == start_ms), None)
    if decision and 0 <= decision.situation.time_ms - start_ms < QUARTER_MS:
        found = grounds(status.site, decision)
    return None if found is None else {"time": iso(found.pop("time_ms"), status.site.zone), **found}


def savings(status: Status) -> Json:
    days = status.days
    return {
        "currency": status.site.currency,
        "days": [{"day": day.date.isoformat(), **_sums([day])} for day in days],
        "months": [{"month": month, **_sums(list(own))} for month, own in groupby(days, lambda d: f"{d.date:%Y-%m}")],
    }


def _sums(days: Sequence[Day]) -> dict[str, float]:
    cost, rule_cost = sum(day.cost for day in days), sum(day.rule_cost for day in days)
    hours = sum(day.counted_ms for day in days) / HOUR_MS
    sums = {"cost": cost, "rule_cost": rule_cost, "saving": rule_cost - cost, "hours": hours}
    return {key: round(value, 4) + 0.0 for key, value in sums.items()}


def savings_csv(status: Status, by: str) -> str:
    """`by` is `day` or `month`. It holds only dates and numbers."""
    columns = by, "cost", "rule_cost", "saving", "hours"
    rows = [columns, *([row[column] for column in columns] for row in savings(status)[f"{by}s"])]
    return "".join(",".join(map(str, row)) + "\r\n" for row in rows)
