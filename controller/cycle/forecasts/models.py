"""Histories and forecasters for a site's uncertain series, and the outlooks made from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller.cycle.forecasts.calendar_features import CalendarFeatures
from controller.cycle.forecasts.custom import CustomForecaster, FittedCustomForecaster
from controller.cycle.forecasts.external import ExternalForecast
from controller.cycle.forecasts.history import History, kept_periods
from controller.cycle.forecasts.horizon import Horizon, Key, load_sign
from controller.cycle.forecasts.peak_reserve import MONTH_DAYS, PeakReserve, reserve_at
from controller.cycle.forecasts.prices import PriceForecast
from controller.cycle.forecasts.weather import WeatherCovariates, outdoor_field
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.site.site import Site
from controller.site.weather import Weather
from controller.timeseries.calendar import DAY_MS, Floats
from controller.timeseries.series import Recorded, Series, Unrecorded
from forecasting.forecaster import Forecaster, fit, roof_findings
from forecasting.naive import Naive
from forecasting.pv_forecast import RoofFindings
from forecasting.residuals import RECALLED_DAYS
from forecasting.series_data import Covariates, Forecast, SeriesHistory

# A few dozen scenarios miss the rare ones, in which energy bought ahead is wasted. So such a purchase
# must promise this gain, and this much more on the first day, fading as history comes.
_PURCHASE_MARGIN = 0.015
_FIRST_MARGIN = 0.1
_MARGIN_FADES_DAYS = 7.0


@dataclass(frozen=True)
class Learnt:
    forecasters: Mapping[Key, Forecaster]
    peak_reserve: PeakReserve | None = None
    # The start of the period in which it was learnt.
    period_ms: int = 0
    purchase_margin: float = 0.0

    @property
    def roofs(self) -> dict[str, RoofFindings]:
        found = {name: roof_findings(forecaster) for (name, _), forecaster in self.forecasters.items()}
        return {name: findings for name, findings in found.items() if findings}


def _purchase_margin(history_days: int) -> float:
    return _PURCHASE_MARGIN + _FIRST_MARGIN * math.exp(-history_days / _MARGIN_FADES_DAYS)


def _outside_forecast(site: Site, key: Key) -> Series:
    """A series' own `forecast`. Without one, an outdoor temperature has the weather's."""
    if series := site.devices[key[0]].outside_forecast(key[1]):
        return series
    is_outdoors = key[1] == outdoor_field(site.devices[key[0]])
    return site.weather.temperature_c if site.weather and is_outdoors else Unrecorded()


class Models:
    def __init__(self, site: Site, now_ms: int, custom: type[CustomForecaster] | None = None) -> None:
        self._site, self._custom = site, custom
        self._calendar = CalendarFeatures(site)
        self._measures = {(name, f): m for name, spec in site.devices.items() for f, m in spec.uncertain.items()}
        reach_ms = site.control.periods * site.control.period_ms
        self._outside = {
            (name, field): ExternalForecast(site, partial(_outside_forecast, site, (name, field)), now_ms, reach_ms)
            for name, field in self._measures
            if _outside_forecast(site, (name, field)) != Unrecorded()
        }
        self._weather = WeatherCovariates(site, site.weather or Weather(Unrecorded(), Unrecorded()), now_ms)
        self._prices = {
            (name, field): PriceForecast(site, series, spec.outside_forecast(field), self._calendar)
            for name, spec in site.devices.items()
            for field, series in spec.series.items()
            if isinstance(series, Recorded) and (name, field) not in self._measures
        }
        # Everything that is worth keeping through a restart.
        self.histories = {key: History(site, getattr(site.devices[key[0]], key[1]), now_ms) for key in self._measures}
        for (name, field), outside in self._outside.items():
            keys = (name, f"{field}/forecast"), (name, f"{field}/forecast_width")
            self.histories |= dict(zip(keys, outside.histories, strict=True))
        self.histories |= self._weather.histories
        self.learnt = Learnt(
            dict.fromkeys(self._measures, Naive()), purchase_margin=_purchase_margin(0) if self._measures else 0.0
        )
        self._fitted_ms = -math.inf
        self._knew_past_weather = False
        self._hold_ms = 0

    def record(self, time_ms: int, hold_ms: int, moments: Mapping[str, Moment]) -> None:
        lasts_ms = max(self._hold_ms, self._site.control.max_reading_age_ms)
        for key, measure in self._measures.items():
            values = moments[key[0]].values
            value = math.nan if f"{measure.reading}_is_bound" in values else values.get(measure.reading, math.nan)
            history = self.histories[key]
            (history.record_past if measure.looks_back else history.record)(time_ms, value, lasts_ms)
        for outside in (*self._outside.values(), *self._weather.forecasts):
            outside.record(time_ms, lasts_ms)
        self._hold_ms = hold_ms

    def _past(self, key: Key, period_ms: int) -> SeriesHistory:
        history, measure = self.histories[key], self._measures[key]
        means, openings = history.ended
        covariates = self._weather.as_it_stood(self._calendar.covariates(period_ms, len(means), 0))
        if outside := self._outside.get(key):
            covariates = replace(
                covariates, outside=outside.histories[0].ended[0], outside_width=outside.histories[1].ended[0]
            )
        from_weather = measure.load_sign < 0
        return SeriesHistory(
            means,
            openings,
            covariates if from_weather else replace(covariates, clear_sky=None, irradiance=None, sun=None),
            period_ms // self._site.control.period_ms,
            self._calendar.per_day,
            0.0 if measure.keeps_sign and not (history.was_negative or history.latest < 0) else measure.lowest,
            measure.highest,
            from_weather,
        )

    def refit(self, now_ms: int) -> Callable[[], Learnt] | None:
        """Once a day, and when past weather has come: the work of fitting afresh.

        It is safe to run in a thread; store it in `learnt`.
        """
        has_past = bool(self._site.weather and self._site.weather.has_past)
        if abs(now_ms - self._fitted_ms) < DAY_MS and has_past == self._knew_past_weather:
            return None
        self._fitted_ms, self._knew_past_weather = now_ms, has_past
        for outside in (*self._outside.values(), *self._weather.forecasts):
            outside.catch_up(now_ms)
        periods, period_ms = self._site.control.periods, self._site.period_start_ms(now_ms)
        pasts = {key: self._past(key, period_ms) for key in self._measures}
        prices = {key: price.past(now_ms) for key, price in self._prices.items() if price.runs_out(now_ms)}

        def fitted(key: Key, past: SeriesHistory) -> Forecaster:
            if self._custom and key in pasts:
                return FittedCustomForecaster(self._custom, ".".join(key), past, periods)
            return fit(past, periods)

        def work() -> Learnt:
            forecasters = {key: fitted(key, past) for key, past in (pasts | prices).items()}
            # With hardly any prices to learn from, their recent mean is as good.
            kept = {key: made for key, made in forecasters.items() if key in pasts or not isinstance(made, Naive)}
            purchase_margin = max((_purchase_margin(past.whole_days) for past in pasts.values()), default=0.0)
            return Learnt(kept, self._peak_reserve(pasts, period_ms), period_ms, purchase_margin)

        return work

    def _peak_reserve(self, pasts: Mapping[Key, SeriesHistory], end_ms: int) -> PeakReserve | None:
        if not pasts or not self._site.has_demand_charge:
            return None
        per_day = self._calendar.per_day
        loads_kw = [load_sign(self._site, key) * past.means[-MONTH_DAYS * per_day :] for key, past in pasts.items()]
        return reserve_at(self._site, np.nansum(loads_kw, axis=0), end_ms, per_day)

    def foresight(self, now_ms: int, start_ms: int, states: Mapping[str, Mapping[str, float]]) -> Horizon:
        """The horizon from `start_ms`, as it looks at `now_ms`."""
        site, periods = self._site, self._site.control.periods
        edges_ms = start_ms + site.control.period_ms * np.arange(periods + 1)
        before = min(RECALLED_DAYS * self._calendar.per_day, kept_periods(site))
        around = self._calendar.covariates(site.period_start_ms(now_ms), before, periods)
        around = self._weather.as_it_stands(around, before, now_ms)
        forecasts = {key: self._forecast(key, now_ms, around[:before], around[before:]) for key in self._measures}
        known: dict[Key, Floats] = {}
        estimated: dict[Key, Floats] = {}
        for name, spec in site.devices.items():
            for field, series in spec.series.items():
                if price := self._prices.get((name, field)):
                    forecaster = self.learnt.forecasters.get((name, field))
                    known[name, field], guessed = price.over(edges_ms, now_ms, forecaster)
                    estimated |= {(name, field): guessed.astype(float)} if guessed.any() else {}
                elif (name, field) not in forecasts:
                    known[name, field] = series.means(edges_ms)
        reserve = self.learnt.peak_reserve or PeakReserve(0.0, np.zeros(1))
        # A level is held at its period's end, which is the next one's start.
        first = 1 + (site.period_start_ms(now_ms) - self.learnt.period_ms) // site.control.period_ms
        outlook = Outlook(
            edges_ms,
            np.ones(1),
            {key: values[None] for key, values in known.items()},
            states,
            rolling=True,
            expected_peak_kw=reserve.peak_kw,
            peak_reserve_share=reserve.reserve_share[(first + np.arange(periods)) % len(reserve.reserve_share)],
            purchase_margin=self.learnt.purchase_margin,
            estimated=estimated,
            expected_peaks_kw=reserve.peaks_kw,
        )
        return Horizon(site, outlook, forecasts)

    def _forecast(self, key: Key, now_ms: int, lately: Covariates, ahead: Covariates) -> Forecast:
        """A plan made in mid-period borrows the forecasts of the regular periods."""
        control, period_ms = self._site.control, self._site.period_start_ms(now_ms)
        past = replace(self._past(key, period_ms), lately=lately)
        if outside := self._outside.get(key):
            said, width = outside.ahead(period_ms + control.period_ms * np.arange(control.periods + 1), now_ms)
            ahead = replace(ahead, outside=said, outside_width=width)
        return self.learnt.forecasters[key].forecast(past, self.histories[key].latest, ahead)
