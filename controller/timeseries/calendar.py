"""Instants and the site's wall clock.

An instant is a whole number of milliseconds since 1970 in UTC, so that periods add up exactly.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Instants = NDArray[np.int64]
Floats = NDArray[np.float64]

MINUTE_MS = 60_000
QUARTER_MS = 15 * MINUTE_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
# Leaves room for history and a horizon within the years that `datetime` can hold.
YEARS = range(1900, 3000)
_BLOCK_DAYS = 128
_SUNDAY = 6


def instant_ms(moment: datetime) -> int:
    return round(moment.timestamp() * 1000)


def local_time(time_ms: int, zone: ZoneInfo) -> datetime:
    return datetime.fromtimestamp(int(time_ms) / 1000, zone)


def iso(time_ms: int, zone: ZoneInfo) -> str:
    return local_time(time_ms, zone).isoformat(timespec="milliseconds" if time_ms % 1000 else "seconds")


def parse_instant(text: str, zone: ZoneInfo) -> int:
    """An ISO 8601 date or time. Without an offset it is local, and must name exactly one instant."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a time. Write it like 2024-06-01T14:30") from None
    if moment.year not in YEARS:
        raise ValueError(f"{text!r} is outside the years {YEARS[0]} to {YEARS[-1]}. Check the year")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset() and moment.time() != time():
            raise ValueError(
                f"{text!r} falls in a clock change in {zone.key}, so it is ambiguous. "
                f"Add its offset, like {moment.isoformat()}"
            )
    return instant_ms(moment)


def parse_time_of_day(text: object) -> int:
    """Milliseconds after midnight on the wall clock, from `HH:MM`. `24:00` is the day's end."""
    match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])", str(text).strip())
    if match is None or (offset_ms := int(match[1]) * HOUR_MS + int(match[2]) * MINUTE_MS) > DAY_MS:
        raise ValueError(f'{text!r} is not a time of day. Write it like "06:30", from 00:00 to 24:00')
    return offset_ms


# Every cycle asks several times for the same few.
@lru_cache(maxsize=64)
def wall_instant(day: date, offset_ms: int, zone: ZoneInfo) -> int:
    """When the wall clock first shows `offset_ms` on `day`. A skipped time comes an hour later."""
    return instant_ms(datetime.combine(day, time(), zone) + timedelta(milliseconds=offset_ms))


def local_day(time_ms: int, zone: ZoneInfo) -> int:
    """The local date, as `date.toordinal` numbers it."""
    return local_time(time_ms, zone).toordinal()


def weekday_of(day: date, holidays: frozenset[date]) -> int:
    """Monday is 0. A holiday counts as a Sunday."""
    return _SUNDAY if day in holidays else day.weekday()


def days_around(start_ms: int, end_ms: int, zone: ZoneInfo) -> Iterator[date]:
    """The local dates from the one before `start_ms` to the one of `end_ms`."""
    first, last = local_time(start_ms, zone).date(), local_time(end_ms, zone).date()
    return (first + timedelta(days=ahead) for ahead in range(-1, (last - first).days + 1))


def wall_clock_ms(times_ms: Instants, zone: ZoneInfo) -> Instants:
    """What the wall clock shows at each of the ascending instants, counted from 1970."""
    if not len(times_ms):
        return times_ms
    changes = offset_changes(int(times_ms[0]), int(times_ms[-1]), zone)
    shown: Instants = times_ms + changes[np.searchsorted(changes[:, 0], times_ms, "right") - 1, 1]
    return shown


def offset_changes(start_ms: int, end_ms: int, zone: ZoneInfo) -> Instants:
    """Rows of (instant, UTC offset from then on) that cover the given time. An offset may repeat."""
    first, last = (time_ms // (_BLOCK_DAYS * DAY_MS) for time_ms in (start_ms, end_ms))
    return np.array([change for block in range(first, last + 1) for change in _offsets(zone, block)])


def month_numbers(times_ms: Instants, zone: ZoneInfo, first_day: int = 1) -> Instants:
    """The local month of each instant, counted from 1970. Each month begins on its `first_day`, at most the 28th."""
    clock_ms = wall_clock_ms(times_ms, zone) - (first_day - 1) * DAY_MS
    return clock_ms.astype("datetime64[ms]").astype("datetime64[M]").astype(np.int64)


@lru_cache(maxsize=64)
def _offsets(zone: ZoneInfo, block: int) -> list[tuple[int, int]]:
    """Each (instant, UTC offset from then on) within one block of days."""

    def offset_ms(time_ms: int) -> int:
        return instant_ms(local_time(time_ms, zone).replace(tzinfo=UTC)) - time_ms

    start_ms = block * _BLOCK_DAYS * DAY_MS
    changes = [(start_ms, offset_ms(start_ms))]
    for day_ms in range(start_ms, start_ms + _BLOCK_DAYS * DAY_MS, DAY_MS):
        if offset_ms(day_ms + DAY_MS) != changes[-1][1]:
            minutes = range(day_ms, day_ms + DAY_MS + 1, MINUTE_MS)
            change_ms = minutes[bisect_left(minutes, True, key=lambda t: offset_ms(t) != changes[-1][1])]
            changes.append((change_ms, offset_ms(change_ms)))
    return changes


@dataclass(frozen=True)
class DailyWindow:
    """A span of the wall clock that recurs every day. It crosses midnight if it ends before it starts."""

    from_ms: int
    to_ms: int
    zone: ZoneInfo
    holidays: frozenset[date] = frozenset()

    @property
    def length_ms(self) -> int:
        return (self.to_ms - self.from_ms) % DAY_MS or DAY_MS

    def spans(self, start_ms: int, end_ms: int) -> list[tuple[int, int]]:
        """The (opening, closing) of each occurrence that overlaps the given time."""
        spans = (
            (wall_instant(day, self.from_ms, self.zone), wall_instant(day, self.from_ms + self.length_ms, self.zone))
            for day in days_around(start_ms, end_ms, self.zone)
        )
        return [(opens, closes) for opens, closes in spans if opens < end_ms and closes > start_ms]

    def span_at(self, time_ms: int) -> tuple[int, int] | None:
        """The occurrence that is open at `time_ms`, if one is."""
        return next(iter(self.spans(time_ms, time_ms + 1)), None)
