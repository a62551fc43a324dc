"""The page that tells an owner what a backtest found."""

import calendar
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from markupsafe import Markup

from controller.devices.grid.spec import grids_of, has_yearly_charge
from controller.site.site import Site
from controller.timeseries.calendar import Floats
from plant_sim.backtest.recording import Recording
from plant_sim.backtest.results import YEAR_DAYS, Result, covers_the_seasons, window_days, yearly_charge_warnings
from plant_sim.backtest.saving import batteries
from plant_sim.cli.tables import figure, in_currency
from plant_sim.reports import wording
from plant_sim.reports.accounts import Account, Calendar
from plant_sim.reports.pages import BLUE, GREEN, GREY, ORANGE, chart, label, write_page
from plant_sim.reports.timeline import timeline
from plant_sim.reports.uncertainty import Uncertainty, saving_uncertainty

_RULE, _BOUND = "rule", "prescient"
_MEANINGS = {
    _RULE: "is what the equipment does by itself, with no controller",
    "ce": "plans for one forecast",
    "robust": "plans for many possible futures",
    "sdp": "works out what stored energy is worth at each level",
    "linear": "exports in proportion to the store's level",
    "smoothing": "works out the steadiest export for each state of the waves",
    "regime": "steers the battery to a target for the present regime",
    "regime_filtered": "steers the battery by a regime that it estimates from the load",
    _BOUND: "knows the future, so no controller can do better",
}
# A difference in the energy left at the end is worth a warning once it is this share of the saving.
_LEFTOVER_SHARE = 0.1
_COLOURS = (BLUE, ORANGE, "#8e5bb5", "#17a2b8", "#d6609a", "#8c6d4f", "#9ab52b")


def write_backtest_page(
    path: Path,
    results: Mapping[str, Result],
    runs: Mapping[str, Sequence[Account]],
    recordings: Mapping[str, Recording],
) -> None:
    """All three are by policy, and include `rule`: the mean result, an account for each seed, and the first seed."""
    site, seeds = recordings[_RULE].site, len(runs[_RULE])
    found = _Findings(site, results, runs)
    write_page(
        path,
        "backtest.html",
        f"{site.name}: what control is worth",
        span=wording.span(site),
        seeds=seeds,
        found=found,
        months=found.months(),
        timeline=timeline(recordings, found.best),
        policies=list(results),
        meanings=_MEANINGS,
    )


def _usual_price(site: Site) -> float:
    """The mean price of a kWh from the cheapest grid or generator."""
    keys, edges_ms = ("buy_per_kwh", "energy_cost_per_kwh"), site.window_edges_ms()
    prices = (series for spec in site.devices.values() for key, series in spec.series.items() if key in keys)
    return min((mean for series in prices if (mean := float(series.means(edges_ms).mean())) > 0), default=0.0)


@dataclass(frozen=True)
class _Months:
    cut_short: bool
    # Empty for a single month.
    bars: Markup
    headers: list[str]
    rows: list[list[str]]


class _Findings:
    def __init__(self, site: Site, results: Mapping[str, Result], runs: Mapping[str, Sequence[Account]]) -> None:
        self._site, self._results, self._days = site, results, window_days(site)
        self._accounts = {name: Account.mean(own) for name, own in runs.items()}
        self._costs = {name: result.cost_per_day * self._days for name, result in results.items()}
        self._savings = {name: self._costs[_RULE] - cost for name, cost in self._costs.items()}
        self._uncertainty: dict[str, Uncertainty | None] = {
            name: saving_uncertainty(site, [rule.costs - run.costs for rule, run in zip(runs[_RULE], own, strict=True)])
            for name, own in runs.items()
            if name != _RULE
        }
        # The cheapest controller among those that meet the site's needs as well as the rule does.
        self.best = min(
            (name for name in results if name not in (_RULE, _BOUND)),
            key=lambda name: (results[name].misses_more_than(results[_RULE]), self._costs[name]),
            default=_RULE,
        )
        self._has_emissions = any(result.emissions_kg > 1e-6 for result in results.values())

    def _money(self, value: float) -> str:
        return wording.money(self._site, value, self._size)

    @property
    def _size(self) -> float:
        return max(map(abs, self._costs.values()))

    @property
    def _noise(self) -> float:
        """Costs this close are equal: commands are rounded, and a solver stops short."""
        return 1e-4 * self._size

    def _range(self, name: str) -> str:
        if (found := self._uncertainty.get(name)) is None:
            return ""
        return " to ".join(wording.amount(end * self._days, self._size) for end in (found.low, found.high))

    def verdict(self) -> str:
        best, saved, rule_cost = self.best, self._savings[self.best], self._costs[_RULE]
        alone = f"Left to itself, the site {'costs' if rule_cost >= 0 else 'earns'} {self._money(abs(rule_cost))}"
        lead = f"{alone} over these {wording.length(self._site)}."
        if best != _RULE:
            share = f", or {wording.percent(abs(saved) / rule_cost)}" if rule_cost > abs(saved) else ""
            lead += f" The “{best}” policy {'saves' if saved >= 0 else 'loses'} {self._money(abs(saved))}{share}."
            if covers_the_seasons(self._days):
                yearly = f"{figure(abs(saved) * YEAR_DAYS / self._days, digits=2)} {self._site.currency}".rstrip()
                lead += f" That is about {yearly} a year."
        return lead

    def confidence(self) -> str:
        if (found := self._uncertainty[self.best]) is None:
            per = "year" if has_yearly_charge(self._site) else "month"
            needed = f"{per}s, since the peak is billed by the {per}" if self._site.has_demand_charge else "days"
            return f"The window is too short to say how sure that is. It takes three {needed}."
        text = (
            f"Judging by how its {found.count} {found.samples} differ, the average saving for a span like this is "
            f"{self._range(self.best)} {self._site.currency}".rstrip()
        )
        text += " (95 % confidence)."
        if found.low < 0 < found.high:
            text += " So the difference may be chance."
        if not covers_the_seasons(self._days):
            text += " Other seasons may differ."
        return text

    def foresight(self) -> str:
        if _BOUND not in self._results:
            return f"To see what perfect foresight would add, put {_BOUND} in --policy."
        possible, saved = self._savings[_BOUND], self._savings[self.best]
        if saved > possible + self._noise:
            return (
                f"The schedule made with perfect foresight costs {self._money(saved - possible)} more, so it is no "
                "bound here: it must meet final levels and needs that a run may miss, and sees only periods' means."
            )
        if self.best == _RULE:
            return f"With perfect foresight a controller could save {self._money(possible)} at most."
        text = f"Perfect foresight would save a further {self._money(possible - saved)}"
        if 0 < saved <= possible:
            text += f", so this policy gets {wording.percent(saved / possible)} of the possible saving"
        return text + "."

    def headlines(self) -> Iterator[tuple[str, str, str]]:
        best, site = self.best, self._site

        def tile(name: str, text: Callable[[str], str]) -> tuple[str, str, str]:
            return name, text(best), "" if best == _RULE else f"rule: {text(_RULE)}"

        if best != _RULE:
            likely = self._range(best)
            yield "Saving", self._money(self._savings[best]), f"likely {likely}" if likely else ""
        yield tile("Cost", lambda name: self._money(self._costs[name]))
        if _BOUND in self._results and (more := self._costs[best] - self._costs[_BOUND]) >= -self._noise:
            yield "Foresight would add", self._money(more), "the most that is left"
        if self._accounts[best].self_sufficiency is not None:
            yield tile("Self-sufficiency", self._self_sufficiency)
        if stores := batteries(site):
            sizes = [spec.capacity_kwh for spec in stores.values()]
            yield tile(
                "Full cycles", lambda name: figure(np.average(self._accounts[name].cycles, weights=sizes), digits=3)
            )
        if self._has_emissions:
            yield tile("CO₂", lambda name: f"{figure(self._results[name].emissions_kg, digits=3)} kg")
        if self._pays_for_unsteadiness:
            yield tile("Swing of grid power", lambda name: f"{figure(self._results[name].grid_std_kw, digits=3)} kW")

    @property
    def _pays_for_unsteadiness(self) -> bool:
        return any(grid.square_cost for grid in grids_of(self._site).values())

    def _self_sufficiency(self, name: str) -> str:
        return wording.percent(self._accounts[name].self_sufficiency or 0.0)

    def warnings(self) -> Iterator[str]:
        yield from self._leftovers()
        if covers_the_seasons(self._days):
            yield from yearly_charge_warnings(self._site)
        for name, result in self._results.items():
            missed = [wording.missed(shortfall) for shortfall in result.shortfalls]
            if result.breach_kwh > 0:
                missed.insert(0, f"a grid or line limit was passed ({figure(result.breach_kwh, digits=3)} kWh)")
            if missed:
                warning = f"Under “{name}”, {'; '.join(missed)}."
                if name != _BOUND and result.misses_more_than(self._results[_RULE]):
                    warning += " That is worse than the rule, so their costs do not compare fairly."
                yield warning
            if result.fallback_periods:
                yield f"“{name}” could not follow a fresh plan in {result.fallback_periods:,} of the periods."

    def _leftovers(self) -> Iterator[str]:
        ours, rules = (sum(self._results[name].final_energy_kwh.values()) for name in (self.best, _RULE))
        worth = abs(ours - rules) * _usual_price(self._site)
        if worth > max(_LEFTOVER_SHARE * abs(self._savings[self.best]), self._noise):
            yield (
                f"“{self.best}” ends with {figure(abs(ours - rules), digits=3)} kWh "
                f"{'less' if ours < rules else 'more'} in store than the rule. That is worth about "
                f"{self._money(worth)}, which the saving leaves out. A longer window is fairer."
            )

    def months(self) -> _Months | None:
        days = Calendar.of(self._site)
        if self._days < 1:
            return None
        names, cut_short = [], False
        for month, covered in zip(np.unique(days.months).tolist(), days.by_month(days.lengths), strict=True):
            year, number = 1970 + month // 12, 1 + month % 12
            name = f"{calendar.month_abbr[number]} {year}"
            # A clock change takes an hour off a whole month.
            if covered < calendar.monthrange(year, number)[1] - 0.05:
                name, cut_short = f"{name} ({round(covered, 1):g} d)", True
            names.append(name)
        bills = {name: days.by_month(account.costs) for name, account in self._accounts.items()}
        columns = bills | ({f"saved by {self.best}": bills[_RULE] - bills[self.best]} if self.best != _RULE else {})
        largest = max(float(np.abs(values).max()) for values in bills.values())
        rows = list(zip(names, *columns.values(), strict=True))
        bars = Markup()
        if len(names) > 1:
            rows.append(("Total", *map(sum, columns.values())))
            bars = self._bars(names, bills)
        cells = [[name, *(wording.amount(value, largest) for value in values)] for name, *values in rows]
        return _Months(cut_short, bars, [in_currency("Month", self._site), *columns], cells)

    def _bars(self, months: Sequence[str], bills: Mapping[str, Floats]) -> Markup:
        import plotly.graph_objects as go

        bars, spare = go.Figure(), iter(_COLOURS)
        for name, values in bills.items():
            colour = {_RULE: GREY, _BOUND: GREEN}.get(name) or next(spare)
            bars.add_bar(x=months, y=list(values), name=name, marker_color=colour, hovertemplate="%{y:,.2f}")
        bars.update_layout(xaxis_type="category", yaxis_title=label(self._site.currency), showlegend=True)
        return chart(bars, 300)

    def comparison(self) -> Iterator[list[str]]:
        site, results, accounts = self._site, self._results, self._accounts

        def row(title: str, values: Sequence[float], digits: int = 4) -> list[str]:
            return [title, *(figure(value, max(map(abs, values)), digits) for value in values)]

        yield [in_currency("Cost", site), *(wording.amount(cost, self._size) for cost in self._costs.values())]
        yield row(in_currency("Cost a day", site), [result.cost_per_day for result in results.values()])
        if len(results) > 1:
            savings = (
                "" if name == _RULE else wording.amount(saved, self._size) for name, saved in self._savings.items()
            )
            yield [in_currency("Saving", site), *savings]
        if any(self._uncertainty.values()):
            yield ["Saving, with 95 % confidence", *map(self._range, results)]
        for title, field in (
            ("Used (kWh)", "used_kwh"),
            ("Bought from the grid (kWh)", "imported_kwh"),
            ("Sold to the grid (kWh)", "exported_kwh"),
            ("Made from fuel (kWh)", "fuelled_kwh"),
            ("Highest import in a period (kW)", "peak_import_kw"),
        ):
            if max(values := [getattr(account, field) for account in accounts.values()]) > 1e-6:
                yield row(title, values)
        if accounts[_RULE].self_sufficiency is not None:
            yield ["Self-sufficiency", *map(self._self_sufficiency, results)]
        if self._pays_for_unsteadiness:
            yield row("Standard deviation of grid power (kW)", [result.grid_std_kw for result in results.values()])
        if self._has_emissions:
            yield row("CO₂ (kg)", [result.emissions_kg for result in results.values()])
        elif not any("emissions_kg_per_kwh" in spec.model_fields_set for spec in site.devices.values()):
            yield ["CO₂: the site file gives no emissions", *["unknown"] * len(results)]
        for at, store in enumerate(batteries(site)):
            yield row(f"Full cycles of {store}", [account.cycles[at] for account in accounts.values()], 3)
            yield row(f"Left in {store} (kWh)", [result.final_energy_kwh[store] for result in results.values()], 3)
