"""Data files: CSV with ISO 8601 times and one column for each series."""

import csv
import io
import math
from array import array
from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.site import limits
from controller.site.calendar import Floats, Instants, iso, parse_instant
from controller.site.text import read_text, suggest
from controller.site.units import LARGEST, NUMBER

_MISSING = {"", "-", "na", "n/a", "nan", "null", "none", "unavailable", "unknown"}
_TIME_HEADERS = ("time", "timestamp", "datetime", "date")


def read_column(path: Path, column: str, zone: ZoneInfo) -> tuple[Instants, Floats]:
    """Ascending instants and their values, NaN where missing. Raises ValueError with the place and remedy."""
    rows = _rows(path)
    _, header = next(rows, (0, []))
    header = [name.strip() for name in header]
    if not header:
        raise ValueError(f"{path} is empty. It needs a header row, then a time and values on each row")
    if column not in header:
        raise ValueError(f"{path} has no column {column!r}. {suggest(column, header)}")
    if header.count(column) > 1:
        raise ValueError(f"{path} has two columns named {column!r}. Rename one")
    value_at = header.index(column)
    time_at = next((at for at, name in enumerate(header) if name.lower() in _TIME_HEADERS), 0)
    times_ms, values = array("q"), array("d")
    for line, row in rows:
        try:
            if len(row) <= max(time_at, value_at) or any(row[len(header) :]):
                raise ValueError(
                    f"{len(row)} cells under a header of {len(header)}. Complete the row, and use decimal points"
                )
            times_ms.append(parse_instant(row[time_at], zone))
            values.append(_number(row[value_at]))
        except ValueError as error:
            raise ValueError(f"{path}:{line}: {error}") from None
    return _in_order(path, np.array(times_ms, dtype=np.int64), np.array(values), zone)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with its line number."""
    text = read_text(path, limits.DATA_FILE_BYTES)
    first_line = text[:100_000].lstrip().partition("\n")[0]
    reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=first_line.count), skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader if "".join(row).strip())
    except csv.Error as error:
        raise ValueError(f"{path}:{reader.line_num}: {error}. Check the quotes") from None


def _number(cell: str) -> float:
    cell = cell.strip()
    if NUMBER.fullmatch(cell) and abs(value := float(cell)) <= LARGEST:
        return value
    if cell.lower() in _MISSING:
        return math.nan
    raise ValueError(
        f"{cell[:40]!r} is not a usable number. Use a decimal point and no thousands separator, or leave the cell empty"
    )


def _in_order(path: Path, times_ms: Instants, values: Floats, zone: ZoneInfo) -> tuple[Instants, Floats]:
    unique_ms, first, inverse = np.unique(times_ms, return_index=True, return_inverse=True)
    differs = ~np.isclose(values, values[first][inverse], equal_nan=True)
    if differs.any():
        raise ValueError(f"{path} has two different values for {iso(times_ms[differs][0], zone)}. Keep one row")
    if len(unique_ms) < 2:
        raise ValueError(f"{path} needs at least two rows, to show how long a row lasts. Add rows")
    return unique_ms, values[first]
