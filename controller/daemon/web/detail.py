"""The engineer's page: every device, link and series of the plan. It has no script."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from controller.cycle.decision import Decision
from controller.cycle.explanation import doing, moment_in_words, override_in_words, why
from controller.cycle.forecasts.roof_description import roof_in_words
from controller.cycle.snapshot import Mode
from controller.daemon.web.charts import Axis, Chart, Curve, chart
from controller.daemon.web.wording import TEMPLATES, headline
from controller.devices.calibration.wording import as_written
from controller.devices.grid.spec import grids_of
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.policies import choice_for
from controller.site.site import Site
from controller.site.store import Store
from controller.status.status import Status

_REFRESH_S = 15
# More would take a gateway too long to draw, and nobody would read them.
_MOST_CHARTS = 30


@dataclass(frozen=True)
class _Card:
    name: str
    doing: str
    why: str
    # What its meter last showed, if that differs from what it is doing.
    measured: str
    # By meter: how long a command takes to show there.
    delays_s: Mapping[str, float]
    writes_left: int | None
    # Each is a key, its value by the readings and in the site file, and whether plans use the first.
    learnt: list[tuple[str, str, str, bool]]
    level_pct: float | None
    temperature_c: float | None
    # Each is a reading, and what is wrong with it.
    troubles: list[tuple[str, str]]


def detail(status: Status) -> str:
    site, decision = status.site, status.decision
    overrides = decision.situation.overrides if decision else ()
    return TEMPLATES.get_template("detail.html").render(
        status=status,
        site=site,
        choice=choice_for(site),
        refresh_s=_REFRESH_S,
        when=moment_in_words(site, decision.situation.time_ms) if decision else "",
        headline=headline(status),
        degraded=status.trouble or (decision and decision.situation.trouble),
        overrides=[(override.device, override_in_words(site, override)) for override in overrides],
        cards=list(_cards(status, decision)) if decision else [],
        roofs={name: roof_in_words(found) for name, found in status.roofs.items()},
        charts=_plan_charts(status),
    )


def _cards(status: Status, decision: Decision) -> Iterator[_Card]:
    troubles: dict[str, list[tuple[str, str]]] = {}
    for (name, reading), found in status.inputs.of_note().items():
        if found.trouble:
            troubles.setdefault(name, []).append((reading, found.trouble))
    for name, spec in status.site.devices.items():
        values = status.measured(name)
        measured_kw, expected_kw = values.get("power_kw"), decision.powers_kw.get(name)
        shown_kw = measured_kw if expected_kw is None or name in decision.situation.left_out else expected_kw
        words = "no reading" if shown_kw is None else doing(spec, shown_kw)
        measured = "" if measured_kw is None or doing(spec, measured_kw) == words else doing(spec, measured_kw)
        if decision.situation.shadow and measured:
            words = f"would be {words}"
        yield _Card(
            name,
            doing=words[:1].upper() + words[1:],
            why=why(status.site, decision, name),
            measured=measured,
            delays_s=status.delays_s.get(name, {}),
            writes_left=status.writes_left.get(name),
            learnt=[
                (*as_written(field, one.learnt), as_written(field, one.stated)[1], one.in_use)
                for field, one in status.estimates.get(name, {}).items()
            ],
            level_pct=values.get("level_pct"),
            temperature_c=values.get("temperature_c"),
            troubles=troubles.get(name, []),
        )


def _plan_charts(status: Status) -> list[Chart] | None:
    """None if no plan is being followed."""
    site, plan, outlook, decision = status.site, status.plan, status.outlook, status.decision
    if not (plan and outlook and decision) or status.mode not in (Mode.PLAN, Mode.LAST_PLAN):
        return None
    axis = Axis(plan.edges_ms, plan.probabilities, decision.situation.time_ms, site.zone)
    return list(islice(_charts(site, plan, outlook, axis), _MOST_CHARTS))


def _charts(site: Site, plan: Plan, outlook: Outlook, axis: Axis) -> Iterator[Chart]:
    planned = {name: spec for name, spec in site.devices.items() if name in plan.terminals_kw}
    grids = [name for name in grids_of(site) if name in planned]
    for name in grids:
        prices = [Curve(way, outlook.series[name, f"{way}_per_kwh"]) for way in ("buy", "sell")]
        yield chart(f"{name} prices", f"{site.currency}/kWh", axis, prices)
    for name, spec in planned.items():
        for field in (field for field in spec.uncertain if field.endswith(("_kw", "_c"))):
            title, unit = ("outside forecast", "°C") if field.endswith("_c") else ("forecast", "kW")
            yield chart(f"{name} {title}", unit, axis, [Curve("", outlook.series[name, field])])
    for name, spec in planned.items():
        traces = plan.traces.get(name, {})
        if name in grids:
            yield chart(f"{name} import", "kW", axis, [Curve("", -plan.power_kw(name))])
        elif spec.commanded and not spec.uncertain.keys() & {"available_kw"}:
            yield chart(f"{name} power", "kW", axis, [Curve("", plan.power_kw(name))])
        if isinstance(spec, Store) and spec.drawn_as == "storage" and "energy_kwh" in traces:
            yield chart(f"{name} level", "%", axis, [Curve("", 100 * traces["energy_kwh"] / spec.capacity_kwh)], 100)
        elif "temperature_c" in traces:
            yield chart(f"{name} temperature", "°C", axis, [Curve("", traces["temperature_c"])])
