"""The savings of each day. The totals hold the last two weeks, and this keeps each day that leaves them."""

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from controller.cycle.savings import DayStart, Totals

_FORMAT = 1


class Day(NamedTuple):
    day: int
    cost: float
    rule_cost: float
    counted_ms: int

    @property
    def date(self) -> date:
        return date.fromordinal(self.day)

    @property
    def saving(self) -> float:
        return self.rule_cost - self.cost


class DailySavings:
    def __init__(self, stored: Iterable[str] = ()) -> None:
        """`stored` is what `record` gave earlier. Any that cannot be read is left out."""
        # Replaced at each change, so that any thread may read it.
        self.days: Mapping[int, Day] = {day.day: day for text in stored for day in _readable(text)}

    def record(self, before: Totals, after: Totals) -> dict[str, str]:
        """Returns the month that has gained a day, under its name."""
        if len(before.day_starts) < 2 or before.day_starts[0] == after.day_starts[0]:
            return {}
        left = next(_kept_apart(before))
        self.days = {**self.days, left.day: _joined(self.days.get(left.day), left)}
        month = [day for day in self.days.values() if day.date.replace(day=1) == left.date.replace(day=1)]
        return {f"{left.date:%Y-%m}": json.dumps({"format": _FORMAT, "days": month}, separators=(",", ":"))}


def all_days(earlier: Mapping[int, Day], totals: Totals) -> list[Day]:
    """In order. A day that came twice, because the clock was set back, counts both times."""
    days = dict(earlier)
    for day in _kept_apart(totals):
        days[day.day] = _joined(days.get(day.day), day)
    return sorted(days.values())


def _kept_apart(totals: Totals) -> Iterator[Day]:
    now = DayStart(0, totals.cost, totals.rule_cost, totals.counted_ms)
    for start, end in pairwise((*totals.day_starts, now)):
        cost, rule_cost = round(end.cost - start.cost, 4), round(end.rule_cost - start.rule_cost, 4)
        yield Day(start.day, cost, rule_cost, end.counted_ms - start.counted_ms)


def _joined(one: Day | None, other: Day) -> Day:
    if one is None:
        return other
    return Day(one.day, one.cost + other.cost, one.rule_cost + other.rule_cost, one.counted_ms + other.counted_ms)


def _readable(text: str) -> list[Day]:
    try:
        saved = json.loads(text)
        rows = saved["days"] if saved["format"] == _FORMAT else ()
        return [Day(date.fromordinal(day).toordinal(), float(a), float(b), int(ms)) for day, a, b, ms in rows]
    except (ValueError, KeyError, TypeError, OverflowError):
        return []
