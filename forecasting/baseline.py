"""The seasonal baseline: Fourier terms of the day, weighted to recent days so that it follows the year."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from forecasting.past import Floats, Past

Terms = NDArray[np.intp]
Flags = NDArray[np.bool_]

# The candidates run from wind, with hardly any daily shape, to a works with sharp shifts. Each fit
# keeps whichever would have predicted the recent days best.
_HARMONICS = (1, 4, 8, 12)
_VALIDATION_DAYS = 42
# A day's weight fades over two weeks: the weather averages out, and the season has hardly moved.
# On the load and sun of three homes on three continents this beat one week and one month.
_MEMORY_DAYS = 15.0
# Each term must cut the validation error by this share, so that the sun gets no weekends by luck.
_TERM_COST = 1e-3
# Prior evidence, in days, that a term is zero. Weekend terms see a seventh of the data, so need more.
_DAILY_PRIOR = 0.02
_WEEKEND_PRIOR = 0.15
# Long enough for a stable size of error at each time of day, and short enough to follow the sun.
_SPREAD_MEMORY_DAYS = 15.0
# No time of day counts as calmer than this share of the mean, or its noise would be magnified.
_CALMEST_SHARE = 0.4
# A time of day that has been zero for this many days is night.
_NIGHT_DAYS = 7


@dataclass(frozen=True, eq=False)
class Baseline:
    """`spread` and `night` have one entry for each period of the day that follows the fit."""

    terms: Terms
    coefficients: Floats
    spread: Floats
    night: Flags

    def at(self, clock_days: Floats) -> Floats:
        return _features(clock_days)[:, self.terms] @ self.coefficients


@dataclass(frozen=True, eq=False)
class Hindcast:
    """For each past period, what the baseline said the day before, and the usual error then."""

    expected: Floats
    spread: Floats


def fit_baseline(past: Past) -> tuple[Baseline, Hindcast]:
    """Needs two whole days. Residuals against the hindcast are out of sample, as tomorrow's will be."""
    values = past.by_day(past.means)
    known = ~np.isnan(values)
    features = _features(past.by_day(past.clock_days))
    weighted = (features * known[..., None]).transpose(0, 2, 1)
    grams = _fading_sums(weighted @ features, _MEMORY_DAYS)
    moments = _fading_sums(weighted @ np.nan_to_num(values)[..., None], _MEMORY_DAYS)

    def predict(terms: Terms, days: int) -> tuple[Floats, Floats]:
        """The last `days` days, each from the days before it, and the coefficients for the next."""
        gram, moment = grams[-days - 1 :, terms][:, :, terms], moments[-days - 1 :, terms]
        coefficients = np.linalg.solve(gram + np.diag(past.per_day * _PRIORS[terms]), moment)
        return (features[-days:, :, terms] @ coefficients[:-1])[..., 0], coefficients[-1, :, 0]

    recent = min(_VALIDATION_DAYS, len(values) - 1)

    def score(terms: Terms) -> float:
        return float(np.nansum((predict(terms, recent)[0] - values[-recent:]) ** 2)) * (1 + _TERM_COST * len(terms))

    terms = min(_term_sets(past.per_day), key=score)
    expected, coefficients = predict(terms, len(values) - 1)
    night = _night(values) & (past.lowest == 0)
    expected = np.where(night[:-1], 0.0, np.clip(expected, past.lowest, past.highest))
    spread = _spread(values[1:] - expected)
    return Baseline(terms, coefficients, spread[-1], night[-1]), Hindcast(expected.ravel(), spread.ravel())


# Each feature's harmonic, and whether it applies every day (0), on Saturdays (1) or on Sundays (2).
_ORDERS = np.tile(np.concatenate([[0], *[np.arange(1, max(_HARMONICS) + 1)] * 2]), 3)
_DAY_KINDS = np.repeat(np.arange(3), len(_ORDERS) // 3)
_PRIORS = np.where(_DAY_KINDS > 0, _WEEKEND_PRIOR, np.where(_ORDERS > 0, _DAILY_PRIOR, 1e-9))


def _features(clock_days: Floats) -> Floats:
    angles = 2 * np.pi * (clock_days[..., None] % 1) * np.arange(1, max(_HARMONICS) + 1)
    daily = np.concatenate([np.ones_like(angles[..., :1]), np.cos(angles), np.sin(angles)], axis=-1)
    # 1970 began on a Thursday.
    weekday = (np.floor(clock_days)[..., None] + 3) % 7
    return np.concatenate([daily, daily * (weekday == 5), daily * (weekday == 6)], axis=-1)


def _term_sets(per_day: int) -> list[Terms]:
    harmonics = sorted({min(count, per_day // 2) for count in _HARMONICS})
    return [np.flatnonzero((count >= _ORDERS) & (kinds >= _DAY_KINDS)) for count in harmonics for kinds in (0, 2)]


def _fading_sums(by_day: Floats, memory_days: float) -> Floats:
    """For each day, its row plus the earlier ones faded by their age."""
    sums = by_day.copy()
    for day in range(1, len(sums)):
        sums[day] += np.exp(-1 / memory_days) * sums[day - 1]
    return sums


def _night(values: Floats) -> Flags:
    """For each day, the periods that showed nothing on it or in the days before it."""
    window = {"size": _NIGHT_DAYS, "axis": 0, "mode": "nearest", "origin": _NIGHT_DAYS // 2}
    return np.asarray(maximum_filter1d(np.nan_to_num(values, nan=-1.0), **window) == 0)


def _spread(residuals: Floats) -> Floats:
    """The root mean square of recent residuals within about an hour of each time of day."""
    width = 2 * (residuals.shape[1] // 48) + 1
    squares, counts = (
        uniform_filter1d(_fading_sums(by_day, _SPREAD_MEMORY_DAYS), width, axis=1, mode="wrap")
        for by_day in (np.nan_to_num(residuals) ** 2, 1.0 - np.isnan(residuals))
    )
    variance = np.maximum(squares, 0.0) / np.maximum(counts, 1e-9)
    return np.asarray(np.sqrt(variance + _CALMEST_SHARE**2 * variance.mean(axis=1, keepdims=True) + 1e-12))
