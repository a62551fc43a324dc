"""A meter's running total in a column beside the energy of each row, and what it shows about that column."""

import contextlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.readers.cells import Indices
from controller.readers.numbers import read_numbers
from controller.readers.odd_rows import OddRows
from controller.readers.table import Table
from controller.timeseries.calendar import Floats, Instants

# Enough to tell a column that only rises from one that also falls, without reading it all.
_SAMPLED_ROWS = 32
# The two columns may be in Wh and in kWh.
SCALES = (1.0, 1e3, 1e-3)
# Both columns are rounded, so most rows agree within a few percent, and not all.
_ROUNDING_SHARE, _AGREEING_SHARE = 0.05, 0.8
# Fewer rows could agree by chance.
_LEAST_ROWS = 8


@dataclass(frozen=True, eq=False)
class CounterBeside:
    # The rows during which the counter stood still.
    idle: NDArray[np.bool_]
    # Whether each row's energy is clearly what the counter gained up to that row.
    gained_before: bool


def only_rises(table: Table, column: int, rows: Indices) -> bool:
    """Whether a sample of the column runs one way, as a counter does. A file may have its newest row first."""
    key = column, int(rows[0]), len(rows)
    if key not in table.rising:
        filled = rows[table.cells.spans(column, rows)[1] > 0]
        steps = np.diff(_readings(table, column, filled[:: len(filled) // _SAMPLED_ROWS + 1]))
        table.rising[key] = bool((steps > 0).any() != (steps < 0).any())
    return table.rising[key]


def counter_beside(
    table: Table, columns: list[int], rows: Indices, clock_ms: Instants, values: Floats
) -> CounterBeside | None:
    """The first of `columns` whose gains from row to row are `values`."""
    if (used := np.abs(values) > 0).sum() < _LEAST_ROWS:
        return None
    forward = slice(None, None, 1 if clock_ms[0] < clock_ms[-1] else -1)
    for column in (column for column in columns if only_rises(table, column, rows)):
        readings = _readings(table, column, rows)[forward]
        before, after = np.diff(readings, prepend=np.nan)[forward], np.diff(readings, append=np.nan)[forward]
        fits_before, fits_after = (
            max(np.isclose(scale * gains[used], np.abs(values[used]), rtol=_ROUNDING_SHARE).mean() for scale in SCALES)
            for gains in (before, after)
        )
        if max(fits_before, fits_after) >= _AGREEING_SHARE:
            return CounterBeside((before if fits_before >= fits_after else after) == 0, fits_before > fits_after)
    return None


def _readings(table: Table, column: int, rows: Indices) -> Floats:
    """The column is only evidence, so what cannot be read is missing. A wrong decimal mark is one of the scales."""
    for mark in (None, "point", "comma"):
        with contextlib.suppress(ValueError):
            return read_numbers(table.cells, column, rows, mark, table.usual_decimal, OddRows(len(rows)))[0]
    return np.full(len(rows), np.nan)
