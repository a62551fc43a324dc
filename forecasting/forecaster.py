"""Choosing and fitting the best forecaster that one series' history supports."""

from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from forecasting.daylight import follows_the_sun
from forecasting.naive import Naive
from forecasting.pv_forecast import PvForecaster, RoofFindings
from forecasting.residuals import RECALLED_DAYS
from forecasting.seasonal import Seasonal
from forecasting.series_data import Covariates, Floats, Forecast, SeriesHistory

# Fewer days than this make a worse baseline than their plain mean does.
_LEAST_DAYS = 4
# A value is an outlier when it lies this many times the usual range outside that range.
_OUTLYING = 3.0
# The usual range leaves out this share at each end, of this many days.
_RARE_SHARE = 0.02
_RANGE_DAYS = 28
# A forecaster is fitted to the very days whose errors it repeats. Tomorrow's are about this much larger.
_WIDENING = 1.05
_SKY, _BOTH = ("irradiance",), ("irradiance", "outside")


class Forecaster(Protocol):
    def forecast(self, past: SeriesHistory, opening: float, ahead: Covariates) -> Forecast:
        """The periods from `past.end` on, which `ahead` describes. `opening` is the reading now, or NaN."""


def fit(past: SeriesHistory, leads: int) -> Forecaster:
    """A forecaster for `leads` periods ahead."""
    if not _is_enough(past.means, past):
        return Naive()
    past = _without_outliers(past)
    if not _is_spiky(past):
        return WidenedForecaster(_fit(past, leads))
    return WidenedForecaster(
        FourthRootForecaster(_fit(_compress(past), leads), 4 * float(np.nanmean(np.abs(past.means))) ** 0.75)
    )


def _fit(past: SeriesHistory, leads: int) -> Forecaster:
    """Each forecaster that leans on more takes over from the last, wherever it has all that it needs."""
    covariates, made = past.covariates, cast(Forecaster, Seasonal.fit(past, leads))
    has_sky = (
        covariates.sun is not None
        and covariates.irradiance is not None
        and follows_the_sun(past.last(30 * past.per_day))
    )
    if has_sky:
        lit = _where_given(past, "irradiance")
        made = CovariateForecaster(made, PvForecaster.fit(lit, leads) if _has_seen_sun(lit) else Naive(), _SKY)
    if covariates.outside is not None:
        told = _where_given(past, "outside")
        made = CovariateForecaster(
            made, Seasonal.fit(told, leads, outside=True) if _is_enough(told.means, past) else Naive()
        )
        if has_sky and _has_seen_sun(both := _where_given(told, "irradiance")):
            made = CovariateForecaster(made, PvForecaster.fit(both, leads, outside=True), _BOTH)
    return made


def roof_findings(forecaster: Forecaster) -> RoofFindings | None:
    """None unless it has learnt a roof."""
    if isinstance(forecaster, WidenedForecaster):
        return roof_findings(forecaster.inner)
    if isinstance(forecaster, CovariateForecaster):
        return roof_findings(forecaster.alone) or roof_findings(forecaster.informed)
    return forecaster.findings if isinstance(forecaster, PvForecaster) else None


def _where_given(past: SeriesHistory, guide: str) -> SeriesHistory:
    return replace(past, means=np.where(np.isnan(getattr(past.covariates, guide)), np.nan, past.means))


def _has_seen_sun(past: SeriesHistory) -> bool:
    recent = past.last(min(past.whole_days, 4 * _RANGE_DAYS) * past.per_day)
    made = (recent.means > 0) & ~recent.covariates.dark
    return _is_enough(past.means, past) and int(made.sum()) >= past.per_day


def _is_enough(values: Floats, past: SeriesHistory) -> bool:
    recent = replace(past, means=values).last(4 * _RANGE_DAYS * past.per_day)
    return recent.whole_days >= _LEAST_DAYS and int(np.isfinite(recent.means).sum()) >= 2 * past.per_day


def _without_outliers(past: SeriesHistory) -> SeriesHistory:
    """A wild reading is cut back and not dropped, since it may be a real and rare load."""
    known = past.means[~np.isnan(past.means)]
    low, high = np.quantile(known[-_RANGE_DAYS * past.per_day :], [_RARE_SHARE, 1 - _RARE_SHARE])
    ever_low, ever_high = np.quantile(known, [_RARE_SHARE, 1 - _RARE_SHARE])
    low, high = min(low, ever_low), max(high, ever_high)
    reach = _OUTLYING * max(high - low, abs(high))
    if not reach:
        return past
    means, openings = (np.clip(values, low - reach, high + reach) for values in (past.means, past.openings))
    return replace(past, means=means, openings=openings)


def _is_spiky(past: SeriesHistory) -> bool:
    """Whether its roots lie more evenly about each time of day's mean than its values do, as a home's load does."""
    if past.weather_driven or past.lowest != 0:
        return False
    days = past.last(min(past.whole_days, _RANGE_DAYS) * past.per_day).means.reshape(-1, past.per_day)

    def lopsidedness(values: Floats) -> float:
        offsets = np.nan_to_num(values - np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1))
        return abs(np.mean(offsets**3)) / (np.mean(offsets**2) ** 1.5 + 1e-30)

    return lopsidedness(_root(days)) < lopsidedness(days)


def _root(values: Floats) -> Floats:
    return np.sqrt(np.sqrt(np.maximum(values, 0.0)))


def _compress_covariates(covariates: Covariates) -> Covariates:
    if covariates.outside is None:
        return covariates
    half = np.nan if covariates.outside_width is None else covariates.outside_width / 2
    width = _root(covariates.outside + half) - _root(covariates.outside - half)
    return replace(covariates, outside=_root(covariates.outside), outside_width=width)


def _compress(past: SeriesHistory) -> SeriesHistory:
    means, openings, covariates = _root(past.means), _root(past.openings), _compress_covariates(past.covariates)
    return replace(past, means=means, openings=openings, covariates=covariates, lowest=0.0, highest=past.highest**0.25)


@dataclass(frozen=True)
class WidenedForecaster:
    """Spreads the paths a little further about their mean."""

    inner: Forecaster

    def forecast(self, past: SeriesHistory, opening: float, ahead: Covariates) -> Forecast:
        made = self.inner.forecast(past, opening, ahead)
        paths = made.paths + (_WIDENING - 1) * (made.paths - made.paths.mean(axis=0))
        return replace(made, paths=np.clip(paths, past.lowest, past.highest))


@dataclass(frozen=True)
class FourthRootForecaster:
    """Works on fourth roots, so that one evening's oven does not lift the next fortnight's baseline."""

    inner: Forecaster
    # A surprise in the root counts for about this much in the series' own unit.
    slope: float

    def forecast(self, past: SeriesHistory, opening: float, ahead: Covariates) -> Forecast:
        recent = _compress(past.last(RECALLED_DAYS * past.per_day))
        made = self.inner.forecast(recent, float(_root(np.array(opening))), _compress_covariates(ahead))
        paths = np.square(np.square(made.paths))
        mean = paths.mean(axis=0)
        if not np.isnan(opening):
            mean[0] = made.mean[0] ** 4 if opening >= 0 else opening
        return Forecast(mean, paths, made.ranks, made.totals * self.slope)


@dataclass(frozen=True)
class CovariateForecaster:
    """Leans on the covariates that it `needs` for the periods that they cover, and does without for the rest."""

    alone: Forecaster
    informed: Forecaster
    needs: tuple[str, ...] = ("outside",)

    def forecast(self, past: SeriesHistory, opening: float, ahead: Covariates) -> Forecast:
        given = [getattr(ahead, guide) for guide in self.needs]
        covered = np.zeros(0, bool) if any(values is None for values in given) else ~np.isnan(np.sum(given, axis=0))
        if not covered.any():
            return self.alone.forecast(past, opening, ahead)
        informed = self.informed.forecast(past, opening, ahead)
        if covered.all():
            return informed
        alone, rows = self.alone.forecast(past, opening, ahead), len(informed.paths)
        return Forecast(
            np.where(covered, informed.mean, alone.mean),
            np.where(covered, informed.paths, np.resize(alone.paths, (rows, len(covered)))),
            np.where(covered, informed.ranks, np.resize(alone.ranks, (rows, len(covered)))),
            informed.totals,
        )
