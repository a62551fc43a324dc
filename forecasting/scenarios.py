"""Seeded scenarios around forecasts, drawn jointly for several series."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from forecasting.past import Floats, Forecast

# Fewer past errors than this say too little, and correlated noise stands in.
_LEAST_PATHS = 5
# A past error with a larger share of its periods missing is not used.
_MOST_MISSING = 0.25
# That noise forgets itself over a few hours.
_NOISE_MEMORY_DAYS = 3 / 24


def sample(
    forecasts: Sequence[Forecast],
    signs: Sequence[float],
    count: int,
    errors: Literal["paths", "gaussian"],
    seed: Sequence[int],
) -> list[Floats]:
    """For each forecast, `count` equally likely rows that share its first value and centre on its mean.

    With `paths`, a row repeats one past day's errors, the same day in every series, so a dull day
    keeps its high load. The days are spread evenly over the range of their total error, in which
    each series counts by its sign. With `gaussian`, rows are normal with those errors' covariance
    across lead times and series.
    """
    random = np.random.default_rng(list(seed))
    usable = [np.isnan(forecast.errors).mean(axis=1) <= _MOST_MISSING for forecast in forecasts]
    seasoned = [at for at, rows in enumerate(usable) if rows.sum() >= _LEAST_PATHS]
    days = min((len(usable[at]) for at in seasoned), default=0)
    shared = np.flatnonzero(np.all([usable[at][:days] for at in seasoned], axis=0)) if seasoned else np.arange(0)
    if len(shared) < _LEAST_PATHS:
        seasoned = []
    totals = [signs[at] * np.nansum(forecasts[at].errors[shared], axis=1) for at in seasoned]
    mixing = _mixing(np.sum(totals, axis=0), count, errors, random) if seasoned else np.empty((count, 0))

    drawn = []
    for at, forecast in enumerate(forecasts):
        if at in seasoned:
            paths = np.nan_to_num(forecast.errors[shared])
            deviations = mixing @ (paths - paths.mean(axis=0))
        else:
            deviations = forecast.spread * _noise(count, len(forecast.mean), forecast.per_day, random)
        deviations -= deviations.mean(axis=0)
        deviations[:, 0] = 0.0
        drawn.append(np.clip(forecast.mean + deviations, forecast.lowest, forecast.highest))
    return drawn


def _mixing(totals: Floats, count: int, errors: str, random: np.random.Generator) -> Floats:
    """The weight of each past day in each scenario."""
    days = len(totals)
    if errors == "gaussian":
        return np.asarray(random.standard_normal((count, days)) / np.sqrt(days - 1))
    mixing = np.zeros((count, days))
    if count <= days:
        # One day from each stratum: a plain draw of twenty often holds too many dull days, or none.
        bounds = np.arange(count + 1) * days // count
        mixing[np.arange(count), np.argsort(totals, kind="stable")[random.integers(bounds[:-1], bounds[1:])]] = 1.0
    else:
        # Once every day is used, its mirror image is the next new path.
        rounds, order = np.divmod(np.arange(count), days)
        mixing[np.arange(count), random.permutation(days)[order]] = (-1.0) ** rounds
    return mixing


def _noise(count: int, leads: int, per_day: int, random: np.random.Generator) -> Floats:
    kept = np.exp(-1 / (_NOISE_MEMORY_DAYS * per_day))
    noise = random.standard_normal((count, leads))
    for lead in range(1, leads):
        noise[:, lead] = kept * noise[:, lead - 1] + np.sqrt(1 - kept**2) * noise[:, lead]
    return noise
