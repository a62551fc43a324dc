"""The site's weather forecast in the control periods: as it stands for the horizon, and as it stood in the past."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.cycle.forecasts.external import ExternalForecast, as_known
from controller.cycle.forecasts.history import History
from controller.cycle.forecasts.horizon import Key
from controller.site.site import Site
from controller.site.spec import Spec
from controller.site.weather import Weather
from controller.timeseries.calendar import HOUR_MS, Floats
from forecasting.series_data import Covariates

# Its histories are stored as those of a device with this name, which no real one can have.
WEATHER = "/weather"
# The weather is judged as it was forecast this long ahead, which is about from the night's charging to the day's sun.
LEAD_MS = 12 * HOUR_MS


def outdoor_field(spec: Spec) -> str | None:
    """The series of a device that is the outdoor air. One that has an `outside` of its own stands indoors."""
    field = "outside_c" if "outside_c" in spec.series else "ambient_c"
    return field if field in spec.uncertain else None


class OutdoorAir:
    """The forecast stands in for an outdoor sensor that has never spoken. One that falls silent is a fault."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._unheard = {name: field for name, spec in site.devices.items() if (field := outdoor_field(spec))}

    def stand_in(self, device: str, readings: Mapping[str, float], now_ms: int) -> dict[str, float]:
        if (weather := self._site.weather) is None or (field := self._unheard.get(device)) is None:
            return {}
        if field in readings:
            del self._unheard[device]
            return {}
        air_c = float(as_known(weather.temperature_c, np.array([now_ms, now_ms + 1]), now_ms, self._site)[0, 0])
        return {} if math.isnan(air_c) else {field: air_c}


class WeatherCovariates:
    def __init__(self, site: Site, weather: Weather, now_ms: int) -> None:
        self._site = site
        # By the name of a field of both `Weather` and `Covariates`.
        given = {"irradiance": weather.has_irradiance, "temperature_c": weather.has_temperature}
        self._sources = {name: (lambda name=name: getattr(weather, name)) for name in given if given[name]}
        self._forecasts = {
            name: ExternalForecast(site, source, now_ms, LEAD_MS, has_band=False)
            for name, source in self._sources.items()
        }

    @property
    def histories(self) -> dict[Key, History]:
        return {(WEATHER, name): forecast.histories[0] for name, forecast in self._forecasts.items()}

    @property
    def forecasts(self) -> list[ExternalForecast]:
        return list(self._forecasts.values())

    def as_it_stood(self, covariates: Covariates) -> Covariates:
        """The covariates of the ended periods, with what was forecast for each some hours before it."""
        return replace(covariates, **{name: one.histories[0].ended[0] for name, one in self._forecasts.items()})

    def as_it_stands(self, covariates: Covariates, before: int, now_ms: int) -> Covariates:
        """The covariates of the last `before` periods and of the horizon, with the latest that has been said of each.

        The last hours' residuals are judged by the run that is planned with, which may already allow for them.
        """
        site, said = self._site, dict[str, Floats]()
        steps = np.arange(-before, site.control.periods + 1)
        edges_ms = site.period_start_ms(now_ms) + site.control.period_ms * steps
        for name, forecast in self._forecasts.items():
            latest = as_known(self._sources[name](), edges_ms[: before + 1], now_ms, site)[0]
            ended = np.where(np.isnan(latest), forecast.histories[0].ended[0, -before:], latest)
            said[name] = np.append(ended, forecast.ahead(edges_ms[before:], now_ms)[0])
        return replace(covariates, **said)
