"""The local time and the sun's strength in each period, past and coming."""

import numpy as np

from controller.cycle.forecasts.history import kept_periods
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, Instants, wall_clock_ms
from forecasting.clear_sky import clear_sky, sun_direction
from forecasting.series_data import Covariates

# Periods are worked out this far beyond need, so that it happens only now and then.
_SPARE_PERIODS = 1000


def calendar_covariates(site: Site, starts_ms: Instants) -> Covariates:
    """The sun's direction is worked out only where a roof is learnt."""
    clock_days = wall_clock_ms(starts_ms, site.zone) / DAY_MS
    if (place := site.location) is None:
        return Covariates(clock_days)
    where_and_when = place.latitude, place.longitude, starts_ms / DAY_MS, site.control.period_ms / DAY_MS
    sun = sun_direction(*where_and_when) if site.weather and site.weather.has_irradiance else None
    return Covariates(clock_days, clear_sky(*where_and_when), sun=sun)


class CalendarFeatures:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.per_day = max(1, round(DAY_MS / site.control.period_ms))
        self._first_ms = 0
        self._covariates = Covariates(np.zeros(0))

    def covariates(self, start_ms: int, before: int, after: int) -> Covariates:
        """For the given numbers of periods on either side of `start_ms`."""
        site, period_ms = self._site, self._site.control.period_ms
        at = (start_ms - self._first_ms) // period_ms
        if not before <= at <= len(self._covariates.clock_days) - after:
            at = kept_periods(site) + _SPARE_PERIODS
            starts_ms = start_ms + period_ms * np.arange(-at, after + _SPARE_PERIODS)
            self._first_ms, self._covariates = int(starts_ms[0]), calendar_covariates(site, starts_ms)
        return self._covariates[at - before : at + after]
