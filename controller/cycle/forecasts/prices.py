"""Forecasts of prices beyond the published ones."""

from dataclasses import replace

import numpy as np

from controller.cycle.forecasts.calendar_features import CalendarFeatures
from controller.cycle.forecasts.external import as_known
from controller.cycle.forecasts.history import kept_periods
from controller.cycle.forecasts.known_series import known_means, known_until_ms
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, Floats, Instants
from controller.timeseries.live import LiveSeries
from controller.timeseries.series import Recorded, Series, step_means
from forecasting.forecaster import Forecaster
from forecasting.residuals import RECALLED_DAYS
from forecasting.series_data import Covariates, Flags, SeriesHistory

# Markets change, so a price's past counts for no longer than this.
_KEPT_DAYS = 90


class PriceForecast:
    """For one price or emissions series from a file or a feed."""

    def __init__(self, site: Site, series: Recorded, outside: Series | None, calendar: CalendarFeatures) -> None:
        self._site, self._series, self._outside, self._calendar = site, series, outside, calendar
        self._made: tuple[object, Floats] = None, np.zeros(0)

    def runs_out(self, now_ms: int) -> bool:
        """Whether a horizon may pass the known prices before the next refit."""
        reach_ms = now_ms + 2 * DAY_MS + self._site.control.periods * self._site.control.period_ms
        return isinstance(self._series, LiveSeries) or known_until_ms(self._series, now_ms, self._site.zone) < reach_ms

    def past(self, now_ms: int, days: int = _KEPT_DAYS) -> SeriesHistory:
        """Up to the last known price, which may be tomorrow's."""
        site, per_day = self._site, self._calendar.per_day
        end_ms, count = self._end_ms(now_ms), min(days * per_day, kept_periods(site))
        means = self._series.without_fee().means(end_ms + site.control.period_ms * np.arange(-count, 1))
        covariates = self._covariates(end_ms, count, 0, now_ms)
        return SeriesHistory(means, np.full(count, np.nan), covariates, end_ms // site.control.period_ms, per_day)

    def _end_ms(self, now_ms: int) -> int:
        return self._site.period_start_ms(known_until_ms(self._series, now_ms, self._site.zone))

    def _covariates(self, end_ms: int, before: int, after: int, now_ms: int) -> Covariates:
        covariates = Covariates(self._calendar.covariates(end_ms, before, after).clock_days)
        if self._outside is None:
            return covariates
        edges_ms = end_ms + self._site.control.period_ms * np.arange(-before, after + 1)
        outside = self._outside.without_fee() if isinstance(self._outside, Recorded) else self._outside
        return replace(covariates, outside=as_known(outside, edges_ms, now_ms, self._site)[0])

    def over(self, edges_ms: Instants, now_ms: int, forecaster: Forecaster | None) -> tuple[Floats, Flags]:
        """The price between each two edges, and whether it is an estimate."""
        site, series = self._site, self._series
        prices, end_ms = known_means(series, edges_ms, now_ms, site.zone), self._end_ms(now_ms)
        beyond = edges_ms[1:] > known_until_ms(series, now_ms, site.zone)
        leads_ms = site.control.period_ms * np.arange(site.control.periods + 1)
        if forecaster is not None and beyond.any() and edges_ms[0] < end_ms + leads_ms[-1]:
            ahead = self._covariates(end_ms, 0, site.control.periods, now_ms)
            key = (
                forecaster,
                end_ms,
                getattr(series, "revision", 0),
                ahead.outside is not None and ahead.outside.tobytes(),
            )
            if key != self._made[0]:
                self._made = key, forecaster.forecast(self.past(now_ms, RECALLED_DAYS), np.nan, ahead).mean
            # Past the forecast's own reach, the last week's mean stands.
            forecast = step_means(end_ms + leads_ms, self._made[1], edges_ms)
            forecast += 0.0 if series.fee is None else known_means(series.fee, edges_ms, now_ms, site.zone)
            prices = np.where(beyond & ~np.isnan(forecast), forecast, prices)
        return prices, beyond | np.isnan(series.means(edges_ms))
