"""The seasonal baseline: terms of the day, the week and the year, weighted to recent days.

Each fit keeps the terms and the memory that would have predicted the last weeks best.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forecasting.harmonics import Harmonics, fourier
from forecasting.series_data import Covariates, Floats, SeriesHistory

# Five months give the regressions ample rows, and even the longest memory has forgotten older days.
_RECENT_DAYS = 150
# The bound on a fit's memory when periods are short.
_RECENT_PERIODS = 20_000
# From wind, with hardly any daily shape, to a works with sharp shifts.
_HARMONICS = (1, 4, 8, 12)
# Over two weeks the weather averages out and the season has hardly moved. The short memory wins when
# a household changes, and the long one where little does.
_MEMORIES_DAYS = (15.0, 5.0, 45.0)
_VALIDATION_DAYS = 42
# Validation leans to recent days, so that a change is acted on within a week.
_VALIDATION_MEMORY_DAYS = 21.0
# Each term must cut the validation error by this share, so that the sun gets no weekends by luck.
_TERM_COST = 1e-3
# The short memory must cut it by this share, or it would win by chasing a spell of weather.
_HASTE_COST = 0.05
# Prior evidence, in days, that a term is zero. A weekday's terms see a seventh of the data, so need more.
_DAILY_PRIOR = 0.02
_WEEKLY_PRIOR = 0.15
# An outside forecast is believed until about a day of data says otherwise.
_OUTSIDE_PRIOR = 0.5
# Buildings are heated below the first and cooled above the second, as degree days usually have it.
_MILD_C = (15.5, 22.0)
# This much beyond those puts the temperature's terms on the scale of the others.
_COLD_SNAP_K = 10.0
# The temperature must have been forecast on this many of the judged days, or chance would make it win.
_TEMPERATURE_LEAST_DAYS = 10
_YEAR = Harmonics(daily=4, yearly=3, crossed=2)
# The year's terms are fitted only to days before those that validate them, and need this much of a year there.
_YEAR_LEAST_DAYS = 330


@dataclass(frozen=True)
class Terms:
    harmonics: int = 1
    # 0: every day alike. 1: Saturdays and Sundays have shapes of their own. 2: so has each weekday's level.
    weekly: int = 0
    yearly: bool = False
    clear_sky: bool = False
    outside: bool = False
    temperature: bool = False
    memory_days: float = _MEMORIES_DAYS[0]


@dataclass(frozen=True, eq=False)
class Baseline:
    terms: Terms
    # The year's coefficients, if the history holds one.
    year: Floats | None
    # The usual size of the series, which puts an outside forecast on the scale of the other terms.
    size: float
    coefficients: Floats
    # Stands in where the temperature is not forecast.
    usual_c: float = _MILD_C[0]

    def at(self, covariates: Covariates) -> Floats:
        """NaN where it leans on an outside forecast that is missing."""
        offset, features, _ = self.design(covariates)
        return offset + features @ self.coefficients

    def design(self, covariates: Covariates) -> tuple[Floats, Floats, Floats]:
        """What is taken as given, the features that correct it, and each one's prior."""
        terms, days = self.terms, covariates.clock_days
        daily, offset = fourier(days, terms.harmonics), np.zeros(len(days))
        if terms.clear_sky and covariates.clear_sky is not None:
            # Tilt, bearing and shade make the panels' share of the sun a function of the time of day.
            daily = daily * covariates.clear_sky[:, None]
        blocks = [(daily[:, :1], _OUTSIDE_PRIOR if terms.outside else 1e-9), (daily[:, 1:], _DAILY_PRIOR)]
        # 1970 began on a Thursday.
        weekday = (np.floor(days)[:, None] + 3) % 7
        if terms.weekly:
            blocks += [(daily * (weekday == day), _WEEKLY_PRIOR) for day in (5, 6)]
        if terms.weekly == 2:
            blocks += [(daily[:, :3] * (weekday == day), _WEEKLY_PRIOR) for day in range(5)]
        if terms.temperature and covariates.temperature_c is not None:
            air_c = np.where(np.isnan(covariates.temperature_c), self.usual_c, covariates.temperature_c)
            for beyond_k in (_MILD_C[0] - air_c, air_c - _MILD_C[1]):
                blocks.append((daily[:, :3] * np.maximum(beyond_k, 0.0)[:, None] / _COLD_SNAP_K, _DAILY_PRIOR))
        if terms.yearly and self.year is not None:
            offset = _YEAR.at(days, self.year)
        if terms.outside and covariates.outside is not None:
            offset = covariates.outside
            blocks.append((offset[:, None] / self.size, _DAILY_PRIOR))
        priors = np.concatenate([np.full(block.shape[1], prior) for block, prior in blocks])
        return offset, np.concatenate([block for block, _ in blocks], axis=1), priors


def fit_baseline(past: SeriesHistory, outside: bool = False) -> tuple[Baseline, Floats]:
    """The baseline, and what it said of each recent day after the first, on the day before.

    It needs two whole days. Residuals against that hindcast are out of sample, as tomorrow's will be.
    """
    recent = past.last(min(past.whole_days, _RECENT_DAYS, max(_RECENT_PERIODS // past.per_day, 7)) * past.per_day)
    days = len(recent.means) // past.per_day
    blank = Baseline(
        Terms(outside=outside), _fit_year(past), float(np.nanmean(np.abs(recent.means))) or 1.0, np.zeros(0)
    )
    checked = min(_VALIDATION_DAYS, days - 1)
    weights = np.repeat(np.exp(np.arange(-checked, 0) / _VALIDATION_MEMORY_DAYS), past.per_day)
    judged = recent.last(2 * _VALIDATION_DAYS * past.per_day)
    air_c = (
        np.zeros(0)
        if past.weather_driven or judged.covariates.temperature_c is None
        else judged.covariates.temperature_c
    )
    air_c = air_c[~np.isnan(air_c)]
    if has_air := len(air_c) >= _TEMPERATURE_LEAST_DAYS * past.per_day:
        blank = replace(blank, usual_c=float(air_c[-2 * past.per_day :].mean()))
    scores: dict[Terms, float] = {}

    def score(terms: Terms) -> float:
        if terms not in scores:
            fitted, said = _roll(replace(blank, terms=terms), judged, checked)
            misses = np.clip(said, past.lowest, past.highest) - recent.means[-len(said) :]
            haste = _HASTE_COST if terms.memory_days == min(_MEMORIES_DAYS) else 0.0
            scores[terms] = float(np.nansum(weights * misses**2)) * (1 + _TERM_COST * len(fitted.coefficients) + haste)
        return scores[terms]

    terms = replace(blank.terms, clear_sky=past.covariates.clear_sky is not None)
    choices: dict[str, list[Any]] = {
        "harmonics": [*dict.fromkeys(min(count, past.per_day // 2) for count in _HARMONICS)],
        "yearly": [False, True] if blank.year is not None and not outside else [False],
        "weekly": [0] if past.weather_driven else [0, 1, 2][: 1 + (days > 7) + (days > 28)],
        "temperature": [False, True] if has_air and not outside else [False],
        "memory_days": [*_MEMORIES_DAYS[: 1 if past.weather_driven else None]],
    }
    for name, options in choices.items():
        tried = [replace(terms, **{name: option}) for option in options]
        terms = min(tried, key=score) if len(tried) > 1 else tried[0]
    return _roll(replace(blank, terms=terms), recent, days - 1)


def _fit_year(past: SeriesHistory) -> Floats | None:
    earlier = slice(0, max(len(past.means) - _VALIDATION_DAYS * past.per_day, 0))
    days, values = past.covariates.clock_days[earlier], past.means[earlier]
    if len(days) < _YEAR_LEAST_DAYS * past.per_day:
        return None
    if len(np.unique(np.floor(days[~np.isnan(values)] % 365.25))) < _YEAR_LEAST_DAYS:
        return None
    return _YEAR.fit(days, values)


def _roll(baseline: Baseline, past: SeriesHistory, days: int) -> tuple[Baseline, Floats]:
    """The baseline fitted to all of `past`, and its last `days` days each predicted from those before it."""
    offset, features, priors = baseline.design(past.covariates)
    targets = past.means - offset
    known = ~np.isnan(targets)
    rows = np.where(known[:, None], np.column_stack([features, targets]), 0.0)
    rows = rows.reshape(-1, past.per_day, rows.shape[1])
    memory_days = baseline.terms.memory_days
    earlier = rows[: -days - 1] * np.exp(np.arange(-len(rows) + days + 1, 0) / memory_days / 2)[:, None, None]
    earlier = earlier.reshape(-1, rows.shape[2])
    normals = rows[-days - 1 :].transpose(0, 2, 1) @ rows[-days - 1 :]
    normals[0] += earlier.T @ earlier
    normals = fading_sums(normals, memory_days)
    solved: Any = np.linalg.solve(normals[:, :-1, :-1] + np.diag(past.per_day * priors), normals[:, :-1, -1:])
    said = features.reshape(len(rows), past.per_day, -1)[-days:] @ solved[:-1]
    return replace(baseline, coefficients=solved[-1, :, 0]), offset[-days * past.per_day :] + said.ravel()


def fading_sums(by_day: Floats, memory_days: float) -> Floats:
    """For each day, its row plus the earlier ones faded by their age."""
    sums, kept = by_day.copy(), np.exp(-1 / memory_days)
    for day in range(1, len(sums)):
        sums[day] += kept * sums[day - 1]
    return sums
