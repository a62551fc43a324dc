"""Each variant's saving and payback, and their order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from plant_sim.backtest.repeats import interval, mean_result
from plant_sim.backtest.results import YEAR_DAYS, Result, window_days
from plant_sim.sweep.runs import Failure, Outcome, Run
from plant_sim.sweep.variants import Variant


class SortKey(StrEnum):
    GAIN = "gain"
    SAVING = "saving"
    PAYBACK = "payback"


@dataclass(frozen=True)
class RankedVariant:
    variant: Variant
    days: float
    currency: str
    result: Result
    baseline_cost_per_day: float
    saving_per_year: float
    # With several seeds, its 95 % confidence interval.
    saving_per_year_interval: tuple[float, float] | None
    # None if nothing is bought or it has no price, and infinite if the purchase saves nothing.
    payback_years: float | None
    # The saving over the equipment's life, less the price. None if what it buys has no price.
    gain: float | None
    # Whether it passes a limit or misses a need by more than the baseline, which makes its saving unfair.
    misses_more: bool

    @property
    def is_advisable(self) -> bool:
        return not self.misses_more and self.variant.policy != "prescient"


def rank(
    variants: Sequence[Variant], outcomes: Mapping[Run, Outcome], order: SortKey, years: float
) -> tuple[list[RankedVariant], list[tuple[Variant, str]]]:
    """The best first, site by site, since sites may differ in currency; and the variants that failed, with why."""
    ranked, failed = [], []
    for variant in variants:
        if reason := variant.error or _reason(variant, outcomes):
            failed.append((variant, reason))
        else:
            ranked.append(_ranked_variant(variant, {run: outcomes[run] for run in needed(variant)}, years))
    sites = list(dict.fromkeys(variant.site for variant in variants))

    def key(candidate: RankedVariant) -> tuple[float, ...]:
        first = {
            SortKey.SAVING: -candidate.saving_per_year,
            SortKey.GAIN: math.inf if candidate.gain is None else -candidate.gain,
            SortKey.PAYBACK: math.inf if candidate.payback_years is None else candidate.payback_years,
        }[order]
        place = sites.index(candidate.variant.site), not candidate.is_advisable
        return *place, first, -candidate.saving_per_year, candidate.variant.price or 0.0

    return sorted(ranked, key=key), failed


def needed(variant: Variant) -> tuple[Run, ...]:
    return (*variant.runs, *variant.unbought, *variant.baseline)


def _reason(variant: Variant, outcomes: Mapping[Run, Outcome]) -> str:
    for which, runs in (
        ("", variant.runs),
        ("its baseline failed: ", variant.baseline),
        ("without the purchase: ", variant.unbought),
    ):
        for run in runs:
            if isinstance(outcome := outcomes[run], Failure):
                return which + outcome.reason
    return ""


def _ranked_variant(variant: Variant, outcomes: Mapping[Run, Outcome], years: float) -> RankedVariant:
    own, baseline, unbought = (
        [result for run in runs if isinstance(result := outcomes[run], Result)]
        for runs in (variant.runs, variant.baseline, variant.unbought)
    )
    result, today, site = mean_result(own), mean_result(baseline), variant.runs[0].site
    saving = YEAR_DAYS * (today.cost_per_day - result.cost_per_day)
    by_seed = [
        YEAR_DAYS * (theirs.cost_per_day - ours.cost_per_day) for theirs, ours in zip(baseline, own, strict=True)
    ]
    payback_years = None
    if unbought and variant.price is not None:
        earned = YEAR_DAYS * (mean_result(unbought).cost_per_day - result.cost_per_day)
        payback_years = variant.price / earned if earned > 1e-6 else math.inf
    return RankedVariant(
        variant=variant,
        days=window_days(site),
        currency=site.currency,
        result=result,
        baseline_cost_per_day=today.cost_per_day,
        saving_per_year=saving,
        saving_per_year_interval=interval(by_seed) if len(by_seed) > 1 else None,
        payback_years=payback_years,
        gain=None if unbought and variant.price is None else years * saving - (variant.price or 0.0),
        misses_more=result.misses_more_than(today),
    )
