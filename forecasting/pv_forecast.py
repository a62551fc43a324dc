"""Forecasting PV output from the weather forecast, with a learnt roof model and its errors under similar skies."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.baseline import fading_sums
from forecasting.residuals import RECALLED_DAYS, ResidualModel, fit_nowcast, nowcast
from forecasting.roof import Plane, Roof, Sky
from forecasting.series_data import Covariates, Flags, Floats, Forecast, SeriesHistory
from forecasting.sky_errors import SkyErrors
from forecasting.snow import snowed_in

# A year and a month hold every place of the sun.
_KEPT_DAYS = 400
# Trees grow and panels are added, but last year's shade is all that is known of next month's.
_ROOF_MEMORY_DAYS = 120.0
# Dirt, and a weather model's bias, change with the season.
_BLEND_MEMORY_DAYS = 30.0
# The blend's first weights count as this many days of data.
_BLEND_PRIOR_DAYS = 0.3
# A forecast is often right about a cloud and wrong about its hour, so it is also read blurred over these spans.
_BLURS_H = (0.7, 3.0)
# What the roof's model misses at one time of day, such as a wall at dawn, is followed over this many days.
_BIAS_MEMORY_DAYS = 10.0
_BIAS_PRIOR_DAYS = 3.0
# A roof and its tables fit their own days more closely than other forecasters do, so their errors are widened more.
_WIDENING = 1.05
# Twilight has errors too, as if this share of the roof's best output were possible.
_LEAST_SCALE = 0.02
# A sky's errors change with the season. They fade over this many days, and are dropped once they hardly count.
_ERROR_MEMORY_DAYS = 40.0
_ERROR_DAYS = 150
# The size of errors at each time of day, which only ranks past days, is taken from this many.
_SPREAD_DAYS = 14


@dataclass(frozen=True)
class RoofFindings:
    """What has been learnt of a roof, for its owner to hold against the real one."""

    planes: tuple[Plane, ...]
    # Infinite if its inverter has not been seen to clip.
    clip_kw: float
    # The sun's bearing and height where it is most shaded.
    shade_deg: tuple[float, float] | None
    # The days that it was learnt from, and those left out for snow.
    days: int
    snowy_days: int


@dataclass(frozen=True, eq=False)
class Blend:
    """A weighted sum of what the roof makes under the forecast sky and under a clear one, and of a given forecast."""

    roof: Roof
    has_outside: bool
    per_day: int
    weights: Floats
    least_kw: float

    def terms(self, covariates: Covariates) -> Floats:
        """The clear sky's comes first."""
        skies = [_clear(covariates), *(_blurred(covariates, hours, self.per_day) for hours in _BLURS_H)]
        columns = list(self.roof.output_kw(_sky(covariates, skies)).reshape(len(skies), -1))
        if self.has_outside and covariates.outside is not None:
            columns.append(covariates.outside)
        return np.column_stack(columns)

    def at(self, covariates: Covariates) -> tuple[Floats, Floats]:
        """The expected output, NaN where a forecast is missing, and the scale of its errors."""
        terms = self.terms(covariates)
        return np.maximum(terms @ self.weights, 0.0), terms[:, 0] + self.least_kw


@dataclass(frozen=True, eq=False)
class PvForecaster:
    blend: Blend
    # For each period of the day from `end`, by what share of its scale the blend has lately been too low.
    bias: Floats
    sky_errors: SkyErrors
    residual_model: ResidualModel
    nowcast: Floats
    end: int
    findings: RoofFindings

    @classmethod
    def fit(cls, past: SeriesHistory, leads: int, outside: bool = False) -> "PvForecaster":
        """`past` is missing wherever the irradiance is, or an `outside` forecast that it is to lean on too."""
        per_day = past.per_day
        past = past.last(min(past.whole_days, _KEPT_DAYS) * per_day)
        ages_days = np.arange(len(past.means))[::-1] / per_day
        dark, snowy = past.covariates.dark, snowed_in(past)
        usable = ~dark & ~snowy & ~np.isnan(past.means)
        blend = _fit_blend(past, outside, usable, ages_days)
        days, snowy_days = (int(flags.reshape(-1, per_day).any(axis=1).sum()) for flags in (usable, snowy))

        shade = blend.roof.shade(_sky(past.covariates, [_clear(past.covariates)])[usable])
        findings = RoofFindings(blend.roof.planes, blend.roof.clip_kw, shade, days, snowy_days)

        past = past.last(_ERROR_DAYS * per_day)
        kept = slice(-len(past.means), None)
        dark, (expected, scale) = dark[kept], blend.at(past.covariates)
        biases = _biases(np.where(dark | snowy[kept], np.nan, (past.means - expected) / scale), per_day)
        expected = np.maximum(expected + scale * biases[:-1].ravel(), 0.0)
        residuals, openings = (np.where(dark, np.nan, (kw - expected) / scale) for kw in (past.means, past.openings))
        sky_errors = SkyErrors.fit(residuals, expected, scale, np.exp(-ages_days[kept] / _ERROR_MEMORY_DAYS))
        margins, rows = sky_errors.margins(expected, scale), np.arange(len(scale))
        spread = np.where(dark, 1e-9, scale * margins.spread)
        usual = spread.reshape(-1, per_day)[-_SPREAD_DAYS:].mean(axis=0)
        scores = margins.scores(residuals, rows), margins.scores(openings, rows)
        residual_model = ResidualModel.fit(*scores, dark, spread, usual, leads)
        first = fit_nowcast(residuals, openings, scale)
        return cls(blend, biases[-1], sky_errors, residual_model, first, past.end, findings)

    def forecast(self, past: SeriesHistory, opening: float, ahead: Covariates) -> Forecast:
        """NaN at the leads for which a forecast that it leans on is missing."""
        recent = past.last(RECALLED_DAYS * past.per_day)
        since, covariates = len(recent.means), recent.as_last_forecast().then(ahead)
        dark, (expected, scale) = covariates.dark, self.blend.at(covariates)
        slots = (past.end - self.end - since + np.arange(len(scale))) % past.per_day
        expected = np.maximum(expected + scale * self.bias[slots], 0.0)
        margins, rows, seen = self.sky_errors.margins(expected, scale), np.arange(len(scale)), slice(since + 1)
        fresh = np.where(dark[seen], np.nan, (np.append(recent.means, opening) - expected[seen]) / scale[seen])
        scores = margins.scores(fresh, rows[seen])
        errors = _WIDENING * self.residual_model.errors(self.end, past.end - self.end)
        residuals = margins.residuals(self.residual_model.expected(scores[:-1], scores[-1]) + errors, rows[since:])
        highest = np.where(dark[since:], 0.0, min(past.highest, self.blend.roof.clip_kw))
        paths = np.clip(expected[since:] + scale[since:] * residuals, 0.0, highest)
        mean = paths.mean(axis=0)
        if not np.isnan(opening):
            first = expected[since] + scale[since] * nowcast(self.nowcast, fresh)
            # The meter knows better than the calendar whether it is night now.
            mean[0] = np.clip(opening if dark[since] else first, 0.0, past.highest)
        return Forecast(mean, paths, errors, self.residual_model.totals)


def _clear(covariates: Covariates) -> Floats:
    assert covariates.clear_sky is not None
    return covariates.clear_sky


def _sky(covariates: Covariates, irradiances: list[Floats]) -> Sky:
    """The same periods under each of the irradiances, one after the other."""
    assert covariates.sun is not None
    air_c = np.full(len(covariates.sun), np.nan) if covariates.temperature_c is None else covariates.temperature_c
    count = len(irradiances)
    return Sky(np.concatenate([covariates.sun] * count), np.concatenate(irradiances), np.concatenate([air_c] * count))


def _blurred(covariates: Covariates, hours: float, per_day: int) -> Floats:
    """The clear sky, dimmed as the forecast is around each period. So an hour's row rises with the sun within it."""
    assert covariates.irradiance is not None
    assert covariates.clear_sky is not None
    width = hours * per_day / 24
    reach = int(np.ceil(2.5 * width))
    kernel, said = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2), ~np.isnan(covariates.irradiance)
    forecast, clear = (
        np.convolve(np.where(said, values, 0.0), kernel)[reach:-reach]
        for values in (covariates.irradiance, covariates.clear_sky)
    )
    return np.where(said, covariates.clear_sky * np.clip(forecast / (clear + 1e-6), 0.0, 1.3), np.nan)


def _biases(residuals: Floats, per_day: int) -> Floats:
    """For each day and one more, the recent mean of the residuals at each time of the days before it."""
    by_day = np.pad(residuals.reshape(-1, per_day), ((1, 0), (0, 0)), constant_values=np.nan)
    sums, counts = (
        fading_sums(values, _BIAS_MEMORY_DAYS) for values in (np.nan_to_num(by_day), 1.0 - np.isnan(by_day))
    )
    # What the whole day shares is weather, which says little of the next.
    shared = sums.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
    return (sums - shared * counts) / (counts + _BIAS_PRIOR_DAYS)


def _fit_blend(past: SeriesHistory, outside: bool, usable: Flags, ages_days: Floats) -> Blend:
    covariates, made_kw, ages_days = past.covariates, past.means[usable], ages_days[usable]
    sky = _sky(covariates, [_blurred(covariates, _BLURS_H[0], past.per_day)])[usable]
    roof = Roof.fit(sky, made_kw, np.exp(-ages_days / _ROOF_MEMORY_DAYS), 24 / past.per_day)
    blend = Blend(roof, outside, past.per_day, np.zeros(0), 0.0)
    terms = blend.terms(covariates)[usable]
    weights = np.exp(-ages_days / _BLEND_MEMORY_DAYS)
    first = np.append(0.0, np.full(terms.shape[1] - 1, 1 / (terms.shape[1] - 1)))
    gram = terms.T @ (weights[:, None] * terms)
    prior = _BLEND_PRIOR_DAYS * past.per_day / 2 * np.average(terms[:, -1] ** 2, weights=weights) + 1e-12
    fitted = np.linalg.solve(gram + prior * np.eye(len(first)), terms.T @ (weights * made_kw) + prior * first)
    return replace(blend, weights=fitted, least_kw=_LEAST_SCALE * float(terms[:, 0].max()) + 1e-9)
