"""One series' forecast: the baseline, plus autoregression on its residuals, within physical limits."""

import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forecasting.autoregression import fit_leads, lag_features
from forecasting.baseline import Baseline, fit_baseline
from forecasting.past import Floats, Forecast, Past

# Two days of residuals are the least that a regression can learn from.
_LEAST_DAYS = 3
# Past errors are drawn from this many days: enough to hold the rare ones, and still much the same season.
_ERROR_DAYS = 60
# With no model, a departure from the usual is taken to fade over a few hours, as weather does.
_FADE_DAYS = 3 / 24
# With no model, errors are taken to be this share of the values seen.
_UNKNOWN_SPREAD = 0.5


class Forecaster(Protocol):
    def forecast(self, past: Past, opening: float, clock_days: Floats) -> Forecast:
        """The periods from `past.end` on, which start at `clock_days`. `opening` is the reading now, or NaN."""


def fit(past: Past, leads: int) -> Forecaster:
    """The best forecaster that the history supports, for `leads` periods ahead."""
    if past.whole_days < _LEAST_DAYS or np.count_nonzero(~np.isnan(past.means)) < 2 * past.per_day:
        return Naive()
    baseline, hindcast = fit_baseline(past)
    size = len(hindcast.expected)
    residuals, openings = (
        (values[-size:] - hindcast.expected) / hindcast.spread for values in (past.means, past.openings)
    )
    features = lag_features(residuals, np.append(openings, np.nan), past.per_day)
    # Weighting by the spread minimises the error in the series' own unit, so nights count for little.
    coefficients = fit_leads(features, residuals, hindcast.spread**2, leads)
    return Seasonal(baseline, coefficients, residuals, features, past.end)


@dataclass(frozen=True, eq=False)
class Seasonal:
    baseline: Baseline
    coefficients: Floats
    # The training residuals, in units of their spread, and each one's features. They stop at `end`.
    residuals: Floats
    features: Floats
    end: int

    def forecast(self, past: Past, opening: float, clock_days: Floats) -> Forecast:
        since = int(np.clip(past.end - self.end, 0, len(past.means)))
        recent = slice(len(past.means) - since, None)
        slots = (past.end - self.end + np.arange(-since, len(clock_days))) % past.per_day
        night, spread = self.baseline.night[slots], self.baseline.spread[slots]
        expected = self.baseline.at(np.append(past.clock_days[recent], clock_days))
        expected = np.where(night, 0.0, np.clip(expected, past.lowest, past.highest))
        fresh = (np.append(past.means[recent], opening) - expected[: since + 1]) / spread[: since + 1]

        # The longest lag is under two days.
        residuals = np.append(self.residuals, fresh[:-1])[-2 * past.per_day :]
        features = lag_features(residuals, np.append(residuals, fresh[-1]), past.per_day)[-1]
        lowest, highest = np.full(len(clock_days), past.lowest), np.where(night[since:], 0.0, past.highest)
        # The meter knows better than the calendar whether it is night now.
        highest[0] = past.highest if opening > 0 else highest[0]
        spread = spread[since:]
        mean = np.clip(expected[since:] + spread * (features @ self.coefficients), lowest, highest)
        return Forecast(mean, spread * self._errors(past), spread, lowest, highest, past.per_day)

    def _errors(self, past: Past) -> Floats:
        leads = self.coefficients.shape[1]
        newest = len(self.residuals) - leads
        newest -= (newest - len(self.residuals) - (past.end - self.end)) % past.per_day
        origins = np.arange(newest, -1, -past.per_day)[:_ERROR_DAYS]
        outcomes = self.residuals[origins[:, None] + np.arange(leads)]
        return np.asarray(outcomes - self.features[origins] @ self.coefficients)


class Naive:
    """For the first days: the present reading fades into the same time on earlier days, or the mean so far."""

    def forecast(self, past: Past, opening: float, clock_days: Floats) -> Forecast:
        leads = np.arange(len(clock_days))
        seen = np.append(past.means, opening)
        seen = seen[~np.isnan(seen)] if not np.isnan(seen).all() else np.zeros(1)
        days = np.append(np.full(_LEAST_DAYS * past.per_day, np.nan), past.means)[-_LEAST_DAYS * past.per_day :]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mean of empty slice")
            usual = np.nanmean(days.reshape(-1, past.per_day), axis=0)[leads % past.per_day]
        usual = np.nan_to_num(usual, nan=seen.mean())
        kept = np.exp(-leads / (_FADE_DAYS * past.per_day))
        lowest, highest = np.full(len(leads), past.lowest), np.full(len(leads), past.highest)
        mean = np.clip(usual + kept * np.nan_to_num(opening - usual[0]), lowest, highest)
        spread = (seen.std() if past.lowest < 0 < seen.std() else _UNKNOWN_SPREAD * np.abs(mean)) * np.sqrt(1 - kept**2)
        return Forecast(mean, np.empty((0, len(leads))), spread, lowest, highest, past.per_day)
