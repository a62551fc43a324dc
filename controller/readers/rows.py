"""One column's rows: which rows are its own, their instants, and their values in order."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np

from controller.readers.cells import CellError, Indices
from controller.readers.channels import Channel, channels_of
from controller.readers.headers import Zone, header_zone, named_zone
from controller.readers.local_time import to_instants
from controller.readers.numbers import is_number, read_numbers
from controller.readers.options import Dates, ReadOptions, UndecidedError
from controller.readers.periods import period_starts
from controller.readers.stamps import (
    NO_OFFSET,
    WrittenTimes,
    is_date,
    is_numeric_time,
    is_time_of_day,
    lacks_clock,
    read_stamps,
)
from controller.readers.table import Table
from controller.readers.vocabulary import mentions, plain, vocabulary
from controller.text import suggest
from controller.timeseries.calendar import DAY_MS, Floats, Instants

# Five-minute periods on the day that has 25 hours.
_MOST_PERIODS = 300
# How many rows without a time are looked at. A year of daily blocks has a few thousand.
_MOST_TITLES = 5_000


@dataclass(frozen=True, eq=False)
class ColumnRows:
    """Ascending instants, each once, with values as written and NaN where missing."""

    times_ms: Instants
    values: Floats
    unit: str | None
    # The zone in which times without an offset were read, if there were any.
    zone: Zone | None
    stamps_end: bool
    state_changes: bool


def column_names(table: Table) -> list[str]:
    """What can be asked for: a file's entities, registers or blocks, or else the columns that are not times."""
    if entities := _entities(table):
        return list(entities)
    with contextlib.suppress(ValueError):
        channels = table_channels(table, ReadOptions())
        if len({channel.column for channel in channels}) < len(channels):
            return [channel.name for channel in channels]
    cells = [*table.sample, *[""] * len(table.names)]
    time_at = _time_columns(table, None)
    return [name for at, name in enumerate(table.names) if name and at not in time_at and not is_date(cells[at])]


def table_channels(table: Table, options: ReadOptions) -> list[Channel]:
    """Every series in the table. Raises CellError for a problem in one row, and ValueError for others."""
    if entities := _entities(table):
        state_at = _named(table, vocabulary().state) or 0
        return [Channel(name, state_at, np.sort(rows), state_changes=True) for name, rows in entities.items()]
    time_at, clock_at, _, written = _times(table, options)
    rows = np.flatnonzero(written.readable)
    if not len(rows):
        return []
    # A row with a value and a garbled time must not be lost in silence.
    for row in np.flatnonzero(~written.readable[: rows[-1]] & (table.cells.counts[: rows[-1]] > 1))[:_MOST_TITLES]:
        if re.match("[0-9]", time := table.cells.cell(time_at, row)):
            raise CellError(row, f"{time[:40]!r} is not a time. Write it like 2024-06-01 14:30")
    times_ms = written.clock_ms[rows]
    if (period_at := _period_column(table, written)) is not None:
        times_ms = times_ms + _period_numbers(table, period_at, rows).astype(np.int64)
    return channels_of(table, rows, times_ms, {time_at, clock_at, period_at})


def find_channel(table: Table, channels: list[Channel], name: str) -> Channel | None:
    """By its own name, or by its column's if it has that to itself."""
    at = table.find(name)
    own = [channel for channel in channels if channel.column == at]
    return own[0] if len(own) == 1 else next((each for each in channels if plain(each.name) == plain(name)), None)


def read_rows(table: Table, column: str, options: ReadOptions, default_zone: Zone | None) -> ColumnRows:
    """Raises CellError for a problem in one row, and ValueError for others."""
    return channel_rows(table, _locate(table, column, options), options, default_zone)


def _times(table: Table, options: ReadOptions) -> tuple[int, int | None, str, WrittenTimes]:
    """The columns of the time, what heads them, and what they hold."""
    time_at, clock_at = _time_columns(table, options.time_column)
    heading = " ".join(table.heading(time_at) + ([] if clock_at is None else table.heading(clock_at)))
    key = time_at, clock_at, options.dates or _header_dates(heading)
    if key not in table.stamps:
        table.stamps[key] = read_stamps(table.cells, *key)
    return time_at, clock_at, heading, table.stamps[key]


def _period_column(table: Table, written: WrittenTimes) -> int | None:
    """The column that numbers each day's rows, where they have a date and no time of day."""
    cells = zip(table.names, table.sample, strict=False)
    numbered = [at for at, (name, cell) in enumerate(cells) if is_number(cell) and mentions(name, vocabulary().period)]
    if not numbered:
        return None
    days_ms = written.clock_ms[written.readable]
    return numbered[-1] if not (days_ms % DAY_MS).any() and len(np.unique(days_ms)) < len(days_ms) / 2 else None


def _period_numbers(table: Table, column: int, rows: Indices) -> Floats:
    numbers, _ = read_numbers(table.cells, column, rows, None, "point")
    if (wrong := rows[~((numbers >= 0) & (numbers <= _MOST_PERIODS))]).size:
        raise CellError(wrong[0], f"{table.names[column]!r} is not the number of an hour or period here. Correct it")
    return numbers


def channel_rows(table: Table, channel: Channel, options: ReadOptions, default_zone: Zone | None) -> ColumnRows:
    value_at = channel.column
    time_at, _, heading, written = _times(table, options)
    rows = _timed(table, written, channel.rows, time_at, value_at)
    if len(rows) == 1 and channel.labels:
        raise CellError(rows[0], f"no other row is of {channel.name[:60]!r}. Correct its name, or remove the row")
    _refuse_extra_cells(table, rows)
    values, cell_unit = read_numbers(table.cells, value_at, rows, options.decimal, table.usual_decimal)
    stamps_end = options.stamps == "end" if options.stamps else _stamps_end(table, heading, written)

    times_ms, offset_ms = written.clock_ms[rows], written.offset_ms[rows]
    if (period_at := _period_column(table, written)) is not None:
        numbers, stamps_end = _period_numbers(table, period_at, rows), False
        # An empty 25th hour would fall on the next day's first.
        own = ~np.isnan(values) | (numbers <= 1)
        rows, values = rows[own], values[own]
        zone_of_days = _zone(options.timezone, heading, default_zone)
        times_ms, offset_ms = period_starts(times_ms[own], numbers[own], values, zone_of_days)
    local = offset_ms == NO_OFFSET
    np.subtract(times_ms, offset_ms, out=times_ms, where=~local)
    zone = None
    if local.any():
        zone = _zone(options.timezone, heading, default_zone)
        skipped = np.zeros(len(rows), bool)
        # A slice spares the copies in the usual case.
        some = slice(None) if local.all() else local
        times_ms[some], skipped[some] = to_instants(times_ms[some], values[some], zone, stamps_end)
        if (impossible := rows[skipped & (np.abs(values) > 0)]).size:
            problem = f"line {table.cells.line(impossible[0])} has a time that the clocks skipped in {zone}"
            raise UndecidedError(f"{problem}, so the file may keep another zone's time", "timezone", "UTC", "UTC+1")
        if skipped.any():
            rows, times_ms, values = rows[~skipped], times_ms[~skipped], values[~skipped]
    unit = cell_unit or options.unit or channel.unit or table.unit(value_at)
    return ColumnRows(*_in_order(table, rows, times_ms, values), unit, zone, stamps_end, channel.state_changes)


def _named(table: Table, words: list[str]) -> int | None:
    return next((at for at, name in enumerate(table.names) if plain(name) in words), None)


def _entities(table: Table) -> dict[str, Indices]:
    """The rows of each entity, in a file that has one row for each change of state."""
    entity_at = _named(table, vocabulary().entity)
    if entity_at is None or _named(table, vocabulary().state) is None or table.was_reshaped:
        return {}
    found: dict[str, list[Indices]] = {}
    filled = np.flatnonzero(table.cells.counts > 1)
    for group in table.cells.alike(entity_at, filled, by_shape=False):
        found.setdefault(group.text(), []).append(group.at)
    return {name: filled[np.concatenate(at)] for name, at in found.items() if name not in ("", table.names[entity_at])}


def _locate(table: Table, column: str, options: ReadOptions) -> Channel:
    entities = _entities(table)
    state_at = _named(table, vocabulary().state)
    if state_at is not None and (own := [rows for name, rows in entities.items() if plain(name) == plain(column)]):
        return Channel(column, state_at, np.sort(np.concatenate(own)), state_changes=True)
    at = table.find(column)
    if not entities and (at is None or table.unit(at) is None):
        channels = table_channels(table, options)
        if (channel := find_channel(table, channels, column)) and (at is None or channel.unit):
            return channel
    value_at = table.require(column, tuple(column_names(table)) if at is None else ())
    if len(entities) > 1:
        raise ValueError(f"{table.path} holds several entities. Name one as the column. {suggest('', entities)}")
    return Channel(column, value_at, np.arange(len(table.cells.counts)), state_changes=bool(entities))


def _time_columns(table: Table, wanted: str | None) -> tuple[int, int | None]:
    """The column of times, and that of the time of day if it stands apart. A start is preferred to an end."""
    words, cells = vocabulary(), [*table.sample, *[""] * len(table.names)][: len(table.names)]

    def best(columns: list[int]) -> int | None:
        ranks = {
            at: (mentions(table.names[at], words.end), not mentions(table.names[at], words.time)) for at in columns
        }
        return min(ranks, key=ranks.__getitem__, default=None)

    dated = [at for at, cell in enumerate(cells) if is_date(cell)]
    counted = [at for at, cell in enumerate(cells) if is_numeric_time(cell) and mentions(table.names[at], words.time)]
    time_at = table.require(wanted) if wanted else best(dated or counted) or 0
    clocks = [at for at, cell in enumerate(cells) if is_time_of_day(cell)]
    return time_at, best(clocks) if lacks_clock(cells[time_at]) else None


def _header_dates(heading: str) -> Dates | None:
    if re.search(r"(?i)\b(dd|tt)[-/.]mm[-/.](yy|jj)", heading):
        return "day-first"
    return "month-first" if re.search(r"(?i)\bmm[-/.]dd[-/.]yy", heading) else None


def _stamps_end(table: Table, heading: str, written: WrittenTimes) -> bool:
    words = vocabulary()
    named = mentions(heading, words.end) and not mentions(heading, ["from", "start", "von", "fra", "från", "van"])
    return named or written.shows_24 or any(mark in table.title for mark in words.stamps_end)


def _zone(asked: str | None, heading: str, default: Zone | None) -> Zone:
    if asked:
        return named_zone(asked)
    if (zone := header_zone(heading) or default) is None:
        raise UndecidedError("its times do not say which zone they are in", "timezone", "Europe/Berlin", "the like")
    return zone


def _timed(table: Table, written: WrittenTimes, rows: Indices, time_at: int, value_at: int) -> Indices:
    """The rows that have a time. Blank rows, comments, a repeated header and a footer are passed over."""
    cells, timed, others = table.cells, rows[written.readable[rows]], rows[~written.readable[rows]]
    others = others[(cells.spans(time_at, others)[1] > 0) | (cells.spans(value_at, others)[1] > 0)]
    for row in others:
        time, value = cells.cell(time_at, row), cells.cell(value_at, row)
        footer = len(timed) and row > timed[-1] and not (value and re.match("[0-9]", time))
        if not (footer or cells.cell(0, row).startswith("#") or (time in table.heading(time_at))):
            raise CellError(row, f"{time[:40]!r} is not a time. Write it like 2024-06-01 14:30")
    return timed


def _refuse_extra_cells(table: Table, rows: Indices) -> None:
    width = max(at for row in (table.names, *table.captions) for at, name in enumerate(row, 1) if name)
    long = rows[table.cells.counts[rows] > width]
    for column in range(width, min(int(table.cells.counts[long].max(initial=0)), width + 8)):
        if (filled := long[table.cells.spans(column, long)[1] > 0]).size:
            raise CellError(
                filled[0],
                f"{table.cells.counts[filled[0]]} cells under a header of {width}. "
                "Name every column, and quote numbers that hold the separator",
            )


def _in_order(table: Table, rows: Indices, times_ms: Instants, values: Floats) -> tuple[Instants, Floats]:
    if (times_ms[1:] <= times_ms[:-1]).any():
        # Of two rows for one time, one with a value comes before one without.
        order = np.lexsort((np.isnan(values), times_ms))
        rows, times_ms, values = rows[order], times_ms[order], values[order]
        again = np.diff(times_ms) == 0
        if (clash := np.flatnonzero(again & ~np.isnan(values[1:]) & ~np.isclose(values[1:], values[:-1]))).size:
            raise CellError(
                rows[clash[0] + 1],
                f"two different values for one time, here and on line {table.cells.line(rows[clash[0]])}. "
                "Keep one row. If the clocks went back then, give the file's time zone and keep its rows in order",
            )
        times_ms, values = times_ms[np.append(True, ~again)], values[np.append(True, ~again)]
    if len(times_ms) < 2:
        raise ValueError(f"{table.path} needs at least two rows, to show how long a row lasts. Add rows")
    return times_ms, values
