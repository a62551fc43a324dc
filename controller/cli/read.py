"""`gridhelm read`, and the flags of every command that reads a data file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
import typer

from controller import limits
from controller.cli.options import AsJson, print_json
from controller.errors import InputError
from controller.fields import parse_duration_ms
from controller.readers import options
from controller.readers.column import Column, read_column
from controller.readers.headers import named_zone
from controller.readers.rows import column_names
from controller.readers.table import Table, open_table
from controller.text import printable
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants, iso, local_time, wall_instant
from controller.timeseries.series import Recorded

_PANEL = "When the file leaves it open"
# Enough rows to recognise the file by, at each end.
_SHOWN_ROWS = 5

DataFile = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, .xlsx or XML file.", show_default=False)]
ColumnName = Annotated[
    str | None, typer.Option("--column", help="A column's name, its number as in '#3', or an entity.")
]
Unit = Annotated[str | None, typer.Option(help="Such as W, kWh or EUR/MWh.", rich_help_panel=_PANEL)]
Timezone = Annotated[str | None, typer.Option(help="Of times without an offset.", rich_help_panel=_PANEL)]
Dates = Annotated[
    options.Dates | None,
    typer.Option(metavar="ORDER", help="day-first, month-first or year-first.", rich_help_panel=_PANEL),
]
Decimal = Annotated[options.Decimal | None, typer.Option(help="What marks decimals.", rich_help_panel=_PANEL)]
Stamps = Annotated[options.Stamps | None, typer.Option(help="Which end of its row a time is.", rich_help_panel=_PANEL)]
Energy = Annotated[
    options.EnergyRows | None, typer.Option(help="What a column of energy holds.", rich_help_panel=_PANEL)
]
Rows = Annotated[
    options.Rows | None, typer.Option(help="With changes, a skipped row is no gap.", rich_help_panel=_PANEL)
]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet.", rich_help_panel=_PANEL)]
TimeColumn = Annotated[str | None, typer.Option(help="The column of times.", rich_help_panel=_PANEL)]
Fill = Annotated[str | None, typer.Option(help="Bridge gaps up to this long, such as 1h.", rich_help_panel=_PANEL)]


@contextmanager
def as_input_error(flags: dict[str, str] | None = None) -> Iterator[None]:
    """Report what a data file's reader refuses, with any setting that it asks for as a flag.

    `flags` names those that differ from their setting.
    """
    try:
        yield
    except (options.UndecidedError, options.UnnamedError) as error:
        message = error.as_flag
        for key, flag in (flags or {}).items():
            message = message.replace(f"Add --{key} ", f"Add --{flag} ")
        raise InputError(f"{message}.") from None
    except ValueError as error:
        raise InputError(f"{error}{'' if str(error).endswith('?') else '.'}") from None


def duration_flag(flag: str, text: str) -> int:
    try:
        return parse_duration_ms(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from None


def read_options(**flags: str | None) -> options.ReadOptions:
    if fill := flags.get("fill"):
        duration_flag("--fill", fill)
    return options.ReadOptions.model_validate({key: value for key, value in flags.items() if value is not None})


def read_file_series(path: Path, column: str | None, **flags: str | None) -> Column:
    """One column as `read` understands it. `flags` are that command's, by their parameters' names."""
    settings = read_options(**flags)
    with as_input_error():
        table = open_table(path, settings.sheet)
        return read_column(table, column or only_column(table, "--column"), settings, None)


def only_column(table: Table, flag: str) -> str:
    names = column_names(table)
    if len(names) != 1:
        raise InputError(f"{table.path}: add {flag} with one of: {', '.join(map(repr, names[:60]))}.")
    return names[0]


def read(
    file: DataFile,
    column: ColumnName = None,
    period: Annotated[str | None, typer.Option(help="Show means over periods of this length, such as 1h.")] = None,
    unit: Unit = None,
    timezone: Timezone = None,
    dates: Dates = None,
    decimal: Decimal = None,
    stamps: Stamps = None,
    energy: Energy = None,
    rows: Rows = None,
    sheet: Sheet = None,
    time_column: TimeColumn = None,
    fill: Fill = None,
    as_json: AsJson = False,
) -> None:
    """Show how a data file is understood."""
    flags = {"unit": unit, "timezone": timezone, "dates": dates, "decimal": decimal, "stamps": stamps}
    flags |= {"energy": energy, "rows": rows, "sheet": sheet, "time_column": time_column, "fill": fill}
    found = read_file_series(file, column, **flags)
    with as_input_error():
        shown_in = named_zone(timezone) if timezone else found.zone
    zone = shown_in if isinstance(shown_in, ZoneInfo) else ZoneInfo("UTC")
    series = found.series
    edges_ms = series.knots_ms if period is None else _edges_ms(series, duration_flag("--period", period), zone)
    values = series.values if period is None else series.means(edges_ms)
    totals = _totals(found)
    if as_json:
        times = [iso(time_ms, zone) for time_ms in edges_ms.tolist()]
        listed = [None if value != value else value for value in values.tolist()]
        print_json(
            {
                "unit": found.unit,
                "times": times[:-1],
                "values": listed,
                "end": times[-1],
                **totals,
                "notes": list(found.notes),
            }
        )
    else:
        _describe(found, totals, zone)
        _list(edges_ms, values, found.unit, zone)


def _edges_ms(series: Recorded, period_ms: int, zone: ZoneInfo) -> Instants:
    """Periods that cover the series, counted from its first midnight. Whole days follow the wall clock."""
    first_ms, last_ms = series.knots_ms[[0, -1]].tolist()
    day = local_time(first_ms, zone).date()
    start_ms = first_ms - (first_ms - wall_instant(day, 0, zone)) % period_ms
    count = -((start_ms - last_ms) // period_ms)
    if count > limits.DATA_FILE_ROWS:
        raise InputError(f"--period: {count:,} periods are past the limit of {limits.DATA_FILE_ROWS:,}. Lengthen it.")
    if period_ms % DAY_MS:
        return start_ms + period_ms * np.arange(count + 1)
    edges_ms = np.array([wall_instant(day, period_ms * ahead, zone) for ahead in range(count + 2)])
    return edges_ms[: np.searchsorted(edges_ms, last_ms) + 1]


def _totals(found: Column) -> dict[str, float]:
    hours, known = np.diff(found.series.knots_ms) / HOUR_MS, ~np.isnan(found.series.values)
    integral, known_h = float(found.series.values[known] @ hours[known]), float(hours[known].sum())
    totals = {"hours": known_h, "missing_hours": float(hours[~known].sum()), "mean": integral / known_h}
    return totals | ({"energy_kwh": integral} if found.unit == "kW" else {})


def _describe(found: Column, totals: dict[str, float], zone: ZoneInfo) -> None:
    series, (lowest, highest) = found.series, found.series.extremes()
    print(f"File     {printable(series.source)}")
    print(f"Rows     {found.meaning}")
    print(f"Times    {f'in {found.zone}' if found.zone else 'carry their offset'}")
    print(f"Span     {iso(series.knots_ms[0], zone)} to {iso(series.knots_ms[-1], zone)}")
    print(f"Covered  {totals['hours']:,.6g} h, with {totals['missing_hours']:,.6g} h missing")
    converted = f", shown as {found.unit}" if found.unit != found.written_unit else ""
    print(f"Unit     {found.written_unit}{converted}")
    print(f"Mean     {totals['mean']:.7g} {found.unit}, from {lowest:.6g} to {highest:.6g}")
    if "energy_kwh" in totals:
        print(f"Energy   {totals['energy_kwh']:,.7g} kWh")
    for note in found.notes:
        print(f"Note     {printable(note)}")


def _list(edges_ms: Instants, values: Floats, unit: str, zone: ZoneInfo) -> None:
    print()
    shown = sorted({*range(len(values))[:_SHOWN_ROWS], *range(len(values))[-_SHOWN_ROWS:]})
    for before, at in zip([-1, *shown], shown, strict=False):
        if at > before + 1:
            print(f"... {at - before - 1:,} more, all of them with --json")
        print(f"{iso(edges_ms[at], zone)}  {'missing' if np.isnan(values[at]) else f'{values[at]:.6g} {unit}'}")
