"""Scoring forecasts on data that they have not seen, beside three plain rivals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forecasting.forecaster import Forecaster, fit
from forecasting.scenarios import sample
from forecasting.series_data import Covariates, Floats, SeriesHistory

# The model draws as many scenarios as its rival has days, since a larger ensemble scores better for that alone.
ENSEMBLE_DAYS = 28
METHODS = ("model", "persistence", "yesterday", "ensemble")
# Forecasts start about this many times a day, at times that drift through the day.
_ORIGINS_A_DAY = 5
# Output above this share of the peak counts as daylight.
_DAYLIGHT_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class ScoredForecast:
    """One forecast: each method's rows, and what happened."""

    origin: int
    members: dict[str, Floats]
    outcome: Floats


@dataclass(frozen=True, eq=False)
class Scores:
    """By lead. `coverage` is the share of outcomes within the 80 % band, in daylight if the series has nights."""

    rmse: Floats
    crps: Floats
    coverage: Floats


def scored_forecasts(
    whole: SeriesHistory,
    first: int,
    leads: int,
    refit_days: int = 1,
    known_at: Callable[[int], tuple[Covariates, Covariates]] | None = None,
    stride: int | None = None,
    fit: Callable[[SeriesHistory, int], Forecaster] = fit,
) -> Iterator[ScoredForecast]:
    """Forecasts from period `first` on, each made from the periods before its origin alone.

    `known_at` gives the covariates that are known at an origin, both as first forecast and as last forecast.
    `stride` is the number of periods between origins, and `fit` makes the model.
    """
    per_day, values = whole.per_day, whole.means
    least = max(per_day // _ORIGINS_A_DAY, 1)
    stride = stride or next(step for step in range(least, 2 * least + per_day) if np.gcd(step, per_day) == 1)
    padded = np.append(values, np.nan)
    steps, fitted_at, model = np.arange(leads), -np.inf, None
    for origin in range(first, len(values) - leads + 1, stride):
        covariates, latest = known_at(origin) if known_at else (whole.covariates, whole.covariates)
        past = replace(whole, means=values[:origin], openings=np.full(origin, np.nan), end=origin)
        past = replace(past, covariates=covariates[:origin], lately=latest[:origin])
        if model is None or origin - fitted_at >= refit_days * per_day:
            model, fitted_at = fit(past, leads), origin
        forecast = model.forecast(past, np.nan, latest[origin : origin + leads])
        days = padded[np.maximum(origin + steps % per_day - per_day * np.arange(1, ENSEMBLE_DAYS + 1)[:, None], -1)]
        members = sample([forecast], [1.0], ENSEMBLE_DAYS, "paths", 0)[0], np.full((1, leads), values[origin - 1])
        yield ScoredForecast(
            origin, dict(zip(METHODS, (*members, days[:1], days), strict=True)), values[origin : origin + leads]
        )


def crps(members: Floats, outcome: Floats) -> Floats:
    """The continuous ranked probability score of each column's members. Missing members are left out."""
    ordered = np.sort(members, axis=0)
    count = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0), 1)
    ranks = 2 * np.arange(1, len(ordered) + 1)[:, None] - count - 1
    return np.nansum(np.abs(ordered - outcome), axis=0) / count - np.nansum(ranks * ordered, axis=0) / count**2


def _quantile(ordered: Floats, share: float) -> Floats:
    count = np.count_nonzero(~np.isnan(ordered), axis=0)
    places = np.clip(share * count - 0.5, 0, np.maximum(count - 1, 0))
    low, high = (ordered[side(places).astype(int), np.arange(len(count))] for side in (np.floor, np.ceil))
    return low + (high - low) * (places % 1)


def score(made: Iterator[ScoredForecast], whole: SeriesHistory) -> tuple[dict[str, Scores], int]:
    """Each method's scores and the number of forecasts. Only outcomes that every method forecast count."""
    sums: dict[str, Any] = {}
    count, peak = 0, np.nan_to_num(whole.means).max()
    for scored in made:
        count += 1
        known = ~np.isnan([scored.outcome, scored.members["persistence"][0], scored.members["yesterday"][0]]).any(
            axis=0
        )
        lit = known
        if whole.weather_driven:
            # Judged from the days before, so that the outcome has no say in whether it counts.
            lit = known & (_quantile(np.sort(scored.members["ensemble"], axis=0), 0.5) > _DAYLIGHT_SHARE * peak)
        for method, members in scored.members.items():
            ordered = np.sort(members, axis=0)
            mean = np.nansum(ordered, axis=0) / np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0), 1)
            inside = (_quantile(ordered, 0.1) <= scored.outcome) & (scored.outcome <= _quantile(ordered, 0.9))
            terms = np.where(known, [(mean - scored.outcome) ** 2, crps(ordered, scored.outcome), known], 0.0)
            sums[method] = sums.get(method, 0.0) + np.vstack([terms, inside & lit, lit])
    with np.errstate(invalid="ignore"):
        return {m: Scores(np.sqrt(s[0] / s[2]), s[1] / s[2], s[3] / s[4]) for m, s in sums.items()}, count
