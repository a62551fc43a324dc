"""Data files: CSV with ISO 8601 times and one column for each series."""

import csv
import io
import math
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.site import limits
from controller.site.calendar import Floats, Instants, iso, parse_instant
from controller.site.text import read_text, suggest
from controller.site.units import LARGEST, NUMBER

_MISSING = {"", "-", "na", "n/a", "nan", "null", "none", "unavailable", "unknown"}
_TIME_HEADERS = ("time", "timestamp", "datetime", "date")
# How far into a file its header is looked for.
_TOP_CHARACTERS = 50_000


def read_column(path: Path, column: str, zone: ZoneInfo) -> tuple[Instants, Floats]:
    """Ascending instants and their values, NaN where missing. Raises ValueError with the place and remedy."""
    rows = _rows(path, column)
    _, header = next(rows, (0, []))
    if not header:
        raise ValueError(f"{path} is empty. It needs a header row, then a time and values on each row")
    names = [_plain(name) for name in header]
    if _plain(column) not in names:
        raise ValueError(f"{path} has no column {column!r}. {suggest(column, header)}")
    if names.count(_plain(column)) > 1:
        raise ValueError(f"{path} has two columns named {column!r}. Rename one")
    value_at = names.index(_plain(column))
    time_at = next((at for at, name in enumerate(names) if name in _TIME_HEADERS), 0)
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


def _plain(header: str) -> str:
    return header.strip().casefold().replace(" ", "_")


def _rows(path: Path, column: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with its line number, from the header on. A title above that is skipped."""
    text = read_text(path, limits.DATA_FILE_BYTES, fallback="cp1252")
    top = text[:_TOP_CHARACTERS].split("\n")
    named = (at for at, line in enumerate(top) if _plain(column) in map(_plain, _cells(line)) and len(_cells(line)) > 1)
    header_at = next(named, next((at for at, line in enumerate(top) if line.strip()), 0))
    lines = islice(io.StringIO(text), header_at, None)
    reader = csv.reader(lines, delimiter=_delimiter(top[header_at]), skipinitialspace=True)
    try:
        yield from ((header_at + reader.line_num, row) for row in reader if "".join(row).strip())
    except csv.Error as error:
        raise ValueError(f"{path}:{header_at + reader.line_num}: {error}. Check the quotes") from None


def _delimiter(header: str) -> str:
    return max(",;\t", key=header.count)


def _cells(line: str) -> list[str]:
    return next(csv.reader([line], delimiter=_delimiter(line), skipinitialspace=True), [])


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
