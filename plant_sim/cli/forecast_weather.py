"""The weather that `gridhelm forecast` may be given, as it was known at each forecast's start."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
import typer
from pydantic import ValidationError

from controller.cli.location import WRONG_LOCATION, location_keys
from controller.cycle.forecasts.weather import LEAD_MS
from controller.errors import InputError
from controller.fields import Context, WrongKeyError
from controller.site.location import Location
from controller.site.weather import Weather, WeatherKeys, read_weather
from controller.timeseries.calendar import DAY_MS, Floats, Instants
from controller.timeseries.issued import Issued
from controller.timeseries.series import Series
from forecasting.clear_sky import clear_sky, sun_direction
from forecasting.forecaster import fit, roof_findings
from forecasting.pv_forecast import RoofFindings
from forecasting.series_data import Covariates, SeriesHistory


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Weather")


Place = Annotated[str | None, _option("--location", "LAT,LON", "In degrees, such as 52.5,13.4, for the sun's path.")]
WeatherFile = Annotated[Path | None, _option("--weather", "FILE", "Holds the next three columns, if FILE does not.")]
Irradiance = Annotated[str | None, _option("--irradiance", "COLUMN", "Forecast global horizontal irradiance in W/m².")]
Temperature = Annotated[str | None, _option("--temperature", "COLUMN", "The air's forecast temperature in °C.")]
IssuedAt = Annotated[str | None, _option("--issued", "COLUMN", "From when each row of the weather is known.")]


KnownAt = Callable[[int], tuple[Covariates, Covariates]]


def guided(
    whole: SeriesHistory,
    starts_ms: Instants,
    zone: ZoneInfo,
    location: str | None,
    keys: Mapping[str, str | None] | None,
) -> tuple[SeriesHistory, KnownAt | None]:
    """The series with the sun's path, and its weather. `keys` are those of the site file's `weather`."""
    place, has_irradiance = _place(location) if location else None, bool(keys and keys["irradiance"])
    if has_irradiance and not whole.weather_driven:
        raise InputError("--irradiance: this column is not dark at night, as panels are. Leave it out for a load.")
    known = _weather(place, zone, keys) if keys else None
    if place and whole.weather_driven:
        whole = _with_the_sun(whole, starts_ms, place, has_irradiance)
    return whole, _as_known(whole, starts_ms, known) if known else None


def learnt_roof(whole: SeriesHistory, leads: int, known_at: KnownAt | None) -> RoofFindings | None:
    """From all of the data."""
    return roof_findings(fit(replace(whole, covariates=known_at(whole.end)[0]), leads)) if known_at else None


def _place(text: str) -> Location:
    try:
        return Location.model_validate(location_keys(text))
    except ValidationError:
        raise InputError(WRONG_LOCATION) from None


def _weather(place: Location | None, zone: ZoneInfo, keys: Mapping[str, str | None]) -> Weather:
    if not (keys["irradiance"] or keys["temperature"]):
        raise InputError("--weather and --issued go with --irradiance or --temperature. Name a column in one of them.")
    if keys["irradiance"] and place is None:
        raise InputError("--irradiance: a roof is learnt from the sun's path. Add --location, like 52.5,13.4.")
    if keys["issued"] is None:
        print("Warning: without --issued, all of the weather counts as known from the start.", file=sys.stderr)
    try:
        return read_weather(WeatherKeys.model_validate(dict(keys)), place, Context(Path(), zone))
    except WrongKeyError as error:
        raise InputError(f"--{error.key}: {error}.") from None


def _with_the_sun(whole: SeriesHistory, starts_ms: Instants, place: Location, with_direction: bool) -> SeriesHistory:
    where_and_when = place.latitude, place.longitude, starts_ms / DAY_MS, 1 / whole.per_day
    sun = sun_direction(*where_and_when) if with_direction else None
    return replace(whole, covariates=replace(whole.covariates, clear_sky=clear_sky(*where_and_when), sun=sun))


def _as_known(whole: SeriesHistory, starts_ms: Instants, weather: Weather) -> KnownAt:
    """Gives, at the start of a period, all periods' covariates as they were first forecast and as they were last."""
    edges_ms = np.append(starts_ms, starts_ms[-1] + DAY_MS // whole.per_day)

    def covariates(now_ms: int, lead_ms: int | None) -> Covariates:
        def means(series: Series) -> Floats:
            return (
                series.known_means(edges_ms, now_ms, lead_ms) if isinstance(series, Issued) else series.means(edges_ms)
            )

        irradiance = means(weather.irradiance) if weather.has_irradiance else None
        temperature_c = means(weather.temperature_c) if weather.has_temperature else None
        return replace(whole.covariates, irradiance=irradiance, temperature_c=temperature_c)

    return lambda origin: (covariates(int(edges_ms[origin]), LEAD_MS), covariates(int(edges_ms[origin]), None))
