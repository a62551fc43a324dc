"""The days on which panels lay under snow, and so say nothing of the roof."""

import numpy as np

from forecasting.series_data import Flags, SeriesHistory

# Under snow, panels make less than this share of what they usually do with such a sky. A wrong forecast seldom does it.
_COVERED_SHARE = 0.2
# Snow lies only if the air has been forecast this cold, on that day or the one before.
_SNOW_C = 2.0


def snowed_in(past: SeriesHistory) -> Flags:
    """For each period of whole days. Without a temperature, a day needs only to have made next to nothing."""
    covariates, per_day = past.covariates, past.per_day
    promised = covariates.irradiance if covariates.irradiance is not None else covariates.outside
    if promised is None or covariates.clear_sky is None:
        return np.zeros(len(past.means), bool)
    # The history may begin at noon, and a day must run from one night to the next.
    midnight = int(covariates.clear_sky.reshape(-1, per_day).sum(axis=0).argmax()) + per_day // 2
    days = (np.arange(len(past.means)) - midnight % per_day) // per_day + 1
    known = ~np.isnan(past.means + promised)
    made, light = (np.bincount(days, np.where(known, values, 0.0)) for values in (past.means, promised))
    covered = made * light.sum() < _COVERED_SHARE * made.sum() * light
    if covariates.temperature_c is not None:
        cold = np.bincount(days, covariates.temperature_c <= _SNOW_C) > 0
        covered &= cold | np.append(False, cold[:-1])
    return covered[days] & (covariates.clear_sky > 0)
