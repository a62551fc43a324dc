"""Which columns hold a table's times. Tables that stand side by side each have their own."""

import contextlib
import itertools
import re
from dataclasses import dataclass

import numpy as np

from controller.readers.numbers import is_number
from controller.readers.options import Dates, ReadOptions
from controller.readers.spacing import is_regular
from controller.readers.stamps import (
    WrittenTimes,
    is_date,
    is_numeric_time,
    is_range,
    is_time_of_day,
    lacks_clock,
    read_stamps,
)
from controller.readers.table import Table
from controller.readers.vocabulary import mentions, plain, vocabulary
from controller.timeseries.calendar import HOUR_MS

# How far below the first row a table on the right may begin.
_TOP_ROWS = 200
# The totals of a year, a month and a day may stand above the first time.
_TRIED_CELLS = 4


@dataclass(frozen=True)
class TimeColumns:
    """The times of the columns in `columns`."""

    columns: range
    time_at: int
    # The time of day, where it stands apart from the date.
    clock_at: int | None
    # The same two for each row's end, where that is given beside its start.
    end: tuple[int, int | None] | None
    heading: str
    shows_ranges: bool

    def written(self, table: Table, options: ReadOptions) -> WrittenTimes:
        """Raises CellError and UndecidedError."""
        return _read(table, self.time_at, self.clock_at, options.dates or _header_dates(self.heading))

    def written_ends(self, table: Table, options: ReadOptions) -> WrittenTimes | None:
        with contextlib.suppress(ValueError):
            return self.end and _read(table, *self.end, options.dates or _header_dates(self.heading))
        return None


def time_columns(table: Table, options: ReadOptions) -> list[TimeColumns]:
    """One for each table, from left to right. Together they cover every column."""
    cells, width = _first_cells(table), len(table.names)
    whole = _within(table, cells, range(width), options.time_column)
    dated = [at for at, cell in enumerate(cells) if _is_time(table, at, cell)]
    numeric = [at for at, cell in enumerate(cells) if is_number(cell) and at not in dated]
    later = [at for before, at in itertools.pairwise(dated) if any(before < value < at for value in numeric)]
    if options.time_column or not later:
        return [whole]
    if numeric[0] < dated[0] and numeric[-1] < dated[-1]:
        # Each table has its values first.
        later = [next(value for value in numeric if value > dated[dated.index(at) - 1]) for at in later]
    first, *others = (_within(table, cells, range(*span)) for span in itertools.pairwise([0, *later, width]))
    starts = [
        other.columns.start
        for other in others
        if any(at in other.columns for at in numeric) and _stands_apart(table, first, other, options)
    ]
    return [_within(table, cells, range(*span)) for span in itertools.pairwise([0, *starts, width])]


def times_of(table: Table, column: int, options: ReadOptions) -> TimeColumns:
    return next(times for times in time_columns(table, options) if column in times.columns)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_time_of_day(cell)


def _first_cells(table: Table) -> list[str]:
    """A cell of each column. The first row may be a total without a time of day, or lack the table on its right."""
    cells = [*table.sample, *[""] * len(table.names)][: len(table.names)]
    top = np.arange(min(len(table.cells.counts), _TOP_ROWS))
    for at, (name, cell) in enumerate(zip(table.names, cells, strict=True)):
        if _is_value(cell) or not (table.names.count(name) > 1 or mentions(name, vocabulary().time)):
            continue
        filled = top[table.cells.spans(at, top)[1] > 0][:_TRIED_CELLS]
        cells[at] = next(filter(_is_value, (table.cells.cell(at, row) for row in filled)), cell)
    return cells


def _is_time(table: Table, column: int, cell: str) -> bool:
    """A count of seconds is a second table's time only under the same name as the first's."""
    name = table.names[column]
    return is_date(cell) or (
        is_numeric_time(cell) and table.names.count(name) > 1 and mentions(name, vocabulary().time)
    )


def _within(table: Table, cells: list[str], columns: range, wanted: str | None = None) -> TimeColumns:
    """A start is preferred to an end."""
    words, names = vocabulary(), table.names

    def best(fitting: list[int]) -> int | None:
        ranks = {at: (mentions(names[at], words.end), not mentions(names[at], words.time)) for at in fitting}
        return min(ranks, key=ranks.__getitem__, default=None)

    def ending(fitting: list[int], start_at: int | None) -> int | None:
        if start_at is None or mentions(names[start_at], words.end):
            return None
        return next((at for at in fitting if mentions(names[at], words.end)), None)

    dated = [at for at in columns if is_date(cells[at])]
    counted = [at for at in columns if is_numeric_time(cells[at]) and mentions(names[at], words.time)]
    clocks = [at for at in columns if is_time_of_day(cells[at])]
    time_at = table.require(wanted) if wanted else best(dated or counted) or columns.start
    clock_at = best(clocks) if lacks_clock(cells[time_at]) else None
    end_at, end_clock_at = ending(dated or counted, time_at), ending(clocks, clock_at)
    end = None if end_at is None and end_clock_at is None else (time_at if end_at is None else end_at, end_clock_at)
    heading = " ".join(table.heading(time_at) + ([] if clock_at is None else table.heading(clock_at)))
    return TimeColumns(columns, time_at, clock_at, end, heading, is_range(cells[clock_at or time_at]))


def _stands_apart(table: Table, first: TimeColumns, other: TimeColumns, options: ReadOptions) -> bool:
    """Whether `other` times a table of its own, and is no remark such as when a row was changed."""
    first_name, other_name = (re.sub(r"[\W\d_]+", "", plain(times.heading)) for times in (first, other))
    if first_name == other_name:
        return True
    try:
        left, right = first.written(table, options), other.written(table, options)
    except ValueError:
        return False
    own_ms = right.clock_ms[right.readable]
    distinct_ms = np.unique(own_ms)
    if len(distinct_ms) < max(2, 0.9 * len(own_ms)) or not is_regular(distinct_ms):
        return False
    # The same rows' ends, or their times in another zone, keep their distance but for summer time.
    apart_ms = (right.clock_ms - left.clock_ms)[left.readable & right.readable]
    return not len(apart_ms) or bool(np.ptp(apart_ms) > 2 * HOUR_MS) or bool((right.readable & ~left.readable).any())


def _read(table: Table, time_at: int, clock_at: int | None, dates: Dates | None) -> WrittenTimes:
    key = time_at, clock_at, dates, "lenient"
    if key not in table.stamps:
        table.stamps[key] = read_stamps(table.cells, time_at, clock_at, dates, skips_a_few=True)
    return table.stamps[key]


def _header_dates(heading: str) -> Dates | None:
    if re.search(r"(?i)\b(dd|tt)[-/.]mm[-/.](yy|jj)", heading):
        return "day-first"
    return "month-first" if re.search(r"(?i)\bmm[-/.]dd[-/.]yy", heading) else None
