"""A ranking as a table with advice, as JSON and as CSV."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from controller.text import printable
from plant_sim.backtest.results import covers_the_seasons, yearly_charge_warnings
from plant_sim.cli.tables import figure, table
from plant_sim.reports.csv_files import Cell, write_csv
from plant_sim.sweep.ranking import RankedVariant
from plant_sim.sweep.variants import Variant

Failed = Sequence[tuple[Variant, str]]

_CSV_FIELDS = (
    *("policy", "buys_nothing", "currency", "days", "cost_per_day", "baseline_cost_per_day", "saving_per_year"),
    *("saving_per_year_low", "saving_per_year_high", "price", "payback_years", "gain", "misses_more"),
    *("breach_kwh", "fallback_periods", "emissions_kg", "error"),
)


def _short(axis: str) -> str:
    return ", ".join(key.removeprefix("devices.") for key in axis.split(","))


def describe(variant: Variant) -> str:
    """The variant in a few words."""
    choices = [label if axis == "variant" else f"{_short(axis)} {label}" for axis, label in variant.choices.items()]
    if variant.buys_nothing:
        choices.insert(0, "buy nothing")
    return printable(", ".join(filter(None, [*choices, variant.policy])))


def _by_site(ranked: Sequence[RankedVariant]) -> Iterator[list[RankedVariant]]:
    return (list(group) for _, group in itertools.groupby(ranked, lambda candidate: candidate.variant.site))


def ranking_view(ranked: Sequence[RankedVariant], axes: Sequence[str], years: float) -> Iterator[RenderableType]:
    for own in _by_site(ranked):
        yield _table(own, axes, years)
        yield Text("\n".join(_notes(own, years)) + "\n")


def _table(ranked: Sequence[RankedVariant], axes: Sequence[str], years: float) -> RenderableType:
    first = ranked[0]
    saved, cost = (
        max(abs(value) for value in values)
        for values in zip(*((s.saving_per_year, s.result.cost_per_day) for s in ranked), strict=True)
    )

    def choice(axis: str) -> Callable[[RankedVariant], str]:
        return lambda s: printable(s.variant.choices.get(axis, "none"))

    def saving(s: RankedVariant) -> str:
        ends = s.saving_per_year_interval
        return figure(s.saving_per_year, saved, 3) + (f" ±{figure((ends[1] - ends[0]) / 2, saved, 3)}" if ends else "")

    columns = [(_short(axis).replace(".", "\n", 1).replace(", ", ",\n"), choice(axis)) for axis in axes]
    columns += [
        ("policy", lambda s: f"{s.variant.policy} !" if s.misses_more else s.variant.policy),
        ("cost\na day", lambda s: figure(s.result.cost_per_day, cost)),
        ("saving\na year", saving),
    ]
    if any(s.variant.unbought for s in ranked):
        columns.append(("price", lambda s: _whole(s.variant.price)))
    if any(s.payback_years is not None for s in ranked):
        columns += [
            ("payback\n(years)", lambda s: _years(s.payback_years)),
            (f"gain in\n{years:g} years", lambda s: _whole(s.gain)),
        ]
    rows = ([str(place), *(cell(s) for _, cell in columns)] for place, s in enumerate(ranked, 1))
    title = printable(f"{first.variant.site} ({first.currency})" if first.currency else first.variant.site)
    return table(title, ["", *(header for header, _ in columns)], rows)


def _whole(value: float | None) -> str:
    return "" if value is None else f"{round(value):,}"


def _years(years: float | None) -> str:
    return "" if years is None else "never" if math.isinf(years) else f"{years:,.1f}"


def _notes(ranked: Sequence[RankedVariant], years: float) -> Iterator[str]:
    bought = ranked[0].variant.baseline[0].site.devices.keys()
    lacking = sorted({name for s in ranked if s.variant.unbought for name in s.variant.runs[0].site.devices} - bought)
    without = f", without {', '.join(lacking)}" if lacking else ""
    yield f"Savings are against the site as written, under rule{without}."
    if any(s.misses_more for s in ranked):
        yield "! It passes a limit or misses a need by more than that, so it is ranked last."
    if any(s.variant.policy == "prescient" for s in ranked):
        yield "prescient knows the future, so it is a bound and is ranked last."
    if troubled := sum(s.result.fallback_periods > 0 for s in ranked):
        yield f"{troubled} of these had periods without a fresh plan. --json counts them."
    if not covers_the_seasons(days := min(s.days for s in ranked)):
        unit = "day" if days == 1 else "days"
        yield f"A year is scaled up from {days:.3g} {unit}, so other seasons may differ a lot."
    yield from dict.fromkeys(text for s in ranked for text in yearly_charge_warnings(s.variant.runs[0].site))
    if advisable := [s for s in ranked if s.is_advisable]:
        yield _advice(advisable, years)


def _advice(ranked: Sequence[RankedVariant], years: float) -> str:
    currency = printable(f" {ranked[0].currency}".rstrip())
    priced = [s for s in ranked if s.payback_years is not None]
    if not priced:
        best = max(ranked, key=lambda s: s.saving_per_year)
        if best.saving_per_year <= 0:
            return "None of these saves anything."
        return f"Most saved: {describe(best.variant)}, with {figure(best.saving_per_year, digits=3)}{currency} a year."
    best = max((s for s in ranked if s.gain is not None), key=lambda s: (s.gain, s not in priced))
    if best in priced and (best.payback_years or 0.0) <= years:
        return (
            f"Best buy: {describe(best.variant)}. It pays back in {_years(best.payback_years)} years, "
            f"and leaves {_whole(best.gain)}{currency} after {years:g}."
        )
    quickest = min(priced, key=lambda s: s.payback_years or 0.0)
    if math.isinf(quickest.payback_years or 0.0):
        return "Buy nothing: none of these ever pays back."
    return (
        f"Buy nothing: over {years:g} years no purchase does better. The quickest to pay back is "
        f"{describe(quickest.variant)}, in {_years(quickest.payback_years)} years."
    )


def _identity(variant: Variant) -> dict[str, Any]:
    return {
        "site": variant.site,
        "choices": dict(variant.choices),
        "policy": variant.policy,
        "buys_nothing": variant.buys_nothing,
    }


def ranking_json(ranked: Sequence[RankedVariant], failed: Failed, years: float) -> dict[str, Any]:
    def entry(place: int, s: RankedVariant) -> dict[str, Any]:
        return {
            "rank": place,
            **_identity(s.variant),
            **{key: value for key, value in vars(s).items() if key not in ("variant", "result")},
            "price": s.variant.price,
            "payback_years": None if s.payback_years == math.inf else s.payback_years,
            **asdict(s.result),
        }

    return {
        "years": years,
        "variants": [entry(place, s) for own in _by_site(ranked) for place, s in enumerate(own, 1)],
        "failed": [_identity(variant) | {"error": reason} for variant, reason in failed],
    }


def write_ranking(path: Path, ranking: dict[str, Any], axes: Sequence[str]) -> None:
    """`ranking` is from `ranking_json`."""

    def row(entry: dict[str, Any]) -> list[Cell]:
        low, high = entry.get("saving_per_year_interval") or (None, None)
        flat = entry | {"saving_per_year_low": low, "saving_per_year_high": high}
        return [flat["site"], flat.get("rank"), *map(entry["choices"].get, axes), *map(flat.get, _CSV_FIELDS)]

    rows = [row(entry) for entry in ranking["variants"] + ranking["failed"]]
    write_csv(path, ["site", "rank", *axes, *_CSV_FIELDS], rows, ascii_cells=str(rows).isascii())
