"""`gridhelm forecast`."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
import typer
from rich.console import Console

from controller import limits
from controller.cli import read
from controller.cli.options import AsJson, print_json
from controller.cycle.forecasts.custom import FittedCustomForecaster, forecaster_named
from controller.cycle.forecasts.roof_description import roof_in_words, roof_json
from controller.errors import InputError
from controller.readers.headers import named_zone
from controller.site.control import BUILT_IN
from controller.text import printable
from controller.timeseries.calendar import DAY_MS, HOUR_MS, QUARTER_MS, Floats, Instants, wall_clock_ms
from controller.timeseries.series import Recorded
from forecasting.daylight import has_nights
from forecasting.forecaster import Forecaster, fit
from forecasting.scoring import ScoredForecast, Scores, score, scored_forecasts
from forecasting.series_data import Covariates, SeriesHistory
from plant_sim.cli.forecast_weather import Irradiance, IssuedAt, Place, Temperature, WeatherFile, guided, learnt_roof
from plant_sim.cli.options import CsvFile, ReportFile
from plant_sim.cli.tables import figure, table
from plant_sim.reports.csv_files import forecast_rows, write_forecasts
from plant_sim.reports.outputs import check_outputs

# Scoring starts after two months, or after half of a shorter file.
_TRAINING_DAYS = 60
# A long file is refitted less often than the controller does it, so that scoring takes seconds.
_MOST_FITS = 100
_FANS = 4
_SHOWN_HOURS = (1, 3, 6, 12, 24, 48)


def forecast(
    file: read.DataFile,
    column: read.ColumnName = None,
    period: Annotated[str | None, typer.Option(help="The step to forecast in.", show_default="the file's")] = None,
    horizon: Annotated[str, typer.Option(help="How far ahead to forecast.")] = "24 h",
    train_days: Annotated[
        int | None, typer.Option(min=1, help="Days before the first scored forecast.", show_default="60, or half")
    ] = None,
    forecaster: Annotated[
        str, typer.Option(metavar="NAME", help="Score another package's forecaster, beside the built-in one.")
    ] = BUILT_IN,
    location: Place = None,
    weather: WeatherFile = None,
    irradiance: Irradiance = None,
    temperature: Temperature = None,
    issued: IssuedAt = None,
    report: ReportFile = None,
    csv: CsvFile = None,
    unit: read.Unit = None,
    timezone: read.Timezone = None,
    dates: read.Dates = None,
    decimal: read.Decimal = None,
    stamps: read.Stamps = None,
    energy: read.Energy = None,
    rows: read.Rows = None,
    sheet: read.Sheet = None,
    time_column: read.TimeColumn = None,
    fill: read.Fill = None,
    as_json: AsJson = False,
) -> None:
    """Score the forecasts on a file's held-out data, beside three plain rivals."""
    check_outputs({"--report": report, "--csv": csv}, [file, weather or file])
    model = _model(forecaster, column or file.stem)
    flags = {"unit": unit, "timezone": timezone, "dates": dates, "decimal": decimal, "stamps": stamps, "fill": fill}
    found = read.read_file_series(file, column, energy=energy, rows=rows, sheet=sheet, time_column=time_column, **flags)
    with read.as_input_error():
        zone = named_zone(timezone) if timezone else found.zone
    zone = zone if isinstance(zone, ZoneInfo) else ZoneInfo("UTC")
    period_ms = _period_ms(found.series, period)
    leads = -(-read.duration_flag("--horizon", horizon) // period_ms)
    starts_ms, whole = as_past(found.series, period_ms, zone)
    days = len(whole.means) // whole.per_day
    first = whole.per_day * (train_days or max(min(_TRAINING_DAYS, days // 2), 1))
    if leads > limits.HORIZON_PERIODS:
        raise InputError(f"--horizon: {leads:,} periods are past the limit of {limits.HORIZON_PERIODS:,}. Shorten it.")
    if first + leads > len(whole.means):
        raise InputError(
            f"{file}: {len(whole.means) / whole.per_day:.3g} days are too few to learn from and then forecast. "
            "Give more data, or lower --train-days or --horizon."
        )

    columns = {"irradiance": irradiance, "temperature": temperature, "issued": issued}
    # A file of its own may be written in another way.
    alike = {"dates": dates, "decimal": decimal, "stamps": stamps, "sheet": sheet, "time_column": time_column}
    keys = {"file": str(weather or file), "timezone": timezone, **columns, **({} if weather else alike)}
    is_given = weather is not None or any(columns.values())
    whole, known_at = guided(whole, starts_ms, zone, location, keys if is_given else None)
    refit_days = 1 + days // _MOST_FITS

    shown: deque[ScoredForecast] = deque(maxlen=_FANS)
    exported: dict[int, Floats] = {}

    def noted() -> Iterator[ScoredForecast]:
        for scored in scored_forecasts(whole, first, leads, refit_days, known_at, fit=model):
            if (not shown or scored.origin >= shown[-1].origin + leads) and not np.isnan(scored.outcome).all():
                shown.append(scored)
            if csv:
                exported[scored.origin] = forecast_rows(scored)
            yield scored

    with Console(stderr=True).status("Forecasting"):
        scores, count = score(noted(), whole)
        if model is not fit or known_at:
            rival, covariates_at = ("no_weather", None) if model is fit else (BUILT_IN, known_at)
            scores[rival] = score(scored_forecasts(whole, first, leads, refit_days, covariates_at), whole)[0]["model"]
        roof = learnt_roof(whole, leads, known_at)
    if np.isnan(scores["model"].crps).all():
        raise InputError(
            f"{file}: no value after the training days has one a day before it. Give data with fewer gaps."
        )
    title = printable(f"{column or 'The series'} in {file.name}")
    hours = (1 + np.arange(leads)) * period_ms / HOUR_MS
    if as_json:
        methods = {name: {key: _listed(values) for key, values in vars(s).items()} for name, s in scores.items()}
        printed = {"unit": found.unit, "forecasts": count, "lead_hours": hours.tolist(), "methods": methods}
        print_json(printed | {"roof": roof_json(roof) if roof else None})
    else:
        _print_scores(f"{title}: {count:,} forecasts", found.unit, hours, scores)
        print(f"The roof: {roof_in_words(roof)}\n" if roof else "", end="")
    if csv:
        write_forecasts(csv, found.unit, starts_ms, zone, exported)
    if report:
        from plant_sim.reports.forecast_page import write_forecast_page

        write_forecast_page(report, title, found.unit, starts_ms, zone, list(shown), scores)


def _model(name: str, series: str) -> Callable[[SeriesHistory, int], Forecaster]:
    try:
        custom = forecaster_named(name)
    except ValueError as error:
        raise InputError(f"--forecaster: {error}") from None
    return partial(FittedCustomForecaster, custom, series) if custom else fit


def _period_ms(series: Recorded, period: str | None) -> int:
    fitting = (ms for ms in (series.spacing_ms, QUARTER_MS, HOUR_MS) if ms >= max(series.spacing_ms, QUARTER_MS))
    period_ms = read.duration_flag("--period", period) if period else next((ms for ms in fitting if not DAY_MS % ms), 1)
    if DAY_MS % period_ms or not 60_000 <= period_ms <= DAY_MS // 2:
        raise InputError("--period: forecasts need a step from 1 min to 12 h that divides a day. Give one, like 1h.")
    return period_ms


def as_past(series: Recorded, period_ms: int, zone: ZoneInfo) -> tuple[Instants, SeriesHistory]:
    """Each period's start, and the series in those periods. Its first weeks say whether it is like the sun."""
    edges_ms = np.arange(-(-series.knots_ms[0] // period_ms) * period_ms, series.knots_ms[-1] + 1, period_ms)
    if not 2 < len(edges_ms) <= limits.WINDOW_PERIODS:
        raise InputError(f"{series.source}: it must hold 2 to {limits.WINDOW_PERIODS:,} periods. Change --period.")
    values, covariates = series.means(edges_ms), Covariates(wall_clock_ms(edges_ms[:-1], zone) / DAY_MS)
    per_day, lowest = DAY_MS // period_ms, -math.inf if (values < 0).any() else 0.0
    early = values[: 14 * per_day]
    sunlike = has_nights(SeriesHistory(early, early, covariates[: len(early)], 0, per_day, lowest, weather_driven=True))
    return edges_ms[:-1], SeriesHistory(
        values, values, covariates, len(values), per_day, lowest, weather_driven=sunlike
    )


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _print_scores(title: str, unit: str, hours: Floats, scores: dict[str, Scores]) -> None:
    spans = {f"{hour} h": hours == hour for hour in _SHOWN_HOURS if hour in hours} | {"all": hours > 0}
    largest = float(np.nanmax(scores["model"].rmse))
    console = Console()
    console.print(f"{title}. Lower errors are better.\n", markup=False, highlight=False)
    for heading, key, methods in (
        (f"CRPS ({unit})", "crps", list(scores)),
        (f"RMSE ({unit})", "rmse", list(scores)),
        ("Outcomes within the 80 % band", "coverage", ["model", "ensemble"]),
    ):

        def cell(values: Floats, key: str = key) -> str:
            if not (known := values[~np.isnan(values)]).size:
                return ""
            mean = float(np.sqrt(np.mean(known**2)) if key == "rmse" else known.mean())
            return f"{100 * mean:.0f} %" if key == "coverage" else figure(mean, largest, 3)

        cells = ([name, *(cell(getattr(scores[name], key)[span]) for span in spans.values())] for name in methods)
        console.print(table(heading, ["ahead:", *spans], cells))
