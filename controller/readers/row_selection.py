"""Leaving out the rows that are no interval of a series, with an account of them."""

import re

import numpy as np
from numpy.typing import NDArray

from controller.readers.cells import Indices
from controller.readers.channels import Channel
from controller.readers.column_meaning import role_of
from controller.readers.headers import Zone
from controller.readers.numbers import is_number
from controller.readers.odd_rows import OddRows
from controller.readers.options import UndecidedError
from controller.readers.spacing import is_regular, usual_step_ms
from controller.readers.stamps import WrittenTimes, is_date
from controller.readers.table import Table
from controller.readers.time_columns import TimeColumns
from controller.readers.vocabulary import mentions, vocabulary
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants

# How many rows without a time are looked at. A year of daily blocks has a few thousand.
_MOST_TITLES = 5_000
# How many cells of a row are searched for a word such as `Total`, or for values beyond the header.
_SEARCHED_CELLS = 8
_UNTIMED = "without a usable time"


def rows_with_times(table: Table, times: TimeColumns, written: WrittenTimes, channel: Channel, odd: OddRows) -> Indices:
    """Blank rows, comments, a repeated header, a footer and the titles of blocks are passed over in silence."""
    cells, timed = table.cells, channel.rows[written.readable[channel.rows]]
    # A register or block was made of the rows that have a time, so any of the rest may be its own, or a title.
    has_titles = len(timed) == len(channel.rows) and not channel.state_changes
    others = np.flatnonzero(~written.readable) if has_titles else channel.rows[~written.readable[channel.rows]]
    others = others[(cells.spans(times.time_at, others)[1] > 0) | (cells.spans(channel.column, others)[1] > 0)]
    if has_titles:
        others = others[cells.counts[others] > 1][:_MOST_TITLES]
    last = np.flatnonzero(written.readable)[-1] if len(timed) else len(cells.counts)
    for row in others[:, None]:
        time, value = cells.cell(times.time_at, row[0]), cells.cell(channel.column, row[0])
        is_garbled = re.match("[0-9]", time) is not None
        if time in table.heading(times.time_at) or cells.cell(0, row[0]).startswith("#"):
            continue
        if is_number(value) and _is_total(table, times, row[0]):
            odd.report(row, "of totals")
        elif row[0] > last and not (value and is_garbled):
            continue
        elif is_garbled or not has_titles:
            clock = "" if times.clock_at is None else f" {cells.cell(times.clock_at, row[0])}"
            odd.skip(row, _UNTIMED, f"{(time + clock)[:40]!r} is not a time. Write it like 2024-06-01 14:30")
        elif is_number(value):
            odd.report(row, _UNTIMED)
    return timed


def _is_total(table: Table, times: TimeColumns, row: int) -> bool:
    """A row without a time is a total if it says so, or has a date and no time of day."""
    cell = table.cells.cell
    if times.clock_at is not None and is_date(cell(times.time_at, row)) and not cell(times.clock_at, row):
        return True
    return any(mentions(cell(at, row), vocabulary().sums) for at in times.columns[:_SEARCHED_CELLS])


def without_extra_cells(table: Table, rows: Indices, value_at: int, odd: OddRows) -> Indices:
    """A remark beyond the last named column is harmless. A number there may be half of one that was cut in two."""
    cells = table.cells
    width = max(at for row in (table.names, *table.captions) for at, name in enumerate(row, 1) if name)
    may_cut_numbers = table.usual_decimal is not None
    long = rows[cells.counts[rows] > (width if may_cut_numbers else max(width, len(table.names)))]
    last_holds_numbers = (
        width > len(table.names) or width - 1 == value_at or table.unit(width - 1) or role_of(table.names[width - 1])
    )
    shifted = np.zeros(len(long), bool)
    for column in range(width, min(int(cells.counts[long].max(initial=0)), width + _SEARCHED_CELLS)):
        shifted |= _hold_numbers(table, column, long)
        if may_cut_numbers and not last_holds_numbers:
            # In `1,5,measured` under `kW,status`, the remark was pushed out by a number.
            shifted |= (cells.spans(column, long)[1] > 0) & _hold_numbers(table, width - 1, long)
    if not shifted.any():
        return rows
    problem = f"{cells.counts[long[shifted][0]]} cells under a header of {width}"
    remedy = "Name every column, and quote numbers that hold the separator"
    odd.skip(long[shifted], "with more cells than the header", f"{problem}. {remedy}")
    return np.setdiff1d(rows, long[shifted])


def _hold_numbers(table: Table, column: int, rows: Indices) -> NDArray[np.bool_]:
    numeric = np.zeros(len(rows), bool)
    for group in table.cells.alike(column, rows):
        numeric[group.at] = is_number(group.text())
    return numeric


def without_skipped_hour(
    table: Table,
    rows: Indices,
    clock_ms: Instants,
    times_ms: Instants,
    values: Floats,
    skipped: NDArray[np.bool_],
    zone: Zone,
    odd: OddRows,
) -> NDArray[np.bool_]:
    """Which rows to keep, of a file that has rows for the hour that the clocks skipped. Raises UndecidedError."""
    valued = np.abs(values) > 0
    if (impossible := rows[skipped & valued]).size:
        # A file that ignores summer time fills the skipped hour, and has no hour twice in autumn.
        fills_the_hour = (skipped & ~np.isnan(values)).sum() * usual_step_ms(clock_ms) >= HOUR_MS * 0.75
        repeats_an_hour = len(np.unique(times_ms[~skipped])) > len(np.unique(clock_ms[~skipped]))
        if (fills_the_hour and not repeats_an_hour) or not odd.allowed:
            raise UndecidedError(
                f"line {table.cells.line(impossible[0])} has a time that the clocks skipped in {zone}, and a value. "
                "If the file is in local time, delete that hour's rows. If not, say which zone it is in",
                "timezone",
                "ZONE",
            )
    kept = np.flatnonzero(~skipped) if skipped.any() else np.arange(len(rows))
    # The row that ends as the clocks go forward may be there as both 02:00 and 03:00, one of them with no value.
    twice = np.flatnonzero((np.diff(times_ms[kept]) == 0) & (np.diff(clock_ms[kept]) != 0))
    first, second = kept[twice], kept[twice + 1]
    dropped = skipped.copy()
    dropped[second[~valued[second] & ~np.isnan(values[first])]] = True
    dropped[first[~valued[first] & ~dropped[second]]] = True
    odd.report(rows[dropped], "for the hour that the clocks skipped")
    return ~dropped


def once_each(
    table: Table, rows: Indices, clock_ms: Instants, times_ms: Instants, values: Floats, odd: OddRows
) -> tuple[Instants, Floats]:
    """The times in order, and their values. Where two rows for one time disagree, neither is believed."""
    if (times_ms[1:] > times_ms[:-1]).all():
        return times_ms, values
    # Of two rows for one time, one with a value comes before one without.
    order = np.lexsort((np.isnan(values), times_ms))
    rows, clock_ms, times_ms, values = rows[order], clock_ms[order], times_ms[order], values[order]
    again = np.diff(times_ms) == 0
    if (clash := np.flatnonzero(again & ~np.isnan(values[1:]) & ~np.isclose(values[1:], values[:-1]))).size:
        problem = (
            f"two different values for one time, here and on line {table.cells.line(rows[clash[0]])}. "
            "Keep one row. If the clocks went back then, give the file's time zone and keep its rows in order"
        )
        # With the wrong zone, the repeated hour is the only sign that half the year is an hour off.
        hints_at_zone = _may_be_clock_change(clock_ms[clash][clock_ms[clash] == clock_ms[clash + 1]])
        # A list of events, such as charges, is no series at all.
        is_a_series = not again.all() and is_regular(times_ms[np.append(True, ~again)])
        reason = "for times that have two different values"
        (odd if is_a_series and not hints_at_zone else OddRows()).skip(rows[clash + 1], reason, problem)
        odd.report(rows[clash], reason)
        values[np.isin(times_ms, times_ms[clash])] = np.nan
    return times_ms[np.append(True, ~again)], values[np.append(True, ~again)]


def _may_be_clock_change(clock_ms: Instants) -> bool:
    """Clocks go back early on a Sunday: in October or November, or in April south of the equator."""
    days = clock_ms.astype("datetime64[ms]").astype("datetime64[D]")
    months = days.astype("datetime64[M]").astype(np.int64) % 12 + 1
    is_sunday = np.is_busday(days, weekmask="Sun")
    is_early = (clock_ms % DAY_MS > 0) & (clock_ms % DAY_MS <= 4 * HOUR_MS)
    return bool((is_sunday & is_early & np.isin(months, [4, 10, 11])).any())
