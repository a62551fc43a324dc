"""An autoregression on a series' residuals (as normal scores), and the errors that it made on past days."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.autoregression import doubling_lags, fit_leads, lag_means
from forecasting.scenarios import TOTALS_A_DAY, noise_paths
from forecasting.series_data import Flags, Floats, Indices

# Past errors are drawn from this many days: enough to hold the rare ones, and still much the same season.
ERROR_DAYS = 90
# With fewer, correlated noise stands in for them.
_LEAST_ERROR_DAYS = 10
# A past error with a larger share of its periods missing is not used.
_MOST_MISSING = 0.25
# Prior evidence, in rows, that a coefficient is zero. Neighbouring rows repeat each other, so this is
# only a few days' worth; it keeps long leads and young models close to the baseline.
_PRIOR_ROWS = 200.0
# The lags reach at least this far back, and so less than twice as far: all that a forecast reads of the past.
_LAG_DAYS = 1
RECALLED_DAYS = 2 * _LAG_DAYS


@dataclass(frozen=True, eq=False)
class ResidualModel:
    per_day: int
    coefficients: Floats
    # The training periods' scores, infinite in the dark, and the features with which each began.
    scores: Floats
    features: Floats
    # As `Forecast.totals`.
    totals: Floats

    @classmethod
    def fit(
        cls, scores: Floats, openings: Floats, dark: Flags, spread: Floats, usual: Floats, leads: int
    ) -> "ResidualModel":
        """From whole days. `spread` is the size of a score in each period, and `usual` in each of a day like today."""
        per_day = len(usual)
        features = _features(scores, openings, np.arange(len(scores)), per_day)
        # Weighting by the spread makes dawn count for little.
        coefficients = fit_leads(features, scores, spread, np.full((leads, features.shape[1]), _PRIOR_ROWS))
        # In the dark nothing is missing: there is nothing to be wrong about.
        fitted = cls(per_day, coefficients, np.where(dark, np.inf, scores), features, np.zeros(0))
        return replace(fitted, totals=fitted._totals(usual))

    def expected(self, scores: Floats, opening: float) -> Floats:
        """The score at each lead, after these scores and that of the opening reading."""
        return _features(scores, np.array([opening]), np.array([len(scores)]), self.per_day)[0] @ self.coefficients

    def errors(self, end: int, elapsed: int) -> Floats:
        """A row for each past day, for a forecast made `elapsed` periods after period `end`, where training stopped."""
        per_day, leads = self.per_day, self.coefficients.shape[1]
        if not len(self.totals):
            # What the regression leaves unexplained of a score's variance of one.
            explained = np.mean((self.features[-_LEAST_ERROR_DAYS * per_day :] @ self.coefficients) ** 2, axis=0)
            return np.sqrt(np.maximum(1 - explained, 0.1)) * noise_paths(end + elapsed, leads, per_day)
        errors = _lit(self._raw_errors(elapsed))
        known = np.isfinite(errors)
        errors = np.where(known, errors, 0.0)
        return np.where(known, errors - errors.sum(axis=0) / np.maximum(known.sum(axis=0), 1), 0.0)

    def _origins(self, elapsed: int) -> Indices:
        """The same time on past days, latest first. Each is followed by a horizon, whatever the time of day."""
        per_day, leads = self.per_day, self.coefficients.shape[1]
        latest = len(self.scores) - per_day * (1 + -(-leads // per_day))
        return np.arange(latest, -1, -per_day)[:ERROR_DAYS] + elapsed % per_day

    def _raw_errors(self, elapsed: int) -> Floats:
        origins = self._origins(elapsed)
        outcomes = self.scores[origins[:, None] + np.arange(self.coefficients.shape[1])]
        return outcomes - self.features[origins] @ self.coefficients

    def _totals(self, usual: Floats) -> Floats:
        per_day, leads = self.per_day, self.coefficients.shape[1]
        columns, missing = [], 0.0
        for start in (part * per_day // TOTALS_A_DAY for part in range(TOTALS_A_DAY)):
            errors = self._raw_errors(start)
            columns.append(np.nan_to_num(errors, posinf=0.0) @ usual[(start + np.arange(leads)) % per_day])
            missing = missing + np.isnan(errors).mean(axis=1) / TOTALS_A_DAY
        usable = np.asarray(missing <= _MOST_MISSING)
        totals = np.where(usable[:, None], np.column_stack(columns), np.nan)
        return totals if usable.sum() >= _LEAST_ERROR_DAYS else totals[:0]


def _lit(errors: Floats) -> Floats:
    """Each dark period has the error of its row's nearest lit one. In spring, today's dawn was dark on past days."""
    dark = np.isinf(errors)
    if not dark.any():
        return errors
    leads = np.arange(count := errors.shape[1])
    before = np.maximum.accumulate(np.where(dark, -count, leads), axis=1)
    after = np.minimum.accumulate(np.where(dark, 2 * count, leads)[:, ::-1], axis=1)[:, ::-1]
    nearest = np.where(leads - before < after - leads, before, after)
    return np.take_along_axis(errors, nearest.clip(0, count - 1), axis=1)


def _features(scores: Floats, openings: Floats, origins: Indices, per_day: int) -> Floats:
    means = lag_means(scores, doubling_lags(_LAG_DAYS * per_day), origins)
    return np.column_stack([np.where(np.isnan(openings), means[:, 0], openings), means])


def fit_nowcast(residuals: Floats, openings: Floats, spread: Floats) -> Floats:
    """The weights with which the opening reading's residual and the last period's give the first period's."""
    firsts = _firsts(openings, np.append(np.nan, residuals[:-1]))
    return fit_leads(firsts, residuals, spread**2, np.array([[1e-3, 1.0]]))[:, 0]


def nowcast(weights: Floats, residuals: Floats) -> float:
    """The first period's residual. The last of `residuals` is the opening reading's."""
    return float((_firsts(residuals[-1:], residuals[-2:-1]) @ weights)[0])


def _firsts(openings: Floats, lasts: Floats) -> Floats:
    lasts = np.where(np.isnan(lasts), 0.0, lasts)
    return np.column_stack([np.where(np.isnan(openings), lasts, openings), lasts])
