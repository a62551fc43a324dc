"""What the plan has each device do, and the sentence that says so."""

from weakref import WeakKeyDictionary

import numpy as np

from controller.cycle.overrides import Action
from controller.cycle.snapshot import Mode
from controller.devices.grid.device import planned_terms
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.site.site import Site
from controller.status.activities import Activity, ActivitySpan, activity, has_activities, spans
from controller.status.status import Status
from controller.timeseries.calendar import Floats, local_day, local_time

_VERBS = {
    Activity.CHARGE: "Charges",
    Activity.STORE: "Stores the surplus",
    Activity.SUPPLY: "Covers the load",
    Activity.SELL: "Sells",
    Activity.HOLD: "Keeps its energy",
    Activity.RUN: "Runs",
}
# A price must be this much higher to be given as a reason. Less would not pay for a battery's losses.
_DEARER = 1.1
# Every summary and every page asks for them.
_SPANS: WeakKeyDictionary[Plan, list[ActivitySpan]] = WeakKeyDictionary()


def followed(status: Status) -> tuple[Plan, Outlook] | None:
    if status.plan and status.outlook and status.mode in (Mode.PLAN, Mode.LAST_PLAN):
        return status.plan, status.outlook
    return None


def planned_spans(site: Site, plan: Plan) -> list[ActivitySpan]:
    """By their start."""
    if plan not in _SPANS:
        found: list[ActivitySpan] = []
        edges_ms, import_kw = plan.edges_ms.tolist(), _import_kw(site, plan).tolist()
        for name, spec in site.devices.items():
            if name in plan.terminals_kw and has_activities(spec):
                levels = planned_level_pct(site, plan, name)
                levels_pct = [0.0] * len(import_kw) if levels is None else plan.expected(levels).tolist()
                periods = zip(plan.expected(plan.power_kw(name)).tolist(), import_kw, levels_pct, strict=True)
                found += spans(name, edges_ms, (activity(spec, *period) for period in periods))
        _SPANS[plan] = sorted(found, key=lambda span: span.from_ms)
    return _SPANS[plan]


def planned_level_pct(site: Site, plan: Plan, name: str) -> Floats | None:
    spec, energy_kwh = site.stores.get(name), plan.traces.get(name, {}).get("energy_kwh")
    return 100 * energy_kwh / spec.capacity_kwh if spec and energy_kwh is not None else None


def forecast_kw(site: Site, outlook: Outlook, load_sign: int) -> Floats | None:
    """By scenario, the sum of the loads, or with a sign of -1 of the sun and the wind."""
    parts = [
        outlook.series[name, field]
        for name, spec in site.devices.items()
        for field, measure in spec.measures.items()
        if measure.load_sign * load_sign > 0 and (name, field) in outlook.series
    ]
    return np.sum(parts, axis=0) if parts else None


def tariff(site: Site, plan: Plan, outlook: Outlook, way: str) -> Floats | None:
    """By scenario, the first grid's price to `buy` or to `sell`, with the tiers that the plan reaches."""
    return next((getattr(terms, f"{way}_per_kwh") for terms in planned_terms(site, outlook, plan)), None)


def grids(site: Site) -> list[str]:
    return [name for name, spec in site.devices.items() if spec.drawn_as == "grid"]


def _import_kw(site: Site, plan: Plan) -> Floats:
    flows_kw = (plan.expected(plan.power_kw(name)) for name in grids(site) if name in plan.terminals_kw)
    return -sum(flows_kw, np.zeros(len(plan.edges_ms) - 1))


def coming(status: Status) -> list[ActivitySpan]:
    """The spans that have yet to begin."""
    if not (status.decision and (found := followed(status))):
        return []
    return [span for span in planned_spans(status.site, found[0]) if span.from_ms > status.decision.situation.time_ms]


def next_of(status: Status) -> ActivitySpan | None:
    """A battery's or a car's next span is the news, before any other device's."""
    ahead = coming(status)
    return min(ahead, key=lambda span: span.device not in status.site.stores, default=None)


def _beginning(site: Site, time_ms: int, now_ms: int) -> str:
    days, local = local_day(time_ms, site.zone) - local_day(now_ms, site.zone), local_time(time_ms, site.zone)
    day = {0: "", 1: "tomorrow "}.get(days, f"on {local:%a %d %b} ")
    return f"{day}from {local:%H:%M}"


def sentence(status: Status, span: ActivitySpan) -> str:
    """Such as `Charges from 02:00 to 04:30 at 0.11 EUR/kWh, because power costs up to 0.42 later.`"""
    site, found = status.site, followed(status)
    assert found is not None
    assert status.decision is not None
    (plan, outlook), now = found, status.decision.situation
    words = f"{_VERBS[span.activity]} {_beginning(site, span.from_ms, now.time_ms)}"
    if span.until_ms < plan.edges_ms[-1]:
        words += f" to {local_time(span.until_ms, site.zone):%H:%M}"
    told = (o for o in now.overrides if o.device == span.device and o.action in (Action.CHARGE, Action.HOLD))
    if any(span.from_ms < override.until_ms for override in told):
        return f"{words}, because an override says so."
    return f"{words}{_grounds(site, plan, outlook, span)}."


def _grounds(site: Site, plan: Plan, outlook: Outlook, span: ActivitySpan) -> str:
    """Only what the plan's own figures show."""
    spec = site.devices[span.device]
    prices = tariff(site, plan, outlook, "sell" if span.activity is Activity.SELL else "buy")
    if prices is None or span.activity is Activity.STORE or spec.drawn_as == "generator":
        return ""
    start, end = np.searchsorted(plan.edges_ms, (span.from_ms, span.until_ms))
    per_kwh, power_kw = plan.expected(prices), plan.expected(plan.power_kw(span.device))
    price = float(np.average(per_kwh[start:end], weights=np.abs(power_kw[start:end]) + 1e-9))
    at = f"{price:.2f} {site.currency}".strip() + "/kWh"
    if span.activity is Activity.SUPPLY:
        return f", in place of buying at {at}"
    if span.activity is Activity.SELL:
        return f" at {at}"
    if spec.drawn_as != "storage":
        buys = _import_kw(site, plan)[start:end].sum() > power_kw[start:end].sum() / 2
        return f" at {at}" if buys else ", mostly on the site's own power"
    words = f" at {at}" if span.activity is Activity.CHARGE else f" and buys at {at}"
    used_at = per_kwh[end:][power_kw[end:] < -0.01]
    if not used_at.size or used_at.max() <= max(price, _DEARER * price):
        return words
    words += f", because power costs up to {used_at.max():.2f} later"
    sun_kw, load_kw = forecast_kw(site, outlook, -1), forecast_kw(site, outlook, 1)
    if sun_kw is not None and load_kw is not None and plan.expected(sun_kw - load_kw)[end:].sum() < 0:
        words += " and the site will make less than it uses"
    return words
