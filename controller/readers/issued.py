"""A column of a forecast file in which each row says when it was issued, and several may speak of one time."""

import numpy as np

from controller.readers.cells import CellError, Indices
from controller.readers.column import column_of, placing_errors
from controller.readers.headers import Zone, header_zone, named_zone
from controller.readers.local_time import to_instants
from controller.readers.numbers import read_numbers
from controller.readers.options import ReadOptions
from controller.readers.rows import ColumnRows
from controller.readers.stamps import NO_OFFSET, WrittenTimes, is_date, is_numeric_time, read_stamps
from controller.readers.table import Table
from controller.readers.vocabulary import mentions, vocabulary
from controller.timeseries import units
from controller.timeseries.calendar import Floats, Instants
from controller.timeseries.issued import Issued, IssuedValues


def read_issued(
    table: Table, name: str, issued_at: int, options: ReadOptions, default_zone: Zone, wanted: units.Dimension
) -> Issued:
    """`issued_at` is the column that says when each row was issued. Raises ValueError with the place and remedy."""
    value_at, time_at = table.require(name), _time_column(table, issued_at, options)
    with placing_errors(table):
        rows = _body(table, time_at, value_at, options)
        values, cell_unit = read_numbers(table.cells, value_at, rows, options.decimal, table.usual_decimal)
        times_ms = _instants(table, time_at, rows, values, options, default_zone)
        stated = ~np.isnan(values)
        if not stated.any():
            raise ValueError(f"{name!r} in {table.path} holds no numbers. Choose another column")
        rows, values = rows[stated], values[stated]
        issued_ms = _instants(table, issued_at, rows, np.zeros(len(rows)), options, default_zone)
        _refuse_clashes(table, rows, times_ms[stated], issued_ms, values)
    stamps_ms, places = np.unique(times_ms, return_inverse=True)
    if len(stamps_ms) < 2:
        raise ValueError(f"{table.path} needs rows for at least two times, to show how long a row lasts. Add rows")
    # A column of ones is laid out as any other is, and comes back as each row's factor to the inner unit.
    unit = cell_unit or options.unit or table.unit(value_at)
    ones = ColumnRows(stamps_ms, np.ones(len(stamps_ms)), unit, None, options.stamps == "end", False)
    as_intervals = options.model_copy(update={"rows": "intervals", "energy": "interval", "fill_ms": 0})
    factors = column_of(table, name, ones, as_intervals, wanted).series
    slots = np.flatnonzero(~np.isnan(factors.values))[places[stated]]
    said = IssuedValues(slots, issued_ms, values * factors.values[slots])
    return Issued.of(factors.source, factors.knots_ms, factors.spacing_ms, said)


def _time_column(table: Table, issued_at: int, options: ReadOptions) -> int:
    if options.time_column:
        found = [table.require(options.time_column)]
    else:
        words, cells = vocabulary(), list(enumerate(table.sample[: len(table.names)]))
        found = [at for at, cell in cells if is_date(cell)]
        found += [at for at, cell in cells if is_numeric_time(cell) and mentions(table.names[at], words.time)]
        found.sort(key=lambda at: mentions(table.names[at], words.end))
    if not (others := [at for at in found if at != issued_at]):
        raise ValueError(
            f"{table.path} needs a column of times beside {table.names[issued_at]!r}. Name it as `time_column`"
        )
    return others[0]


def _written(table: Table, column: int, options: ReadOptions) -> WrittenTimes:
    key = column, None, options.dates
    if key not in table.stamps:
        table.stamps[key] = read_stamps(table.cells, *key)
    return table.stamps[key]


def _body(table: Table, time_at: int, value_at: int, options: ReadOptions) -> Indices:
    """Without blank rows, comments and the header that each appended run may repeat."""
    cells = table.cells
    kept = _written(table, time_at, options).readable.copy()
    for row in np.flatnonzero(~kept & (cells.counts > 1)).tolist():
        time = cells.cell(time_at, row)
        is_blank = not (time or cells.cell(value_at, row))
        kept[row] = not (is_blank or cells.cell(0, row).startswith("#") or time in table.heading(time_at))
    return np.flatnonzero(kept)


def _instants(
    table: Table, column: int, rows: Indices, values: Floats, options: ReadOptions, default_zone: Zone
) -> Instants:
    written, heading = _written(table, column, options), " ".join(table.heading(column))
    if (wrong := rows[~written.readable[rows]]).size:
        cell = table.cells.cell(column, wrong[0])[:40]
        raise CellError(wrong[0], f"{cell!r}, under {heading!r}, is not a time. Write it like 2024-06-01 14:30")
    clock_ms, offset_ms = written.clock_ms[rows], written.offset_ms[rows]
    local = offset_ms == NO_OFFSET
    times_ms = clock_ms - np.where(local, 0, offset_ms)
    if local.any():
        zone = named_zone(options.timezone) if options.timezone else header_zone(heading) or default_zone
        times_ms[local], skipped = to_instants(clock_ms[local], values[local], zone, options.stamps == "end")
        if skipped.any():
            raise CellError(
                rows[local][skipped][0],
                f"the clocks skipped this time in {zone}, so the file may keep another zone's time. "
                "Add `timezone: UTC` or the like",
            )
    return times_ms


def _refuse_clashes(table: Table, rows: Indices, times_ms: Instants, issued_ms: Instants, values: Floats) -> None:
    order = np.lexsort((issued_ms, times_ms))
    again = (np.diff(times_ms[order]) == 0) & (np.diff(issued_ms[order]) == 0)
    if (clash := np.flatnonzero(again & ~np.isclose(values[order][1:], values[order][:-1]))).size:
        first, second = rows[order[clash[0] : clash[0] + 2]]
        raise CellError(
            second,
            f"two different values for one time, issued together, here and on line {table.cells.line(first)}. "
            "Keep one row. If the clocks went back then, write the times with their offsets",
        )
