"""A column of times as it is written: what the clock showed, and its offset where the cell gives one."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.readers.cells import Cells, Indices, SameShapeCells
from controller.readers.odd_rows import OddRows
from controller.readers.options import Dates, UndecidedError
from controller.readers.vocabulary import vocabulary
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS, YEARS, Instants

# Patterns match a cell's shape, in which every digit is a 9.
_NAME = rb"(?P<name>[A-Za-z\x80-\xff]{3,10})\.?"
_CLOCK = (
    rb"(?P<hour>99?)(?:[:.h]?(?P<minute>99)(?:[:.]?(?P<second>99)(?:[.,](?P<fraction>9+))?)?)?"
    rb" ?(?:(?P<half>[AaPp])\.?[Mm]\.?|Uhr)?"
    rb" ?(?P<bracket>[(\[](?=[A-Za-z]))?"
    rb"(?P<zone>[A-Za-z]{1,4})?(?:(?P<sign>[-+])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?)?(?(bracket)[)\]])"
)
# A range's end is not needed, since the next row gives it.
_RANGE_END = rb"(?P<range> +(?:-|\xe2\x80\x93|to|bis) +9[-+9./: A-Z()\[\]]*)?"
_DATES = (
    rb"(?P<year>9999)[-/.] ?(?P<month>99?)[-/.] ?(?P<day>99?)\.?",
    rb"(?P<first>99?)(?P<mark>[-/.]) ?(?P<middle>99?)[-/.] ?(?P<year>9999|99)",
    rb"(?P<day>99?)(?:st|nd|rd|th)?[-./ ]*" + _NAME + rb"[-,/ ]*(?P<year>9999|99)",
    _NAME + rb" (?P<day>99?)(?:st|nd|rd|th)?,? (?P<year>9999)",
    rb"(?P<year>9999)(?P<month>99)(?P<day>99)(?=$|[T _]|9999$|999999$)",
)
_BEFORE_CLOCK = rb"(?:[Tt_]|,? +(?:(?:at|um|om|klo|kl\.?|godz\.?|ore|\xc3\xa0) )?)?"
_WRITTEN = [
    re.compile(rb"(?:[A-Za-z]{2,10}\.?,? )??" + date + rb"(?:" + _BEFORE_CLOCK + _CLOCK + rb")?" + _RANGE_END)
    for date in _DATES
]
_TIME_OF_DAY = re.compile(
    rb"(?=99?:99|99? ?- ?99?$)" + _CLOCK + rb"(?: *(?:-|\xe2\x80\x93) *99?(?::99){0,2})?",
)
# Seconds or milliseconds since 1970, or a spreadsheet's days.
_COUNTED = re.compile(rb"(?P<whole>9{13}|9{9,10}|9{5})(?:[.,](?P<fraction>9+))?")
_SPREADSHEET_DAYS_TO_1970 = 25_569
NO_OFFSET = np.iinfo(np.int32).min


@dataclass(frozen=True, eq=False)
class WrittenTimes:
    """For each row of the body: whether it has a time, the clock's reading counted from 1970, and its offset."""

    readable: NDArray[np.bool_]
    clock_ms: Instants
    offset_ms: NDArray[np.int32]
    # Only a stamp that ends its row is written 24:00.
    shows_24: bool


def _shape(cell: str) -> bytes:
    return re.sub("[0-9]", "9", cell.strip(" \t\"'=")[:100]).encode()


@lru_cache(maxsize=1024)
def _match(shape: bytes) -> re.Match[bytes] | None:
    for match in filter(None, (pattern.fullmatch(shape) for pattern in _WRITTEN)):
        name, zone = (match.groupdict().get(part) for part in ("name", "zone"))
        if (not name or vocabulary().month(name.decode(errors="replace"))) and (
            not zone or zone.decode().lower() in vocabulary().offsets
        ):
            return match
    return None


def is_date(cell: str) -> bool:
    """Whether the cell is a date that could not as well be a number."""
    return not _shape(cell).isdigit() and _match(_shape(cell)) is not None


def is_numeric_time(cell: str) -> bool:
    return bool(_COUNTED.fullmatch(_shape(cell)) or _match(_shape(cell)))


def is_time_of_day(cell: str) -> bool:
    return _TIME_OF_DAY.fullmatch(_shape(cell)) is not None


def is_range(cell: str) -> bool:
    """Whether a time is followed by its row's end, as in `14:00 - 15:00`."""
    if match := _match(_shape(cell)):
        return bool(match["range"]) or re.search(r" [0-9]{1,2}:[0-9]{2}-[0-9]{1,2}:[0-9]{2}$", cell) is not None
    return is_time_of_day(cell) and re.search("[-–]", cell) is not None


def lacks_clock(cell: str) -> bool:
    match = _match(_shape(cell))
    return match is not None and (match["hour"] is None or re.search(r"[T ]00:00(:00)?$", cell) is not None)


def read_stamps(
    cells: Cells, column: int, clock_column: int | None, dates: Dates | None, skips_a_few: bool = False
) -> WrittenTimes:
    """`clock_column` holds the time of day where that stands apart from the date. Raises CellError.

    With `skips_a_few`, a few times that are not on the calendar only count as unreadable.
    """
    rows = np.arange(len(cells.counts))
    odd = OddRows(len(rows) if skips_a_few else 0)
    readable, clock_ms = np.zeros(len(rows), bool), np.zeros(len(rows), np.int64)
    offset_ms = np.full(len(rows), NO_OFFSET, np.int32)
    unordered: list[tuple[SameShapeCells, re.Match[bytes]]] = []
    shows_24 = False
    for group in cells.alike(column, rows):
        if match := _match(group.shape):
            shows_24 |= _add_clock(group, match, clock_ms, offset_ms, odd)
            if "first" in match.groupdict():
                unordered.append((group, match))
            else:
                clock_ms[group.at] += _date_ms(group, match, odd, "year", "month", "day")
        elif match := _COUNTED.fullmatch(group.shape):
            _set_counted(group, match, clock_ms, offset_ms)
        readable[group.at] = match is not None
    if unordered:
        order = dates or _date_order(unordered)
        for group, match in unordered:
            clock_ms[group.at] += _date_ms(group, match, odd, *_PARTS[order])
    readable[odd.rows] = False
    if clock_column is not None:
        # A date may stand on its day's first row only.
        above = np.maximum.accumulate(np.where(cells.spans(column, rows)[1] > 0, rows, 0))
        readable, clock_ms, offset_ms = readable[above], clock_ms[above], offset_ms[above]
        for group in cells.alike(clock_column, rows):
            if match := _TIME_OF_DAY.fullmatch(group.shape):
                shows_24 |= _add_clock(group, match, clock_ms, offset_ms, odd)
            else:
                readable[group.at] = False
        readable[odd.rows] = False
    return WrittenTimes(readable, clock_ms, offset_ms, shows_24)


# Which of a date's three numbers are its year, month and day.
_PARTS: dict[Dates, tuple[str, str, str]] = {
    "day-first": ("year", "middle", "first"),
    "month-first": ("year", "first", "middle"),
    "year-first": ("first", "middle", "year"),
}


def _date_order(dates: list[tuple[SameShapeCells, re.Match[bytes]]]) -> Dates:
    first, middle, last = (
        np.concatenate([group.integers(match.span(part)).astype(np.int16) for group, match in dates])
        for part in ("first", "middle", "year")
    )
    group, match = dates[0]
    if len(match["year"]) == 2 and (match["mark"] == b"-" or np.ptp(last) > max(np.ptp(first), np.ptp(middle))):
        raise UndecidedError(f"{group.text()!r} does not show which part is the year", "dates", *_PARTS)
    if middle.max() > 12 >= first.max():
        return "month-first"
    # Dates with dots put the day first wherever they are used.
    if first.max() > 12 or match["mark"] == b"." or (first == middle).all():
        return "day-first"
    raise UndecidedError(f"{group.text()!r} could have its day or its month first", "dates", "day-first", "month-first")


def _date_ms(group: SameShapeCells, match: re.Match[bytes], odd: OddRows, *parts: str) -> Instants:
    year, day = (group.integers(match.span(part)) for part in parts[::2])
    if name := match.groupdict().get("name"):
        month = np.full(len(year), vocabulary().month(name.decode(errors="replace")))
    else:
        month = group.integers(match.span(parts[1]))
    if len(match[parts[0]]) <= 2:
        # The pivot that POSIX gives.
        year += np.where(year < 69, 2000, 1900)
    months = (year - 1970) * 12 + month - 1
    starts = np.arange(months.min(), months.max() + 2).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days = starts[months - months.min()] + day - 1
    in_month = (day >= 1) & (days < starts[months - months.min() + 1])
    _require(group, odd, in_month & (month >= 1) & (month <= 12) & (year >= YEARS[0]) & (year <= YEARS[-1]))
    return days * DAY_MS


def _add_clock(
    group: SameShapeCells, match: re.Match[bytes], clock_ms: Instants, offset_ms: NDArray[np.int32], odd: OddRows
) -> bool:
    """Add the time of day, and say whether any is 24:00."""
    hour, minute, second = (group.integers(match.span(part)) for part in ("hour", "minute", "second"))
    if match["half"]:
        _require(group, odd, hour <= 12)
        hour = hour % 12 + (12 if match["half"] in b"Pp" else 0)
    day_ms = hour * HOUR_MS + minute * MINUTE_MS + second * 1000 + _fraction(group, match, 1000)
    _require(group, odd, (minute < 60) & (second < 60) & (day_ms <= DAY_MS))
    clock_ms[group.at] += day_ms
    if match["zone"] or match["sign"]:
        zone_hour, zone_minute = (group.integers(match.span(part)) for part in ("zone_hour", "zone_minute"))
        lasts_ms = (zone_hour * HOUR_MS + zone_minute * MINUTE_MS - day_ms) % DAY_MS
        # In 13:00-14:00 the second time is the row's end. An offset would not keep just ahead of the clock.
        if match["sign"] == b"-" and not (match["zone"] or match["second"]) and _are_ranges(lasts_ms):
            return False
        _require(group, odd, (zone_hour <= 14) & (zone_minute < 60))
        named_h = vocabulary().offsets.get((match["zone"] or b"").decode().lower(), 0)
        sign = -1 if match["sign"] == b"-" else 1
        offset_ms[group.at] = named_h * HOUR_MS + sign * (zone_hour * HOUR_MS + zone_minute * MINUTE_MS)
    return bool((day_ms == DAY_MS).any())


def _are_ranges(lasts_ms: Instants) -> bool:
    return bool(((lasts_ms > 0) & (lasts_ms <= HOUR_MS)).all())


def _fraction(group: SameShapeCells, match: re.Match[bytes], whole: int) -> Instants:
    start, end = match.span("fraction")
    digits = min(end - start, 10)
    return (group.integers((start, start + digits)) * whole + 10**digits // 2) // 10**digits


def _set_counted(
    group: SameShapeCells, match: re.Match[bytes], clock_ms: Instants, offset_ms: NDArray[np.int32]
) -> None:
    whole = group.integers(match.span("whole"))
    if len(match["whole"]) == 5:
        # A spreadsheet's fraction of a day is only good to the second.
        clock_ms[group.at] = (whole - _SPREADSHEET_DAYS_TO_1970) * DAY_MS + 1000 * _fraction(group, match, 86_400)
    else:
        unit_ms = 1 if len(match["whole"]) == 13 else 1000
        clock_ms[group.at], offset_ms[group.at] = whole * unit_ms + _fraction(group, match, unit_ms), 0


def _require(group: SameShapeCells, odd: OddRows, valid: NDArray[np.bool_]) -> None:
    if not valid.all():
        bad: Indices = np.flatnonzero(~valid)
        problem = f"{group.text(bad[0])!r} is not on the calendar or the clock. Correct it"
        odd.skip(group.at[bad], "with an impossible time", problem)
