"""The owner's page. Its script fetches the live parts again every few seconds, and draws the timeline."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from controller.cycle.decision import Decision
from controller.cycle.explanation import MODES, doing, moment_in_words, override_in_words, why
from controller.cycle.snapshot import FaultKind, Mode
from controller.cycle.steering.write_budget import is_same_write
from controller.daemon.web.flow import Node, nodes
from controller.daemon.web.wording import TEMPLATES, headline
from controller.status.activities import Activity, has_activities
from controller.status.plan_summary import coming, followed, next_of, sentence
from controller.status.status import Status
from controller.timeseries.calendar import iso, local_time

# Each is a template, and the element of that id on the page.
_PARTS = ("health", "flow", "next", "saved", "doing", "overrides", "ledger")
# A power is astray beyond this share of the rating plus this share of the command, as the cycle's own check has it.
_RATING_SHARE, _COMMAND_SHARE = 0.05, 0.3
# The slowest meters take this long to show a new command.
_SETTLING_MS = 60_000
# What fits on a phone's first screen.
_MOST_NEXT = 3
# A new site's few days would be lost among a month of empty ones.
_FEWEST_DAYS, _MOST_DAYS = 7, 31


@dataclass(frozen=True)
class _Row:
    name: str
    doing: str
    why: str
    # What its meter shows, if that is not what it was told.
    astray: str
    is_faulty: bool


def page(status: Status, controls: bool = False) -> str:
    overridable = {name: spec for name, spec in status.site.devices.items() if spec.override_actions}
    return TEMPLATES.get_template("page.html").render(_view(status, controls), overridable=overridable)


def live_parts(status: Status, controls: bool) -> dict[str, Any]:
    view = _view(status, controls)
    parts = {name: TEMPLATES.get_template(f"live/{name}.html").render(view) for name in _PARTS}
    return {"parts": parts, **view["facts"]}


def timeline_version(status: Status) -> str:
    """It changes whenever the plan or the history does."""
    found, decision = followed(status), status.decision
    plan = (found[0].edges_ms[0], found[0].cost) if found else None
    today = local_time(decision.situation.time_ms, status.site.zone).date() if decision else None
    told = decision.situation.overrides if decision else ()
    return _digest(
        plan, today, told, status.quarters[-1].start_ms if status.quarters else None, list(status.site.devices)
    )


def _digest(*parts: object) -> str:
    return f"{zlib.crc32(repr(parts).encode()):x}"


def _view(status: Status, controls: bool) -> dict[str, Any]:
    site, decision = status.site, status.decision
    rows = list(_rows(status, decision)) if decision else []
    flow = list(nodes(status))
    today, this_month = status.savings_today_and_this_month()
    overrides = decision.situation.overrides if decision else ()
    return {
        "status": status,
        "site": site,
        "controls": controls,
        "facts": {
            "now": iso(decision.situation.time_ms, site.zone) if decision else None,
            "timeline": timeline_version(status),
            # When this changes, the page's fixed parts are out of date.
            "layout": _digest(site.name, site.zone, site.currency, list(site.devices), controls),
            "zone": site.zone.key,
            "currency": site.currency,
            "renewable": next((node.label for node in flow if node.kind == "renewable"), ""),
        },
        "when": moment_in_words(site, decision.situation.time_ms) if decision else "",
        "verdict": _verdict(status, rows),
        "headline": headline(status),
        "nodes": flow,
        "Node": Node,
        "rows": rows,
        "coming": _coming(status),
        "has_plan": followed(status) is not None,
        "today": today,
        "stored_kwh": _stored_beyond_the_rule_kwh(status),
        "this_month": this_month,
        "overrides": [(override, override_in_words(site, override)) for override in overrides],
        **_ledger(status),
    }


def _verdict(status: Status, rows: list[_Row]) -> tuple[str, str]:
    """Its tone, and its words."""
    if status.decision is None and not status.faults:
        return "warn", "Waiting for readings"
    if status.trouble:
        return "bad", "Not in control"
    if status.has_problem:
        return "bad", "Needs attention"
    if status.faults:
        return "warn", "Please note"
    if astray := [row.name for row in rows if row.astray]:
        return "warn", f"Waiting for {', '.join(astray)} to follow"
    return ("warn", MODES[Mode.PAUSED].partition(":")[0]) if status.mode is Mode.PAUSED else ("good", "All is well")


def _rows(status: Status, decision: Decision) -> Iterator[_Row]:
    """The stores come first."""
    site = status.site
    shown = [name for name, spec in site.devices.items() if has_activities(spec)]
    for name in sorted(shown, key=lambda name: site.devices[name].drawn_as != "storage"):
        spec, expected_kw = site.devices[name], decision.powers_kw.get(name)
        measured_kw = status.measured(name).get("power_kw")
        shown_kw = expected_kw if status.shadow or measured_kw is None else measured_kw
        words = "no reading" if shown_kw is None else doing(spec, shown_kw)
        level_pct = decision.situation.moments[name].values.get("level_pct")
        if status.shadow and shown_kw is not None:
            words = f"would be {words}" + ("" if level_pct is None else f", and {level_pct:.0f} % full")
        is_faulty = any(fault.device == name and fault.kind is FaultKind.NOT_FOLLOWING for fault in status.faults)
        astray = "It is not following its commands." if is_faulty else _astray(status, decision, name)
        yield _Row(name, words, why(site, decision, name, brief=True), astray, is_faulty)


def _astray(status: Status, decision: Decision, name: str) -> str:
    """A device under its own control has no command to follow, and a new command has had no time to show."""
    spec, command, situation = status.site.devices[name], decision.commands[name], decision.situation
    measured_kw = status.measured(name).get("power_kw")
    if status.shadow or command.power_kw is None or measured_kw is None or not command.is_a_power:
        return ""
    active = situation.active_commands.get(name)
    if active and (situation.time_ms - active.since_ms < _SETTLING_MS or not is_same_write(command, active.command)):
        return ""
    tolerance_kw = _RATING_SHARE * max(map(abs, spec.power_range_kw)) + _COMMAND_SHARE * abs(command.power_kw)
    return (
        f"It was told to be {doing(spec, command.power_kw)}."
        if abs(measured_kw - command.power_kw) > tolerance_kw
        else ""
    )


def _coming(status: Status) -> list[tuple[str, str]]:
    """The very next, and after it those that gridhelm brings about, each device's first of its kind."""
    first = next_of(status)
    chosen = {(first.device, first.activity): first} if first else {}
    for span in coming(status):
        if span.activity not in (Activity.STORE, Activity.SUPPLY):
            chosen.setdefault((span.device, span.activity), span)
    return [(span.device, sentence(status, span)) for span in list(chosen.values())[:_MOST_NEXT]]


def _stored_beyond_the_rule_kwh(status: Status) -> float:
    """It was paid for and has yet to save anything, which is why a morning's saving is often below zero."""
    states, by_rule = status.decision.situation.states if status.decision else {}, status.totals.rule_states
    stores = (name for name in states.keys() & by_rule.keys() if status.site.devices[name].drawn_as == "storage")
    return sum(states[name].get("level_kwh", 0.0) - by_rule[name].get("level_kwh", 0.0) for name in stores)


def _ledger(status: Status) -> dict[str, Any]:
    days, months = status.days, dict[str, list[float]]()
    for day in reversed(days):
        sums = months.setdefault(f"{day.date:%B %Y}", [0.0, 0.0, 0.0])
        sums[0] += day.cost
        sums[1] += day.rule_cost
        sums[2] += day.saving
    by_date = {day.date: day for day in days}
    count = min(max(days[-1].day - days[0].day + 1, _FEWEST_DAYS), _MOST_DAYS) if days else 0
    dates = [days[-1].date - timedelta(days=age) for age in reversed(range(count))]
    return {"months": months, "bars": [(date, by_date.get(date)) for date in dates]}
