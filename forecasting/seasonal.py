"""The fitted forecaster: a baseline, plus autoregression on the normal scores of its residuals."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.baseline import Baseline, fit_baseline
from forecasting.daylight import follows_the_sun, has_nights, learnt_night
from forecasting.margins import Margins, usual_spread
from forecasting.residuals import RECALLED_DAYS, ResidualModel, fit_nowcast, nowcast
from forecasting.series_data import Covariates, Flags, Floats, Forecast, Indices, SeriesHistory


@dataclass(frozen=True, eq=False)
class Seasonal:
    """`spread` and `night` have an entry for each period of the day from `end`, where the training data stops."""

    baseline: Baseline
    spread: Floats
    night: Flags
    margins: Margins
    residual_model: ResidualModel
    # The first period's residual, from the opening reading's and the last period's.
    nowcast: Floats
    end: int
    # The local time at `end`, if the series keeps the sun's time.
    steady_days: float | None
    # The usual width of an outside forecast at each time of day, if a wider one has meant larger errors.
    usual_width: Floats | None = None

    @classmethod
    def fit(cls, past: SeriesHistory, leads: int, outside: bool = False) -> "Seasonal":
        per_day = past.per_day
        past = past.last(past.whole_days * per_day)
        covariates = (
            past.covariates if follows_the_sun(past.last(30 * per_day)) else replace(past.covariates, clear_sky=None)
        )
        night, steady_days = learnt_night(past.last(200 * per_day)), None
        if covariates.clear_sky is not None or has_nights(past):
            # The sun keeps its own time, which no clock change moves.
            steady_days = float(covariates.clock_days[-1]) + 1 / per_day
            covariates = replace(covariates, clock_days=steady_days + np.arange(-len(past.means), 0) / per_day)
        baseline, said = fit_baseline(replace(past, covariates=covariates), outside)
        past, covariates = past.last(len(said)), covariates[-len(said) :]
        if covariates.clear_sky is not None:
            night = np.zeros_like(night)
        dark = (
            night[-len(said) // per_day - 1 : -1].ravel() if covariates.clear_sky is None else covariates.clear_sky == 0
        )
        expected = np.clip(said, past.lowest, past.highest)
        misses, opening_misses = (np.where(dark, np.nan, values - expected) for values in (past.means, past.openings))

        spreads = usual_spread(misses.reshape(-1, per_day))
        usual_width = _telling_width(covariates, misses / spreads.ravel(), per_day) if outside else None
        slots = np.arange(len(said)) % per_day
        spread = spreads.ravel() * _widening(covariates, usual_width, slots)
        residuals, openings = misses / spread, opening_misses / spread
        margins = Margins.of(residuals.reshape(-1, per_day))
        scores = margins.scores(residuals, slots), margins.scores(openings, slots)
        residual_model = ResidualModel.fit(*scores, dark & ~np.isnan(past.means), spread, spreads[-1], leads)
        first = fit_nowcast(residuals, openings, spread)
        return cls(baseline, spreads[-1], night[-1], margins, residual_model, first, past.end, steady_days, usual_width)

    def forecast(self, past: SeriesHistory, opening: float, ahead: Covariates) -> Forecast:
        """NaN at the leads for which it leans on an outside forecast that is missing."""
        per_day, elapsed = past.per_day, past.end - self.end
        recent = past.last(min(max(elapsed, 1), RECALLED_DAYS * per_day))
        since, covariates = len(recent.means), recent.covariates.then(ahead)
        offsets = elapsed + np.arange(-since, len(ahead.clock_days))
        if self.steady_days is not None:
            covariates = replace(covariates, clock_days=self.steady_days + offsets / per_day)
        slots = offsets % per_day
        follows_sun = self.baseline.terms.clear_sky
        dark: Flags = (
            np.equal(covariates.clear_sky, 0) if follows_sun and covariates.clear_sky is not None else self.night[slots]
        )
        expected = np.clip(self.baseline.at(covariates), past.lowest, past.highest)
        spread = self.spread[slots] * _widening(covariates, self.usual_width, slots)
        seen = slice(since + 1)
        fresh = np.where(dark[seen], np.nan, (np.append(recent.means, opening) - expected[seen]) / spread[seen])

        fresh_scores = self.margins.scores(fresh, slots[seen])
        trained = self.residual_model.scores[-RECALLED_DAYS * per_day : -1 if elapsed < 1 else None]
        scores = np.concatenate([np.where(np.isinf(trained), np.nan, trained), fresh_scores[:-1]])
        likeliest, errors = (
            self.residual_model.expected(scores, fresh_scores[-1]),
            self.residual_model.errors(self.end, elapsed),
        )
        expected, spread, slots = expected[since:], spread[since:], slots[since:]
        highest = np.where(dark[since:], 0.0, past.highest)
        paths = expected + spread * self.margins.residuals(likeliest + errors, slots)
        paths = np.clip(paths, past.lowest, highest)
        mean = paths.mean(axis=0)
        if not np.isnan(opening):
            first = expected[0] + spread[0] * nowcast(self.nowcast, fresh)
            # The meter knows better than the calendar whether it is night now.
            mean[0] = np.clip(opening if dark[since] else first, past.lowest, past.highest)
        return Forecast(mean, paths, errors, self.residual_model.totals)


def _widening(covariates: Covariates, usual_width: Floats | None, slots: Indices) -> Floats | float:
    """How much wider than usual errors are: most of their variance follows the outside forecast's own band."""
    if usual_width is None or covariates.outside_width is None:
        return 1.0
    return np.sqrt(0.2 + 0.8 * np.nan_to_num(covariates.outside_width / usual_width[slots], nan=1.0) ** 2)


def _telling_width(covariates: Covariates, residuals: Floats, per_day: int) -> Floats | None:
    if covariates.outside_width is None:
        return None
    usual = usual_spread(covariates.outside_width.reshape(-1, per_day))[-1]
    widening = _widening(covariates, usual, np.arange(len(residuals)) % per_day)
    # The normal likelihood, with and without it.
    gain = np.nansum(residuals**2 * (1 - 1 / widening**2) - 2 * np.log(widening))
    return usual if gain > 0 else None
