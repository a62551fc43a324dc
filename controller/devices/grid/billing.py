"""The supplier's calendar: when a month's bill begins, and when a demand charge counts import."""

from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from controller.devices.grid.tariff_spec import DemandCharge, open_shares, shares_within
from controller.timeseries.calendar import (
    DAY_MS,
    Floats,
    Instants,
    days_around,
    local_time,
    month_numbers,
    wall_instant,
    weekday_of,
)


@dataclass(frozen=True)
class BillingCalendar:
    """A billing month has the number of the calendar month in which it begins, counted from 1970."""

    zone: ZoneInfo
    billing_day: int
    holidays: frozenset[date]

    def month_of(self, day: int) -> int:
        """For a local date, as `date.toordinal` numbers it."""
        when = date.fromordinal(day - self.billing_day + 1)
        return 12 * (when.year - 1970) + when.month - 1

    def months(self, times_ms: Instants) -> Instants:
        return month_numbers(times_ms, self.zone, self.billing_day)

    def first_day(self, month: int) -> date:
        return date(1970 + month // 12, month % 12 + 1, self.billing_day)

    def is_in_season(self, charge: DemandCharge, month: int) -> bool:
        """Whether the charge is on the bill that begins in `month`. That bill may reach into the next month too."""
        if charge.per == "year" or month % 12 in charge.months:
            return True
        return self.billing_day > 1 and (month + 1) % 12 in charge.months

    def counts_at(self, charge: DemandCharge, time_ms: int) -> bool:
        if not (charge.counts_every_day or self._counts_on(charge, local_time(time_ms, self.zone).date())):
            return False
        return charge.window is None or charge.window.span_at(time_ms) is not None

    def counted_shares(self, charge: DemandCharge, edges_ms: Instants) -> Floats:
        """The share of the time between each two edges in which the charge counts import."""
        if charge.counts_every_day:
            return open_shares(charge.window, edges_ms)
        spans = []
        for day in days_around(int(edges_ms[0]), int(edges_ms[-1]), self.zone):
            if self._counts_on(charge, day):
                start_ms, end_ms = wall_instant(day, 0, self.zone), wall_instant(day, DAY_MS, self.zone)
                windows = charge.window.spans(start_ms, end_ms) if charge.window else [(start_ms, end_ms)]
                spans += [(max(opens_ms, start_ms), min(closes_ms, end_ms)) for opens_ms, closes_ms in windows]
        return shares_within(spans, edges_ms)

    def _counts_on(self, charge: DemandCharge, day: date) -> bool:
        return weekday_of(day, self.holidays) in charge.days and day.month - 1 in charge.months
