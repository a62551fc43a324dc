"""Plans and results as tables for a terminal. Users' names are always plain text in them."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from rich import box
from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from controller.devices.calibration.wording import as_written
from controller.model.plan import Plan, Shortfall
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, MINUTE_MS, Floats, local_time
from plant_sim.backtest.repeats import Spreads
from plant_sim.backtest.results import Result, window_days

# A longer schedule is averaged into this many rows, and a wider one is left to --json.
_MOST_ROWS = 48
_MOST_COLUMNS = 24


def figure(value: float, like: float | None = None, digits: int = 4) -> str:
    """`value` with as many decimals as show `digits` significant ones of `like`, or of itself."""
    size = abs(value if like is None else like)
    decimals = min(max(digits - 1 - math.floor(math.log10(size)), 0), digits) if size > 1e-9 else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Text on the left of the first column, figures on the right of the others."""
    made = Table(
        title=Text(title, style="bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        min_width=len(title),
        collapse_padding=True,
    )
    for at, header in enumerate(headers):
        made.add_column(Text(header), justify="right" if at else "left", overflow="fold")
    for row in rows:
        made.add_row(*map(Text, row))
    return made


def in_currency(label: str, site: Site, gap: str = " ") -> str:
    return f"{label}{gap}({site.currency})" if site.currency else label


def results_view(site: Site, results: dict[str, Result]) -> RenderableType:
    rule = results.get("rule")
    columns: dict[str, Callable[[Result], str]] = {
        in_currency("cost a day", site, "\n"): lambda r: figure(r.cost_per_day, digits=5),
        "saving\non rule": lambda r: _saving(r, rule),
        "breach\n(kWh)": lambda r: figure(r.breach_kwh, digits=3),
        "fall-\nbacks": lambda r: str(r.fallback_periods),
        "commands\na day": lambda r: f"{sum(r.commands_per_day.values()):,.0f}" if r.commands_per_day else "",
        "left\n(kWh)": lambda r: figure(sum(r.final_energy_kwh.values()), digits=2),
        "CO2\n(kg)": lambda r: figure(r.emissions_kg),
        "plan\n(ms)": lambda r: f"{r.plan_ms_median:,.0f}" if r.plan_ms_median else "",
    }
    if rule is None or len(results) == 1:
        del columns["saving\non rule"]
    if not any(result.emissions_kg for result in results.values()):
        del columns["CO2\n(kg)"]
    days = window_days(site)
    rows = ([name, *(cell(result) for cell in columns.values())] for name, result in results.items())
    largest = max(abs(payment) for result in results.values() for payment in result.payments.values())
    payments = ([name, *(figure(r.payments[name], largest) for r in results.values())] for name in site.devices)
    return Group(
        table(f"{site.name}: {days:.4g} {'day' if days == 1 else 'days'}", ["policy", *columns], rows),
        table(in_currency("What each device pays", site), ["device", *results], payments),
        *(_shortfalls(f"Shortfalls under {name}", r.shortfalls) for name, r in results.items() if r.shortfalls),
        *(_faults(f"Faults under {name}", result) for name, result in results.items() if result.faults),
        *_learnt(results),
    )


def _faults(title: str, result: Result) -> Table:
    rows = ([f["message"], f["first"][:16].replace("T", " "), figure(f["hours"], digits=2)] for f in result.faults)
    return table(title, ["fault", "first", "hours"], rows)


def _learnt(results: dict[str, Result]) -> list[Table]:
    """The settings for which a run came to use other values than the site file's."""
    rows = [
        [
            f"{name}.{as_written(field, 0.0)[0]}",
            policy,
            *(as_written(field, one[key])[1] for key in ("stated", "learnt")),
        ]
        for policy, result in results.items()
        for name, settings in result.learnt.items()
        for field, one in settings.items()
        if one["in_use"]
    ]
    return [table("Learnt from the readings", ["setting", "under", "site file", "used"], rows)] if rows else []


def bill_view(site: Site, without: Result, controlled: Result) -> RenderableType:
    """What an owner wants to know. Whatever makes the two bills unlike to compare is said beside them."""
    days = window_days(site)
    rows: dict[str, Callable[[Result], str]] = {in_currency("bill", site): lambda r: f"{days * r.cost_per_day:,.2f}"}
    if without.final_energy_kwh:
        rows["left in store (kWh)"] = lambda r: f"{sum(r.final_energy_kwh.values()):,.1f}"
    if round(max(without.breach_kwh, controlled.breach_kwh), 2):
        rows["beyond a grid limit (kWh)"] = lambda r: f"{r.breach_kwh:,.2f}"
    results = {"without gridhelm": without, "with gridhelm": controlled}
    saved = days * (without.cost_per_day - controlled.cost_per_day)
    money = f"{abs(saved):,.2f} {site.currency}".rstrip()
    share = f" ({100 * abs(saved) / days / without.cost_per_day:.0f} %)" if without.cost_per_day > 1e-9 else ""
    names = [*site.devices][:_MOST_COLUMNS] + (["and more"] if len(site.devices) > _MOST_COLUMNS else [])
    return Group(
        Text(f"Simulated: {', '.join(names)}\n", style="dim"),
        *(_shortfalls(f"Shortfalls {name}", r.shortfalls) for name, r in results.items() if r.shortfalls),
        table(
            f"{site.name}: {days:.4g} {'day' if days == 1 else 'days'}",
            ["", *results],
            ([label, *map(cell, results.values())] for label, cell in rows.items()),
        ),
        Text(f"gridhelm saved {money}{share}." if saved >= 0 else f"gridhelm cost {money} more{share}.", style="bold"),
    )


def spreads_view(site: Site, spreads: Spreads) -> RenderableType:
    largest = max(abs(cost) for figures in spreads.values() for cost in figures["cost_per_day_interval"])
    columns = {"cost a day": "cost_per_day_interval", "saving on rule": "saving_per_day_interval"}
    rows = (
        [name, *(" to ".join(figure(end, largest) for end in figures.get(key, ())) for key in columns.values())]
        for name, figures in spreads.items()
    )
    count = len(next(iter(spreads.values()))["costs_per_day"])
    return table(in_currency(f"95 % confidence intervals over {count} seeds", site), ["policy", *columns], rows)


def _saving(result: Result, rule: Result | None) -> str:
    if rule is None or result is rule:
        return ""
    saved = rule.cost_per_day - result.cost_per_day
    share = f" ({round(100 * saved / abs(rule.cost_per_day), 1) + 0.0:.1f} %)" if abs(rule.cost_per_day) > 1e-9 else ""
    return figure(saved, max(abs(rule.cost_per_day), abs(saved))) + share


def _shortfalls(title: str, shortfalls: Sequence[Shortfall]) -> Table:
    rows = ([s.device, s.kind, f"{figure(s.amount, digits=3)} {s.unit}"] for s in shortfalls)
    return table(title, ["device", "missed", "by"], rows)


def plan_view(site: Site, plan: Plan, width: int) -> RenderableType:
    payments = {name: plan.payment(name) for name in site.devices}
    largest = max(map(abs, payments.values()))
    totals = (
        [name, figure(float(plan.power_kw(name).sum()) * plan.period_h), figure(payments[name], largest)]
        for name in site.devices
    )
    emissions = f", emitting {figure(plan.emissions_kg)} kg CO2" if plan.emissions_kg else ""
    return Group(
        _schedule(site, plan, width),
        table("Totals", ["device", "takes (kWh)", in_currency("pays", site)], totals),
        *([_shortfalls("Shortfalls", plan.shortfalls)] if plan.shortfalls else []),
        Text(f"Cost: {figure(plan.cost, digits=6)} {site.currency}".rstrip() + emissions, style="bold"),
    )


def _schedule(site: Site, plan: Plan, width: int) -> RenderableType:
    periods = len(plan.edges_ms) - 1
    firsts = np.arange(0, periods, math.ceil(periods / _MOST_ROWS))
    lasts = np.append(firsts[1:], periods) - 1

    def means(values: Floats) -> Floats:
        return np.add.reduceat(values[0], firsts) / (lasts - firsts + 1)

    columns = {f"{name}\nkW": means(plan.power_kw(name)) for name in site.devices}
    for key, unit in (("energy_kwh", "kWh"), ("temperature_c", "°C")):
        columns |= {f"{name}\n{unit}": traces[key][0, lasts] for name, traces in plan.traces.items() if key in traces}
    columns |= {f"{net if len(site.nets) > 1 else 'price'}\n/kWh": means(plan.price_per_kwh[net]) for net in site.nets}
    span_ms, period_ms = np.ptp(plan.edges_ms), plan.edges_ms[1] - plan.edges_ms[0]
    clock = "%H:%M:%S" if period_ms % MINUTE_MS else "%H:%M"
    if span_ms > DAY_MS:
        clock = f"%m-%d {clock}"
    times = ["from", *(local_time(time_ms, site.zone).strftime(clock) for time_ms in plan.edges_ms[firsts])]
    shown = [[header, *(figure(v, np.abs(values).max(), 3) for v in values)] for header, values in columns.items()]
    title = Text(f"{site.name}: power into each device, levels at each row's end, and prices", style="bold")
    notes = [f"Each row is the mean of {firsts[1]} periods."] if len(firsts) < periods else []
    notes += [f"{len(shown) - _MOST_COLUMNS:,} more columns are not shown."] if len(shown) > _MOST_COLUMNS else []
    footer = [Text(" ".join([*notes, "--json has everything.\n"]), style="dim")] if notes else []
    return Group(title, *_side_by_side(times, shown[:_MOST_COLUMNS], width), *footer)


def _side_by_side(first: list[str], others: list[list[str]], width: int) -> list[Table]:
    """As many tables as it takes to fit the width. A column is its header and then its cells."""

    def needed(columns: list[list[str]]) -> int:
        return 3 + sum(2 + max(cell_len(line) for cell in column for line in cell.split("\n")) for column in columns)

    pages = [[first]]
    for column in others:
        if len(pages[-1]) > 1 and needed([*pages[-1], column]) > width:
            pages.append([first])
        pages[-1].append(column)
    return [table("", headers, rows) for headers, *rows in (zip(*page, strict=True) for page in pages)]
