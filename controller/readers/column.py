"""One column of a data file as a series, in the units used inside."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from controller.readers.cells import CellError
from controller.readers.channels import Channel
from controller.readers.column_meaning import role_of, says
from controller.readers.energy import counter_gains, energy_rows
from controller.readers.exporters import are_small_fractions, title_unit
from controller.readers.flow_plausibility import is_misnamed_sun
from controller.readers.gaps import filled
from controller.readers.headers import Zone, known_unit
from controller.readers.options import ReadOptions, UndecidedError
from controller.readers.rows import ColumnRows, channel_rows, locate
from controller.readers.spacing import is_regular
from controller.readers.table import Table
from controller.readers.vocabulary import vocabulary
from controller.timeseries import units
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS, QUARTER_MS, Floats, Instants
from controller.timeseries.series import Recorded

_COUNTER = "readings of an energy counter"


@dataclass(frozen=True, eq=False)
class Column:
    """The series, its unit, and how the file was understood."""

    series: Recorded
    unit: str
    written_unit: str
    zone: Zone | None
    meaning: str
    # What was skipped or assumed, in an owner's words.
    notes: tuple[str, ...] = ()


def read_column(
    table: Table, name: str, options: ReadOptions, default_zone: Zone | None, wanted: units.Dimension | None = None
) -> Column:
    """Energy becomes power. Raises ValueError with the place and remedy, and UndecidedError for a missing setting."""
    with placing_errors(table):
        channel = locate(table, name, options)
        rows = channel_rows(table, channel, options, default_zone)
    role = role_of(table.names[channel.column])
    if rows.unit is None and wanted in (None, units.POWER) and role != "other":
        rows = _with_evident_unit(table, channel, rows)
    column = column_of(table, name, rows, options, wanted)
    is_use = role in ("consumption", "import") and column.unit == "kW" and not channel.labels
    if is_use and rows.local_zone and is_misnamed_sun(channel.name, column.series, rows.local_zone):
        note = f"{name!r} follows the sun, so it seems to be export or the panels' output, and not consumption."
        return replace(column, notes=(*column.notes, note))
    return column


def _with_evident_unit(table: Table, channel: Channel, rows: ColumnRows) -> ColumnRows:
    """The title's unit, or kWh for small values that a counter or a register's code shows to be energy."""
    if unit := title_unit(table, of_amounts_too=False):
        return replace(rows, unit=unit, notes=(*rows.notes, f"The unit, {unit}, is taken from the file's title."))
    is_energy = rows.has_counter or says(channel.name, vocabulary().energy_codes)
    if is_energy and are_small_fractions(rows.values):
        return replace(rows, unit="kWh", notes=(*rows.notes, assumed_unit_note("kWh")))
    return rows


def assumed_unit_note(unit: str) -> str:
    return f"The file names no unit, so its values are taken as {unit}. --unit decides."


@contextmanager
def placing_errors(table: Table) -> Iterator[None]:
    """Add the file's name, and the line if there is one."""
    try:
        yield
    except CellError as error:
        raise ValueError(f"{table.path}:{table.cells.line(error.row)}: {error}") from None
    except UndecidedError as error:
        raise error.within(str(table.path)) from None


def column_of(
    table: Table, name: str, rows: ColumnRows, options: ReadOptions, wanted: units.Dimension | None
) -> Column:
    with placing_errors(table):
        if np.isnan(rows.values).all():
            raise ValueError(f"{name!r} in {table.path} holds no numbers. Choose another column")
        unit, dimension = _unit(rows.unit, name, wanted)
        rows = replace(rows, values=rows.values * dimension.factor(unit))
        if dimension is units.ENERGY:
            dimension, (series, meaning) = units.POWER, _power(str(table.path), rows, options)
        else:
            series, meaning = _held(str(table.path), rows, options)
    if np.isnan(series.values).all():
        raise ValueError(f"{name!r} in {table.path} has too few numbers to cover any time. Add rows")
    inner_unit = next((spelt for spelt, factor in dimension.factors.items() if factor == 1), unit)
    notes = rows.notes
    if rows.end_evidence and meaning != _COUNTER:
        notes += (f"Each time is taken to end its row, since {rows.end_evidence}. --stamps decides.",)
    return Column(filled(series, options.fill_ms), inner_unit, unit, rows.zone, meaning, notes)


def _unit(written: str | None, name: str, wanted: units.Dimension | None) -> tuple[str, units.Dimension]:
    if wanted is None:
        choices = ["W", "kW", "Wh", "kWh", "/MWh"]
    else:
        choices = [*wanted.factors][:3]
        if wanted is units.POWER:
            choices += ["Wh", "kWh"]
    if written is None:
        raise UndecidedError(f"{name!r} does not name its unit", "unit", *choices)
    unit = known_unit(written) or written
    dimension = units.dimension_of(unit)
    if wanted is None and dimension is not None:
        return unit, units.Dimension("share", "50 %", {"%": 1.0}) if dimension is units.SHARE else dimension
    if wanted is units.POWER and dimension is units.ENERGY:
        return unit, dimension
    if wanted is None or unit not in wanted.factors:
        kind = f"a unit of {wanted.name}" if wanted else "a known unit"
        raise UndecidedError(f"{written!r}, for {name!r}, is not {kind}", "unit", *choices)
    return unit, wanted


def _held(source: str, rows: ColumnRows, options: ReadOptions) -> tuple[Recorded, str]:
    changes = options.rows == "changes" if options.rows else rows.state_changes or not is_regular(rows.times_ms)
    if changes:
        values = rows.values[1:] if rows.stamps_end else rows.values[:-1]
        meaning = "a value holds since the row before" if rows.stamps_end else "a value holds until the next row"
        return _between(source, rows.times_ms, values), f"changes of state: {meaning}"
    if not rows.stamps_end:
        return Recorded.from_rows(source, rows.times_ms, rows.values), "intervals, stamped at their start"
    # Rows that are stamped at their end are stamped at their start when time runs backward.
    mirror = Recorded.from_rows(source, -rows.times_ms[::-1], rows.values[::-1])
    series = replace(mirror, knots_ms=-mirror.knots_ms[::-1], values=mirror.values[::-1].copy())
    return series, "intervals, stamped at their end"


def _power(source: str, rows: ColumnRows, options: ReadOptions) -> tuple[Recorded, str]:
    if (options.energy or rows.energy or energy_rows(rows.values)) == "counter":
        series, meaning = _between(source, *counter_gains(rows.times_ms, rows.values)), _COUNTER
    else:
        series, meaning = _held(source, rows, options)
        meaning = f"energy in {meaning}"
    return replace(series, values=series.values * HOUR_MS / np.diff(series.knots_ms)), meaning


def _between(source: str, knots_ms: Instants, values: Floats) -> Recorded:
    """Irregular rows are replayed as means over whole minutes, since their own times would make the step tiny."""
    usual_ms = int(np.median(np.diff(knots_ms))) if len(values) else MINUTE_MS
    steady = len(values) > 0 and np.mean(np.diff(knots_ms) == usual_ms) > 0.5
    spacing_ms = usual_ms if steady else int(np.clip(usual_ms // MINUTE_MS * MINUTE_MS, MINUTE_MS, QUARTER_MS))
    return Recorded(source, knots_ms, values, spacing_ms)
