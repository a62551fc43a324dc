"""Series: anything that varies with time. Each is a step function, never interpolated."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.timeseries.calendar import DAY_MS, Floats, Instants, days_around, local_time, wall_instant, weekday_of


class Series(ABC):
    @abstractmethod
    def means(self, edges_ms: Instants) -> Floats:
        """The mean between each pair of edges; NaN where any of it is missing."""

    @abstractmethod
    def extremes(self) -> tuple[float, float]:
        """The lowest and highest value."""

    @property
    def step_ms(self) -> int:
        """The resolution that a replay needs, or 0 if any will do."""
        return 0

    def at(self, time_ms: int) -> float:
        return self.mean(time_ms, time_ms + 1)

    def mean(self, start_ms: int, end_ms: int) -> float:
        """As `means` for one span. Every step of a replay asks this, so subclasses answer the usual case directly."""
        return float(self.means(np.array([start_ms, end_ms]))[0])


@dataclass(frozen=True)
class Constant(Series):
    value: float

    def means(self, edges_ms: Instants) -> Floats:
        return np.full(len(edges_ms) - 1, self.value)

    def extremes(self) -> tuple[float, float]:
        return self.value, self.value

    def mean(self, start_ms: int, end_ms: int) -> float:
        return self.value


@dataclass(frozen=True)
class DayTable:
    """Values by time of day, on the given weekdays (Monday is 0) of the given months (January is 0)."""

    entries: tuple[tuple[int, float], ...]
    weekdays: frozenset[int] = frozenset(range(7))
    months: frozenset[int] = frozenset(range(12))


@dataclass(frozen=True)
class Daily(Series):
    """Each day follows the first table that applies to it. A table's last value wraps to its start."""

    tables: tuple[DayTable, ...]
    zone: ZoneInfo
    holidays: frozenset[date] = frozenset()

    def means(self, edges_ms: Instants) -> Floats:
        return self._around(int(edges_ms[0]) // DAY_MS, int(edges_ms[-1]) // DAY_MS).means(edges_ms)

    def mean(self, start_ms: int, end_ms: int) -> float:
        return self._around(start_ms // DAY_MS, end_ms // DAY_MS).mean(start_ms, end_ms)

    def _around(self, first_day: int, last_day: int) -> "Recorded":
        """Its steps on those days since 1970. The last few answers are kept."""
        kept = vars(self).setdefault("_kept", {})
        if (found := kept.get((first_day, last_day))) is None:
            if len(kept) > 8:
                kept.clear()
            found = kept[first_day, last_day] = self._laid_out(first_day * DAY_MS, (last_day + 1) * DAY_MS)
        return found

    def _laid_out(self, start_ms: int, end_ms: int) -> "Recorded":
        days = list(days_around(start_ms, end_ms, self.zone))
        steps = [step for day in days for step in self._steps(day)]
        knots_ms = np.array([time_ms for time_ms, _ in steps] + [wall_instant(days[-1], DAY_MS, self.zone)])
        # An entry in the hour that a clock change skips must not overtake the next entry.
        knots_ms = np.minimum.accumulate(knots_ms[::-1])[::-1]
        return Recorded("a daily table", knots_ms, np.array([value for _, value in steps]), self.step_ms)

    def _steps(self, day: date) -> list[tuple[int, float]]:
        weekday = weekday_of(day, self.holidays)
        entries = next(t.entries for t in self.tables if weekday in t.weekdays and day.month - 1 in t.months)
        return [(wall_instant(day, offset, self.zone), value) for offset, value in ((0, entries[-1][1]), *entries)]

    def extremes(self) -> tuple[float, float]:
        values = [value for table in self.tables for _, value in table.entries]
        return min(values), max(values)

    @property
    def step_ms(self) -> int:
        return math.gcd(*(offset_ms for table in self.tables for offset_ms, _ in table.entries))


@dataclass(frozen=True, eq=False)
class Recorded(Series):
    """Values from a file or a simulation: `values[i]` holds from `knots_ms[i]` to `knots_ms[i + 1]`."""

    source: str
    knots_ms: Instants
    values: Floats
    spacing_ms: int
    published_ms: int | None = None
    # A forecast's 10 % and 90 % quantiles, where its source gives them.
    low: Series | None = None
    high: Series | None = None
    # The start and end of each gap that has been filled.
    filled_ms: tuple[tuple[int, int], ...] = field(default=(), kw_only=True)
    # Added to every mean. It stays apart from `values`, so that a fee that is known is never estimated with a price.
    fee: Series | None = field(default=None, kw_only=True)

    @classmethod
    def from_rows(cls, source: str, times_ms: Instants, values: Floats, published_ms: int | None = None) -> "Recorded":
        """A row lasts until the next, unless that leaves a hole between closer rows on both sides."""
        gaps_ms = np.diff(times_ms)
        if (even_ms := int(gaps_ms[0])) == gaps_ms.min() == gaps_ms.max():
            return cls(source, np.append(times_ms, times_ms[-1] + even_ms), values, even_ms, published_ms)
        spacing_ms = int(np.sort(gaps_ms)[(len(gaps_ms) - 1) // 2])
        # Comparing with the neighbours lets a file change its resolution, as price feeds have.
        usual_ms = np.maximum(np.append(spacing_ms, gaps_ms[:-1]), np.append(gaps_ms[1:], spacing_ms))
        holes = np.flatnonzero(gaps_ms >= 1.5 * np.maximum(usual_ms, spacing_ms))
        last_ms = max(spacing_ms, int(gaps_ms[-2:].min()))
        knots_ms = np.append(np.insert(times_ms, holes + 1, times_ms[holes] + usual_ms[holes]), times_ms[-1] + last_ms)
        return cls(source, knots_ms, np.insert(values, holes + 1, np.nan), spacing_ms, published_ms)

    def means(self, edges_ms: Instants) -> Floats:
        means = step_means(self.knots_ms, self.values, edges_ms)
        return means if self.fee is None else means + self.fee.means(edges_ms)

    def without_fee(self) -> "Recorded":
        return self if self.fee is None else replace(self, fee=None)

    def mean(self, start_ms: int, end_ms: int) -> float:
        knots_ms, values = self.knots_ms, self.values
        row = int(knots_ms.searchsorted(start_ms, "right")) - 1
        if 0 <= row < len(values) and end_ms <= knots_ms[row + 1]:
            return float(values[row]) + (0.0 if self.fee is None else self.fee.mean(start_ms, end_ms))
        return super().mean(start_ms, end_ms)

    def values_at(self, times_ms: Instants) -> Floats:
        """The value that holds at each instant, as a meter would show it."""
        return _step_values(self.knots_ms, self.values, times_ms)

    def known_until_ms(self, now_ms: int, zone: ZoneInfo) -> int:
        """How far a price reaches at `now_ms`: each day's values appear at `published_ms` the day before."""
        if self.published_ms is None:
            return int(self.knots_ms[-1])
        today = local_time(now_ms, zone).date()
        days_known = 2 if now_ms >= wall_instant(today, self.published_ms, zone) else 1
        return wall_instant(today + timedelta(days=days_known), 0, zone)

    def extremes(self) -> tuple[float, float]:
        lowest, highest = (0.0, 0.0) if self.fee is None else self.fee.extremes()
        return lowest + float(np.nanmin(self.values)), highest + float(np.nanmax(self.values))

    @property
    def step_ms(self) -> int:
        return math.gcd(self.spacing_ms, 0 if self.fee is None else self.fee.step_ms)


@dataclass(frozen=True)
class Unrecorded(Series):
    """A measured series with no data of its own: its values arrive as readings."""

    def means(self, edges_ms: Instants) -> Floats:
        return np.full(len(edges_ms) - 1, np.nan)

    def extremes(self) -> tuple[float, float]:
        return math.nan, math.nan


def step_means(knots_ms: Instants, values: Floats, edges_ms: Instants) -> Floats:
    """The means of a step function between edges; NaN where it is missing or has not begun or has ended."""
    inner_ms = knots_ms[slice(*np.searchsorted(knots_ms, edges_ms[[0, -1]]))]
    cuts_ms = np.union1d(edges_ms, inner_ms)
    pieces = _step_values(knots_ms, values, cuts_ms[:-1])
    if len(cuts_ms) == len(edges_ms):
        return pieces
    sums = np.add.reduceat(pieces * np.diff(cuts_ms), np.searchsorted(cuts_ms, edges_ms[:-1]))
    means: Floats = sums / np.diff(edges_ms)
    return means


def _step_values(knots_ms: Instants, values: Floats, times_ms: Instants) -> Floats:
    """A step function at each instant; NaN before it begins and once it has ended."""
    rows = np.searchsorted(knots_ms, times_ms, "right") - 1
    inside = (rows >= 0) & (rows < len(values))
    return np.where(inside, values[np.where(inside, rows, 0)], np.nan)
