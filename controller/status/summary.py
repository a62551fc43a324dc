"""The daemon's status as one JSON object, for dashboards and home automation."""

from dataclasses import asdict
from typing import Any

from controller.cycle.forecasts.roof_description import roof_json
from controller.cycle.overrides import SITE, Action
from controller.realtime.override_messages import override_keys
from controller.status.activities import ActivitySpan
from controller.status.plan_summary import next_of, sentence
from controller.status.status import FaultDetails, Status
from controller.timeseries.calendar import iso


def summary(status: Status) -> dict[str, Any]:
    """Every key is always there, and is null where there is nothing to say."""
    site, decision = status.site, status.decision
    overrides = decision.situation.overrides if decision else ()
    span, (today, this_month) = next_of(status), status.savings_today_and_this_month()
    return {
        "time": iso(decision.situation.time_ms, site.zone) if decision else None,
        "mode": status.mode,
        "shadow": status.shadow,
        "paused": any(override.device == SITE for override in overrides),
        "faults": [fault.message for fault in status.faults],
        "fault_details": [_fault(status, details) for details in status.fault_details],
        "problem": status.has_problem,
        "cost": _rounded(status.totals.cost),
        "saving": _rounded(status.totals.saving),
        "saving_today": _rounded(today),
        "saving_this_month": _rounded(this_month),
        "next": _next(status, span) if span else None,
        "roofs": {name: roof_json(found) for name, found in status.roofs.items()},
        "devices": {name: _device(status, name) for name, spec in site.devices.items() if spec.commanded},
    }


def _fault(status: Status, details: FaultDetails) -> dict[str, Any]:
    return {
        "kind": details.fault.kind,
        "device": details.fault.device or None,
        "severity": details.severity.name.lower(),
        "message": details.fault.message,
        "remedy": details.remedy,
        "since": iso(details.since_ms, status.site.zone),
    }


def _next(status: Status, span: ActivitySpan) -> dict[str, Any]:
    times = {"from": iso(span.from_ms, status.site.zone), "until": iso(span.until_ms, status.site.zone)}
    return {"device": span.device, "action": span.activity, **times, "words": sentence(status, span)}


def _device(status: Status, name: str) -> dict[str, Any]:
    decision = status.decision
    command = decision.commands[name] if decision else None
    planned = (decision.situation.moments[name].planned if decision else None) or {}
    overrides = decision.situation.overrides if decision else ()
    told = {o.action: override_keys(status.site, o) for o in overrides if o.device == name}
    return {
        "power_kw": _rounded(status.measured(name).get("power_kw")),
        "level_pct": _rounded(status.measured(name).get("level_pct")),
        "setpoint_kw": _rounded(command.power_kw if command else None),
        "planned_kw": _rounded(planned.get("power_kw")),
        "reason": command.reason if command else None,
        "delays_s": status.delays_s.get(name, {}),
        "learnt": {field: asdict(one) for field, one in status.estimates.get(name, {}).items()},
        "override": next((action for action in told if action not in (Action.RESERVE, Action.TARGET)), None),
        "reserve_pct": told.get(Action.RESERVE, {}).get("level_pct"),
        "target_pct": told.get(Action.TARGET, {}).get("level_pct"),
        "departure": told.get(Action.TARGET, {}).get("departure"),
    }


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(float(value), 3) + 0.0
