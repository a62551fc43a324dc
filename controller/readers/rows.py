"""One column's rows: which rows are its own, their instants, and their values in order."""

import contextlib
from dataclasses import dataclass
from datetime import timedelta, timezone

import numpy as np
from numpy.typing import NDArray

from controller.readers.cells import CellError, Indices
from controller.readers.channels import Channel, channels_of
from controller.readers.column_meaning import known_column, role_of
from controller.readers.counters import CounterBeside, counter_beside
from controller.readers.exporters import with_exporters_settings
from controller.readers.headers import Zone, header_zone, known_unit, named_zone
from controller.readers.local_time import to_instants
from controller.readers.numbers import is_number, read_numbers
from controller.readers.odd_rows import OddRows
from controller.readers.options import EnergyRows, ReadOptions, UndecidedError
from controller.readers.periods import period_starts
from controller.readers.row_ends import why_times_end_rows
from controller.readers.row_selection import once_each, rows_with_times, without_extra_cells, without_skipped_hour
from controller.readers.stamps import NO_OFFSET, WrittenTimes, is_date
from controller.readers.table import Table
from controller.readers.time_columns import TimeColumns, time_columns, times_of
from controller.readers.totals import totals_by_length, totals_by_sum
from controller.readers.vocabulary import mentions, plain, vocabulary
from controller.text import suggest
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS, Floats, Instants

# Five-minute periods on the day that has 25 hours.
_MOST_PERIODS = 300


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
    # What was skipped, in an owner's words.
    notes: tuple[str, ...] = ()
    # What shows that the times end their rows, where no header or setting says so.
    end_evidence: str | None = None
    # The best guess at the zone of the place that was measured.
    local_zone: Zone | None = None
    # Whether a counter beside the column shows that its values are each row's energy.
    has_counter: bool = False
    # What the exporter is known to write.
    energy: EnergyRows | None = None


def column_names(table: Table) -> list[str]:
    """What can be asked for: a file's entities, registers or blocks, or else the columns that are not times."""
    if entities := _entities(table):
        return list(entities)
    with contextlib.suppress(ValueError):
        channels = table_channels(table, ReadOptions())
        if len({channel.column for channel in channels}) < len(channels):
            return [channel.name for channel in channels]
    cells = [*table.sample, *[""] * len(table.names)]
    times = {at for each in time_columns(table, ReadOptions()) for at in (each.time_at, each.clock_at)}
    others = [at for at, name in enumerate(table.names) if name and at not in times and not is_date(cells[at])]
    return [table.unique_name(at) for at in others]


def table_channels(table: Table, options: ReadOptions) -> list[Channel]:
    """Every series in the table. Raises CellError for a problem in one row, and ValueError for others."""
    if entities := _entities(table):
        state_at = _named(table, vocabulary().state) or 0
        return [Channel(name, state_at, np.sort(rows), state_changes=True) for name, rows in entities.items()]
    channels = []
    for times in time_columns(table, options):
        written = times.written(table, options)
        if not len(rows := np.flatnonzero(written.readable)):
            continue
        times_ms = written.clock_ms[rows]
        if (period_at := _period_column(table, times, written)) is not None:
            times_ms = times_ms + _period_numbers(table, period_at, rows).astype(np.int64)
        others = [at for at in times.columns if at not in (times.time_at, times.clock_at, period_at)]
        channels += channels_of(table, rows, times_ms, others)
    return channels


def find_channel(table: Table, channels: list[Channel], name: str) -> Channel | None:
    """By its own name, or by its column's if it has that to itself."""
    at = table.find(name)
    own = [channel for channel in channels if channel.column == at]
    return own[0] if len(own) == 1 else next((each for each in channels if plain(each.name) == plain(name)), None)


def _period_column(table: Table, times: TimeColumns, written: WrittenTimes) -> int | None:
    """The column that numbers each day's rows, where they have a date and no time of day."""
    cells = zip(table.names, table.sample, strict=False)
    numbered = [at for at, (name, cell) in enumerate(cells) if is_number(cell) and mentions(name, vocabulary().period)]
    if not (numbered := [at for at in numbered if at in times.columns]):
        return None
    days_ms = written.clock_ms[written.readable]
    return numbered[-1] if not (days_ms % DAY_MS).any() and len(np.unique(days_ms)) < len(days_ms) / 2 else None


def _period_numbers(table: Table, column: int, rows: Indices) -> Floats:
    numbers, _ = read_numbers(table.cells, column, rows, None, "point")
    if (wrong := rows[~((numbers >= 0) & (numbers <= _MOST_PERIODS))]).size:
        raise CellError(wrong[0], f"{table.names[column]!r} is not the number of an hour or period here. Correct it")
    return numbers


def channel_rows(table: Table, channel: Channel, options: ReadOptions, default_zone: Zone | None) -> ColumnRows:
    """Raises CellError for a problem in one row, and ValueError for others."""
    options = with_exporters_settings(table, channel.column, options)
    times = times_of(table, channel.column, options)
    written = times.written(table, options)
    untimed = OddRows(int(written.readable.sum()))
    rows = rows_with_times(table, times, written, channel, untimed)
    if len(rows) == 1 and channel.labels:
        raise CellError(rows[0], f"no other row is of {channel.name[:60]!r}. Correct its name, or remove the row")
    odd = OddRows(len(rows))
    rows = without_extra_cells(table, rows, channel.column, odd)
    _require_two(table, rows)
    values, cell_unit = read_numbers(table.cells, channel.column, rows, options.decimal, table.usual_decimal, odd)
    unit = cell_unit or options.unit or channel.unit or table.unit(channel.column)
    dimension = units.dimension_of(known_unit(unit or "") or "")
    stamps_end, evidence, counter = _stamps_end(table, times, written, options), None, None
    named = named_zone(options.timezone) if options.timezone else None

    if (period_at := _period_column(table, times, written)) is not None:
        numbers, stamps_end = _period_numbers(table, period_at, rows), False
        # An empty 25th hour would fall on the next day's first.
        own = ~np.isnan(values) | (numbers <= 1)
        rows, values = rows[own], values[own]
        days_zone = _zone(named, times.heading, default_zone)
        clock_ms, offset_ms = period_starts(written.clock_ms[rows], numbers[own], values, days_zone)
    else:
        if not channel.state_changes and options.rows != "changes" and dimension in (None, units.POWER, units.ENERGY):
            totals = _totals(table, times, options, rows, values)
            odd.report(rows[totals], "of totals")
            rows, values = rows[~totals], values[~totals]
            if dimension is not units.POWER:
                counter = _counter(table, times, channel, rows, written.clock_ms[rows], values)
            values[_empty_for_zero(table, times, channel, rows, counter) & np.isnan(values)] = 0.0
            if stamps_end is None:
                zone_of_days = named or header_zone(times.heading) or default_zone
                evidence = why_times_end_rows(written, rows, values, zone_of_days, counter)
        clock_ms, offset_ms = written.clock_ms[rows], written.offset_ms[rows]
    stamps_end = bool(stamps_end or evidence)

    local, times_ms, zone = offset_ms == NO_OFFSET, clock_ms.copy(), None
    np.subtract(times_ms, offset_ms, out=times_ms, where=~local)
    if local.any():
        local_zone = zone = _zone(named, times.heading, default_zone)
        skipped = np.zeros(len(rows), bool)
        # A slice spares the copies in the usual case.
        some = slice(None) if local.all() else local
        times_ms[some], skipped[some] = to_instants(clock_ms[some], values[some], zone, stamps_end)
        kept = without_skipped_hour(table, rows, clock_ms, times_ms, values, skipped, zone, odd)
        if not kept.all():
            rows, clock_ms, times_ms, values = rows[kept], clock_ms[kept], times_ms[kept], values[kept]
    else:
        local_zone = named or default_zone or timezone(timedelta(milliseconds=int(offset_ms[0])))
    times_ms, values = once_each(table, rows, clock_ms, times_ms, values, odd)
    if evidence and np.isnan(values[0]) and (counter or clock_ms.min() % DAY_MS == 0):
        # The opening reading ends no row of this file.
        times_ms, values = times_ms[1:], values[1:]
    _require_two(table, times_ms)
    notes = (*untimed.notes(table.cells, table.path.name), *odd.notes(table.cells, table.path.name))
    return ColumnRows(
        times_ms,
        values,
        unit,
        zone,
        stamps_end,
        channel.state_changes,
        notes=notes,
        end_evidence=evidence,
        local_zone=local_zone,
        has_counter=counter is not None,
        energy=options.energy,
    )


def _require_two(table: Table, rows: Indices | Instants) -> None:
    if len(rows) < 2:
        raise ValueError(f"{table.path} needs at least two rows, to show how long a row lasts. Add rows")


def _totals(table: Table, times: TimeColumns, options: ReadOptions, rows: Indices, values: Floats) -> NDArray[np.bool_]:
    starts_ms = times.written(table, options).clock_ms[rows]
    totals = np.zeros(len(rows), bool)
    if ends := times.written_ends(table, options):
        totals = totals_by_length(starts_ms, np.where(ends.readable[rows], ends.clock_ms[rows], starts_ms))
    return totals if totals.any() else totals_by_sum(starts_ms, values)


def _counter(
    table: Table, times: TimeColumns, channel: Channel, rows: Indices, clock_ms: Instants, values: Floats
) -> CounterBeside | None:
    numeric = (at for at, cell in enumerate(table.sample) if at in times.columns and is_number(cell))
    others = [at for at in numeric if at not in (channel.column, times.time_at) and role_of(table.names[at]) != "other"]
    return counter_beside(table, others, rows, clock_ms, values)


def _empty_for_zero(
    table: Table, times: TimeColumns, channel: Channel, rows: Indices, counter: CounterBeside | None
) -> NDArray[np.bool_]:
    """The rows in which a missing value means that nothing flowed."""
    if (known_column(table.names[channel.column]) or {}).get("empty_is_zero"):
        # Where every flow is missing, the logger was away.
        flows = [at for at in times.columns if role_of(table.names[at]) and at != channel.column]
        return np.any([table.cells.spans(at, rows)[1] > 0 for at in flows or [times.time_at]], axis=0)
    return counter.idle if counter else np.zeros(len(rows), bool)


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


def locate(table: Table, column: str, options: ReadOptions) -> Channel:
    """The series that a user means by `column`. Raises ValueError with the names to choose from."""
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


def _stamps_end(table: Table, times: TimeColumns, written: WrittenTimes, options: ReadOptions) -> bool | None:
    """What a setting or the file says outright. None if nothing does."""
    if options.stamps:
        return options.stamps == "end"
    words = vocabulary()
    starts = mentions(times.heading, words.start)
    ends = mentions(times.heading, words.end) and not starts
    if ends or written.shows_24 or any(mark in table.title for mark in words.stamps_end):
        return True
    # The header of a reshaped table is not the file's own.
    return False if times.shows_ranges or times.end or (starts and not table.was_reshaped) else None


def _zone(named: Zone | None, heading: str, default: Zone | None) -> Zone:
    if (zone := named or header_zone(heading) or default) is None:
        raise UndecidedError("its times do not say which zone they are in", "timezone", "Europe/Berlin", "the like")
    return zone
