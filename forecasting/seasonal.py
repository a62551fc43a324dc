"""The fitted forecaster: a baseline, plus autoregression on the normal scores of its residuals."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.autoregression import doubling_lags, fit_leads, lag_means
from forecasting.baseline import Baseline, fit_baseline
from forecasting.daylight import follows_the_sun, has_nights, learnt_night
from forecasting.margins import Margins, usual_spread
from forecasting.past import Flags, Floats, Forecast, Guides, Indices, Past
from forecasting.scenarios import TOTALS_A_DAY, noise_paths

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
class Seasonal:
    """`spread` and `night` have an entry for each period of the day from `end`, where the training data stops."""

    baseline: Baseline
    spread: Floats
    night: Flags
    margins: Margins
    coefficients: Floats
    # The first period's residual, from the opening reading's and the last period's.
    nowcast: Floats
    # The training periods' scores, and the features with which each began.
    scores: Floats
    features: Floats
    end: int
    # The local time at `end`, if the series keeps the sun's time.
    steady_days: float | None
    # The usual width of an outside forecast at each time of day, if a wider one has meant larger errors.
    usual_width: Floats | None = None
    totals: Floats | None = None

    @classmethod
    def fit(cls, past: Past, leads: int, outside: bool = False) -> "Seasonal":
        per_day = past.per_day
        past = past.last(past.whole_days * per_day)
        guides = past.guides if follows_the_sun(past.last(30 * per_day)) else replace(past.guides, clear_sky=None)
        night, steady_days = learnt_night(past.last(200 * per_day)), None
        if guides.clear_sky is not None or has_nights(past):
            # The sun keeps its own time, which no clock change moves.
            steady_days = float(guides.clock_days[-1]) + 1 / per_day
            guides = replace(guides, clock_days=steady_days + np.arange(-len(past.means), 0) / per_day)
        baseline, said = fit_baseline(replace(past, guides=guides), outside)
        past, guides = past.last(len(said)), guides[-len(said) :]
        if guides.clear_sky is not None:
            night = np.zeros_like(night)
        dark = night[-len(said) // per_day - 1 : -1].ravel() if guides.clear_sky is None else guides.clear_sky == 0
        expected = np.clip(said, past.lowest, past.highest)
        misses, opening_misses = (np.where(dark, np.nan, values - expected) for values in (past.means, past.openings))

        spreads = usual_spread(misses.reshape(-1, per_day))
        usual_width = _telling_width(guides, misses / spreads.ravel(), per_day) if outside else None
        slots = np.arange(len(said)) % per_day
        spread = spreads.ravel() * _widening(guides, usual_width, slots)
        residuals, openings = misses / spread, opening_misses / spread
        margins = Margins.of(residuals.reshape(-1, per_day))
        scores = margins.scores(residuals, slots)
        features = _features(scores, margins.scores(openings, slots), np.arange(len(said)), per_day)
        # Weighting by the spread makes dawn count for little.
        coefficients = fit_leads(features, scores, spread, np.full((leads, features.shape[1]), _PRIOR_ROWS))
        firsts = _firsts(openings, np.append(np.nan, residuals[:-1]))
        nowcast = fit_leads(firsts, residuals, spread**2, np.array([[1e-3, 1.0]]))[:, 0]
        # In the dark nothing is missing: there is nothing to be wrong about.
        scores = np.where(dark & ~np.isnan(past.means), np.inf, scores)
        fitted = cls(
            baseline, spreads[-1], night[-1], margins, coefficients, nowcast, scores, features, past.end, steady_days
        )
        return replace(fitted, usual_width=usual_width, totals=fitted._totals())

    def forecast(self, past: Past, opening: float, ahead: Guides) -> Forecast:
        """NaN at the leads for which it leans on an outside forecast that is missing."""
        per_day, elapsed = past.per_day, past.end - self.end
        recent = past.last(min(max(elapsed, 1), RECALLED_DAYS * per_day))
        since, guides = len(recent.means), recent.guides.then(ahead)
        offsets = elapsed + np.arange(-since, len(ahead.clock_days))
        if self.steady_days is not None:
            guides = replace(guides, clock_days=self.steady_days + offsets / per_day)
        slots = offsets % per_day
        sunlit = self.baseline.terms.clear_sky
        dark: Flags = np.equal(guides.clear_sky, 0) if sunlit and guides.clear_sky is not None else self.night[slots]
        expected = np.clip(self.baseline.at(guides), past.lowest, past.highest)
        spread = self.spread[slots] * _widening(guides, self.usual_width, slots)
        seen = slice(since + 1)
        fresh = np.where(dark[seen], np.nan, (np.append(recent.means, opening) - expected[seen]) / spread[seen])

        fresh_scores = self.margins.scores(fresh, slots[seen])
        trained = self.scores[-RECALLED_DAYS * per_day : len(self.scores) - (elapsed < 1)]
        scores = np.concatenate([np.where(np.isinf(trained), np.nan, trained), fresh_scores[:-1]])
        features = _features(scores, fresh_scores[-1:], np.array([len(scores)]), per_day)[0]
        errors = self._errors(elapsed)
        expected, spread, slots = expected[since:], spread[since:], slots[since:]
        highest = np.where(dark[since:], 0.0, past.highest)
        paths = expected + spread * self.margins.residuals(features @ self.coefficients + errors, slots)
        paths = np.clip(paths, past.lowest, highest)
        mean = paths.mean(axis=0)
        if not np.isnan(opening):
            first = expected[0] + spread[0] * (_firsts(fresh[-1:], fresh[-2:-1]) @ self.nowcast)[0]
            # The meter knows better than the calendar whether it is night now.
            mean[0] = np.clip(opening if dark[since] else first, past.lowest, past.highest)
        assert self.totals is not None
        return Forecast(mean, paths, errors, self.totals)

    def _origins(self, elapsed: int) -> Indices:
        """The same time on past days, latest first. Each is followed by a horizon, whatever the time of day."""
        per_day, leads = len(self.spread), self.coefficients.shape[1]
        latest = len(self.scores) - per_day * (1 + -(-leads // per_day))
        return np.arange(latest, -1, -per_day)[:ERROR_DAYS] + elapsed % per_day

    def _raw_errors(self, elapsed: int) -> Floats:
        origins = self._origins(elapsed)
        outcomes = self.scores[origins[:, None] + np.arange(self.coefficients.shape[1])]
        return outcomes - self.features[origins] @ self.coefficients

    def _errors(self, elapsed: int) -> Floats:
        per_day, leads = len(self.spread), self.coefficients.shape[1]
        assert self.totals is not None
        if not len(self.totals):
            # What the regression leaves unexplained of a score's variance of one.
            explained = np.mean((self.features[-_LEAST_ERROR_DAYS * per_day :] @ self.coefficients) ** 2, axis=0)
            return np.sqrt(np.maximum(1 - explained, 0.1)) * noise_paths(self.end + elapsed, leads, per_day)
        errors = self._raw_errors(elapsed)
        known = np.isfinite(errors)
        errors = np.where(known, errors, 0.0)
        return np.where(known, errors - errors.sum(axis=0) / np.maximum(known.sum(axis=0), 1), 0.0)

    def _totals(self) -> Floats:
        per_day, leads = len(self.spread), self.coefficients.shape[1]
        columns, missing = [], 0.0
        for start in (part * per_day // TOTALS_A_DAY for part in range(TOTALS_A_DAY)):
            errors = self._raw_errors(start)
            columns.append(np.nan_to_num(errors, posinf=0.0) @ self.spread[(start + np.arange(leads)) % per_day])
            missing = missing + np.isnan(errors).mean(axis=1) / TOTALS_A_DAY
        usable = np.asarray(missing <= _MOST_MISSING)
        totals = np.where(usable[:, None], np.column_stack(columns), np.nan)
        return totals if usable.sum() >= _LEAST_ERROR_DAYS else totals[:0]


def _features(scores: Floats, openings: Floats, origins: Indices, per_day: int) -> Floats:
    means = lag_means(scores, doubling_lags(_LAG_DAYS * per_day), origins)
    return np.column_stack([np.where(np.isnan(openings), means[:, 0], openings), means])


def _firsts(openings: Floats, lasts: Floats) -> Floats:
    lasts = np.where(np.isnan(lasts), 0.0, lasts)
    return np.column_stack([np.where(np.isnan(openings), lasts, openings), lasts])


def _widening(guides: Guides, usual_width: Floats | None, slots: Indices) -> Floats | float:
    """How much wider than usual errors are: most of their variance follows the outside forecast's own band."""
    if usual_width is None or guides.outside_width is None:
        return 1.0
    return np.sqrt(0.2 + 0.8 * np.nan_to_num(guides.outside_width / usual_width[slots], nan=1.0) ** 2)


def _telling_width(guides: Guides, residuals: Floats, per_day: int) -> Floats | None:
    if guides.outside_width is None:
        return None
    usual = usual_spread(guides.outside_width.reshape(-1, per_day))[-1]
    widening = _widening(guides, usual, np.arange(len(residuals)) % per_day)
    # The normal likelihood, with and without it.
    gain = np.nansum(residuals**2 * (1 - 1 / widening**2) - 2 * np.log(widening))
    return usual if gain > 0 else None
