"""When a series that follows the sun is dark."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.series_data import Flags, SeriesHistory

# A time of day that has shown nothing for this many days is night.
_NIGHT_DAYS = 7
# Meters show this share of the peak at night, from the inverter's own use and from noise.
_NOTHING_SHARE = 0.005
# A series that is dark for this share of the day is like the sun.
_SUNLIKE_SHARE = 0.2
# Panels make less than this share of their energy while the sun is down; a turbine makes far more.
_TWILIGHT_SHARE = 0.05


def learnt_night(past: SeriesHistory) -> Flags:
    """From whole days: for each, the periods that showed nothing on it or in the days before it."""
    by_day = np.nan_to_num(past.means, nan=-np.inf).reshape(-1, past.per_day)
    padded = np.concatenate([np.full((_NIGHT_DAYS - 1, past.per_day), -np.inf), by_day])
    most = sliding_window_view(padded, _NIGHT_DAYS, axis=0).max(axis=-1)
    noise = _NOTHING_SHARE * np.maximum(most.max(axis=1, keepdims=True), 0.0) * past.weather_driven
    return (most > -np.inf) & (most <= noise) & (past.lowest == 0)


def has_nights(past: SeriesHistory) -> bool:
    """Whether its last days were dark at the same times, as the sun's are."""
    days = min(past.whole_days, _NIGHT_DAYS)
    return days > 1 and bool(learnt_night(past.last(days * past.per_day))[-1].mean() > _SUNLIKE_SHARE)


def follows_the_sun(past: SeriesHistory) -> bool:
    """Whether the history agrees with its clear sky, as a turbine's or a wrong location's does not."""
    if past.covariates.clear_sky is None:
        return False
    made = np.maximum(np.nan_to_num(past.means), 0.0)
    return bool(made[past.covariates.clear_sky == 0].sum() <= _TWILIGHT_SHARE * made.sum())
