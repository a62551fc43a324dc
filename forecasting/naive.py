"""The forecaster for the first days, before there is enough to fit."""

import numpy as np

from forecasting.daylight import follows_the_sun
from forecasting.scenarios import TOTALS_A_DAY, noise_paths
from forecasting.series_data import Covariates, Floats, Forecast, SeriesHistory

_DAYS = 7
# A departure from the usual is taken to fade over a few hours, as weather does.
_FADE_DAYS = 3 / 24
# Errors are taken to be this share of the values.
_SPREAD_SHARE = 0.5
# Panels that have not been seen yet are taken to make this share of their rating in full sun.
_USUAL_YIELD = 0.5
# The guess counts as this many days of data.
_GUESS_DAYS = 0.5
# Panels make about this share of their rating for each kW/m². That guess counts as two hours of full sun.
_PERFORMANCE_RATIO = 0.85
_GUESS_SUN_DAYS = 2 / 24


class Naive:
    """The present reading fades into an outside forecast, the same time on earlier days, or a guess."""

    def forecast(self, past: SeriesHistory, opening: float, ahead: Covariates) -> Forecast:
        past, leads = past.last(_DAYS * past.per_day), np.arange(len(ahead.clock_days))
        seen = np.append(past.means, opening)
        seen = seen[~np.isnan(seen)] if not np.isnan(seen).all() else np.zeros(1)
        earlier = len(past.means) + leads % past.per_day - past.per_day * np.arange(1, _DAYS + 1)[:, None]
        days = np.append(past.means, np.nan)[np.maximum(earlier, -1)]
        counts, most = np.count_nonzero(~np.isnan(days), axis=0), np.nan_to_num(days).max(axis=0)
        sun = _sun_guess(past, opening, ahead)
        guess = seen.mean() if sun is None else sun
        usual = (np.nansum(days, axis=0) + _GUESS_DAYS * guess) / (counts + _GUESS_DAYS)
        if sun is not None and ahead.irradiance is not None and past.covariates.irradiance is not None:
            lit = _size(past) * np.maximum(ahead.irradiance, 0.0)
            usual = np.where(np.isnan(lit), usual, lit)
        if ahead.outside is not None:
            usual = np.where(np.isnan(ahead.outside), usual, ahead.outside)
        highest = np.full(len(leads), past.highest)
        if sun is not None:
            dark = (sun == 0) if past.covariates.clear_sky is not None else np.where(counts, most <= 0, sun == 0)
            if ahead.outside is not None and past.covariates.clear_sky is None:
                # Someone's forecast knows better than a guess when the sun is up.
                dark &= ~(ahead.outside > 0)
            usual[dark] = highest[dark] = 0.0

        kept = np.exp(-leads / (_FADE_DAYS * past.per_day))
        mean = np.clip(usual + kept * np.nan_to_num(opening - usual[0]), past.lowest, highest)
        spread = seen.std() if past.lowest < 0 < seen.std() else _SPREAD_SHARE * np.abs(mean)
        noise = noise_paths(past.end, len(leads), past.per_day)
        paths = np.clip(mean + spread * np.sqrt(1 - kept**2 * ~np.isnan(opening)) * noise, past.lowest, highest)
        mean[0] = mean[0] if np.isnan(opening) else np.clip(opening, past.lowest, past.highest)
        return Forecast(mean, paths, noise, np.empty((0, TOTALS_A_DAY)))


def _size(past: SeriesHistory) -> float:
    """What the panels have made of a full sun's worth of forecast light, with their rating as the first guess."""
    assert past.covariates.irradiance is not None
    known = ~np.isnan(past.means + past.covariates.irradiance)
    made, light = past.means[known].sum(), past.covariates.irradiance[known].sum()
    if past.highest == np.inf:
        return float(made / light) if light > 0 else 0.0
    guessed = _GUESS_SUN_DAYS * past.per_day
    return float((made + guessed * _PERFORMANCE_RATIO * past.highest) / (light + guessed))


def _sun_guess(past: SeriesHistory, opening: float, ahead: Covariates) -> Floats | None:
    """A plausible output for panels, unless the series has shown that it is something else."""
    if not past.weather_driven:
        return None
    covariates = past.covariates.then(ahead)
    # Without a location the sun is up from six to six, and may be up from four to ten.
    hours = covariates.clock_days % 1 * 24 + 12 / past.per_day
    shape = np.maximum(np.sin((hours - 6) * np.pi / 12), 0.0) if covariates.clear_sky is None else covariates.clear_sky
    possible = np.where((hours > 4) & (hours < 22), 1.0, 0.0) if covariates.clear_sky is None else shape
    seen = np.append(past.means, opening)
    if not follows_the_sun(SeriesHistory(seen, seen, Covariates(hours, possible[: len(seen)]), 0, past.per_day)):
        return None
    size = _USUAL_YIELD * past.highest if past.highest < np.inf else np.nan_to_num(seen).max()
    return size * shape[len(past.means) :]
