"""The supplier's side of the meter: what a tariff's tiers and its demand charges add to the bill, as it happens."""

import calendar
import heapq
from collections import defaultdict
from datetime import date
from zoneinfo import ZoneInfo

from controller.devices.grid.tariff_spec import DemandCharge, EnergyTier
from controller.site.site import Site
from controller.timeseries.calendar import DailyWindow, local_time
from plant_sim.plant.interval import Interval


def _open_ms(window: DailyWindow | None, step: Interval) -> int:
    spans = [(step.start_ms, step.end_ms)] if window is None else window.spans(step.start_ms, step.end_ms)
    return sum(min(closes_ms, step.end_ms) - max(opens_ms, step.start_ms) for opens_ms, closes_ms in spans)


def _bill_of(day: date, billing_day: int) -> int:
    """The month in which the day's bill began, counted from 1970."""
    return 12 * (day.year - 1970) + day.month - (1 if day.day >= billing_day else 2)


class TierRegister:
    def __init__(self, tier: EnergyTier, zone: ZoneInfo, billing_day: int) -> None:
        self.tier, self._zone, self._billing_day = tier, zone, billing_day
        self._totals_kwh: dict[date | int, float] = defaultdict(float)

    def charge(self, step: Interval, export_kw: float) -> float:
        tier, day = self.tier, local_time(step.start_ms, self._zone).date()
        flow_kw = max(export_kw if tier.flow == "export" else -export_kw, 0.0)
        energy_kwh = flow_kw * step.hours * _open_ms(tier.window, step) / step.length_ms
        billed_from = day if tier.per == "day" else _bill_of(day, self._billing_day)
        early_kwh = min(energy_kwh, max(tier.threshold_kwh - self._totals_kwh[billed_from], 0.0))
        self._totals_kwh[billed_from] += energy_kwh
        money = tier.add_per_kwh * (energy_kwh - early_kwh if tier.first_kwh is None else early_kwh)
        return -money if tier.flow == "export" else money


class DemandRegister:
    def __init__(self, terms: DemandCharge, site: Site, billing_day: int) -> None:
        self._terms, self._zone, self._holidays, self._billing_day = terms, site.zone, site.holidays, billing_day
        self._interval = (0, 0.0)
        # By the first month of each bill, and then by day.
        self._highest_kw: dict[int, dict[date, float]] = defaultdict(dict)
        self._least_kw: dict[int, float] = {}
        self._billed_kw: dict[int, float] = defaultdict(float)

    def charge(self, step: Interval, import_kw: float) -> float:
        """Each rise in the peak of a month or a year is billed at once, and its least peak as it begins."""
        terms, length_ms, rise_kw = self._terms, self._terms.interval_ms, 0.0
        clock = local_time(step.start_ms, self._zone)
        gone_ms = (1000 * (60 * clock.minute + clock.second) + step.start_ms % 1000) % length_ms
        for start_ms in range(step.start_ms - gone_ms, step.end_ms, length_ms):
            overlap_ms = min(step.end_ms, start_ms + length_ms) - max(step.start_ms, start_ms)
            earlier_kw = self._interval[1] if self._interval[0] == start_ms else 0.0
            mean_kw = earlier_kw + import_kw * overlap_ms / length_ms
            self._interval = start_ms, mean_kw
            day = local_time(start_ms, self._zone).date()
            month = _bill_of(day, self._billing_day)
            month -= month % 12 if terms.per == "year" else 0
            if month not in self._least_kw:
                self._least_kw[month] = self._least_peak_kw(month)
            days_kw = self._highest_kw[month]
            if self._is_billed_on(day) and _open_ms(terms.window, Interval(start_ms, length_ms)):
                days_kw[day] = max(days_kw.get(day, 0.0), mean_kw)
            peak_kw = max(sum(heapq.nlargest(terms.peaks, days_kw.values())) / terms.peaks, self._least_kw[month])
            rise_kw += peak_kw - self._billed_kw[month]
            self._billed_kw[month] = peak_kw
        return terms.price_per_kw * rise_kw

    def _is_billed_on(self, day: date) -> bool:
        weekday = calendar.SUNDAY if day in self._holidays else day.weekday()
        return weekday in self._terms.days and day.month - 1 in self._terms.months

    def _least_peak_kw(self, month: int) -> float:
        terms, past_kw = self._terms, self._terms.past_peaks_kw
        if terms.per == "year":
            return max([terms.min_power_kw, *(kw for past, kw in past_kw.items() if past // 12 == month // 12)])
        last_month = month if self._billing_day == 1 else month + 1
        if month % 12 not in terms.months and last_month % 12 not in terms.months:
            return 0.0
        least_kw = max(terms.min_power_kw, past_kw.get(month, 0.0))
        if terms.ratchet is None:
            return least_kw
        before = range(month - terms.ratchet.months, month)
        highest_kw = max(kw for past in before for kw in (past_kw.get(past, 0.0), *self._highest_kw[past].values()))
        return max(least_kw, terms.ratchet.share * highest_kw)
