"""Seeded scenarios from forecasts, drawn jointly for several series."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from forecasting.series_data import Floats, Forecast, Indices

# The times of day from which the chosen days must be a fair sample.
TOTALS_A_DAY = 4
# Paths of noise, where they stand in for past errors. It forgets itself over a few hours.
NOISE_PATHS = 40
_NOISE_MEMORY_DAYS = 6 / 24
_NOISE_WAVES = 24


def sample(
    forecasts: Sequence[Forecast],
    signs: Sequence[float],
    count: int,
    errors: Literal["paths", "gaussian"],
    seed: int,
) -> list[Floats]:
    """For each forecast, `count` equally likely rows.

    With `paths`, a row repeats one past day's residuals, the same day in every series, so a dull day
    keeps its high load. The days are a fair sample by their total surprise, in which each series
    counts by its sign, and stay the same until a refit, so consecutive plans differ only by news.
    With `gaussian`, rows are ordered as a normal sample with those residuals' covariance.
    Either way each lead's values are evenly spaced quantiles of all its paths.
    """
    seasoned = [at for at, forecast in enumerate(forecasts) if len(forecast.totals)]
    days = min((len(forecasts[at].totals) for at in seasoned), default=0)
    totals = sum((signs[at] * forecasts[at].totals[:days] for at in seasoned), np.zeros((days, TOTALS_A_DAY)))
    if np.isnan(totals).any(axis=1).all():
        totals = np.nan_to_num(totals)
    drawn = []
    for at, forecast in enumerate(forecasts):
        if at not in seasoned:
            ranks = forecast.ranks[_shuffled(seed, at, len(forecast.ranks), count)]
        elif errors == "gaussian":
            ranks = np.random.default_rng(seed).standard_normal((count, days)) @ forecast.ranks[:days]
        else:
            rows, mirrors = _fair_days(totals.tobytes(), count, seed)
            ranks = forecast.ranks[rows] * mirrors[:, None]
        rows_drawn = np.empty(ranks.shape)
        np.put_along_axis(rows_drawn, np.argsort(ranks, axis=0, kind="stable"), _strata(forecast.paths, count), axis=0)
        drawn.append(rows_drawn)
    return drawn


def _strata(paths: Floats, count: int) -> Floats:
    """For each lead, the mean of each of `count` equal slices of its sorted values, which keeps their mean."""
    return _slices(count, len(paths)) @ np.sort(paths, axis=0)


@lru_cache(maxsize=8)
def _slices(count: int, size: int) -> Floats:
    overlaps = np.clip(np.arange(count + 1)[:, None] * size / count - np.arange(size), 0, 1)
    return np.diff(overlaps, axis=0) * count / size


@lru_cache(maxsize=64)
def _shuffled(seed: int, series: int, size: int, count: int) -> Indices:
    return np.resize(np.random.default_rng([seed, series]).permutation(size), count)


@lru_cache(maxsize=4)
def _fair_days(totals_bytes: bytes, count: int, seed: int) -> tuple[Indices, Floats]:
    """Days whose totals are distributed like all days', and -1 for each that serves a second time, mirrored.

    Each is added to bring the energy distance between the two down most. A plain draw of twenty often
    holds too many dull days, or none.
    """
    totals = np.frombuffer(totals_bytes).reshape(-1, TOTALS_A_DAY)
    usable = np.flatnonzero(~np.isnan(totals).any(axis=1))
    distances = np.abs(totals[usable, None] - totals[usable]).sum(axis=2)
    chosen = [int(np.random.default_rng(seed).integers(len(usable)))]
    while len(chosen) < min(count, len(usable)):
        costs = distances.mean(axis=1) - distances[:, chosen].sum(axis=1) / (len(chosen) + 1)
        costs[chosen] = np.inf
        chosen.append(int(costs.argmin()))
    rounds, order = np.divmod(np.arange(count), len(chosen))
    return usable[chosen][order], (-1.0) ** rounds


def noise_paths(first: int, leads: int, per_day: int) -> Floats:
    """Rows of smooth noise with unit variance. A period keeps its values from one call to the next."""
    speeds, weights = _waves()
    angles = speeds[:, None] * ((first + np.arange(leads)) / per_day)
    return weights @ np.concatenate([np.cos(angles), np.sin(angles)])


@lru_cache(maxsize=1)
def _waves() -> tuple[Floats, Floats]:
    """Frequencies at even quantiles of an autoregression's spectrum, and mirrored weights on them."""
    speeds = np.tan((np.arange(_NOISE_WAVES) + 0.5) / _NOISE_WAVES * np.pi / 2) / _NOISE_MEMORY_DAYS
    weights = np.random.default_rng(0).standard_normal((NOISE_PATHS // 2, 2 * _NOISE_WAVES)) / np.sqrt(_NOISE_WAVES)
    return speeds, np.concatenate([weights, -weights])
