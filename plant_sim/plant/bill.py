"""The supplier's side of the meter: what a tariff's tiers and its demand charge add to the bill, as it happens."""

import heapq
from collections import defaultdict
from datetime import date
from zoneinfo import ZoneInfo

from controller.devices.grid.tariff_spec import DemandCharge, EnergyTier
from controller.timeseries.calendar import DailyWindow, local_time
from plant_sim.plant.interval import Interval


def _open_ms(window: DailyWindow | None, step: Interval) -> int:
    spans = [(step.start_ms, step.end_ms)] if window is None else window.spans(step.start_ms, step.end_ms)
    return sum(min(closes_ms, step.end_ms) - max(opens_ms, step.start_ms) for opens_ms, closes_ms in spans)


class TierRegister:
    def __init__(self, tier: EnergyTier, zone: ZoneInfo) -> None:
        self.tier, self._zone = tier, zone
        self._totals_kwh: dict[date, float] = defaultdict(float)

    def charge(self, step: Interval, export_kw: float) -> float:
        tier, day = self.tier, local_time(step.start_ms, self._zone).date()
        flow_kw = max(export_kw if tier.flow == "export" else -export_kw, 0.0)
        energy_kwh = flow_kw * step.hours * _open_ms(tier.window, step) / step.length_ms
        billed_from = day if tier.per == "day" else day.replace(day=1)
        early_kwh = min(energy_kwh, max(tier.threshold_kwh - self._totals_kwh[billed_from], 0.0))
        self._totals_kwh[billed_from] += energy_kwh
        money = tier.add_per_kwh * (energy_kwh - early_kwh if tier.first_kwh is None else early_kwh)
        return -money if tier.flow == "export" else money


class DemandRegister:
    def __init__(self, terms: DemandCharge, zone: ZoneInfo) -> None:
        self._terms, self._zone = terms, zone
        self._interval = (0, 0.0)
        # By month, and then by day.
        self._highest_kw: dict[date, dict[int, float]] = defaultdict(dict)
        self._billed_kw: dict[date, float] = defaultdict(float)

    def charge(self, step: Interval, import_kw: float) -> float:
        """Each rise in the month's peak is billed at once, and its least peak as it begins."""
        terms, length_ms, rise_kw = self._terms, self._terms.interval_ms, 0.0
        clock = local_time(step.start_ms, self._zone)
        gone_ms = (1000 * (60 * clock.minute + clock.second) + step.start_ms % 1000) % length_ms
        for start_ms in range(step.start_ms - gone_ms, step.end_ms, length_ms):
            overlap_ms = min(step.end_ms, start_ms + length_ms) - max(step.start_ms, start_ms)
            earlier_kw = self._interval[1] if self._interval[0] == start_ms else 0.0
            mean_kw = earlier_kw + import_kw * overlap_ms / length_ms
            self._interval = start_ms, mean_kw
            day = local_time(start_ms, self._zone).date()
            month = day.replace(day=1)
            days_kw = self._highest_kw[month]
            if _open_ms(terms.window, Interval(start_ms, length_ms)):
                days_kw[day.day] = max(days_kw.get(day.day, 0.0), mean_kw)
            peak_kw = max(sum(heapq.nlargest(terms.peaks, days_kw.values())) / terms.peaks, terms.min_power_kw)
            rise_kw += peak_kw - self._billed_kw[month]
            self._billed_kw[month] = peak_kw
        return terms.price_per_kw * rise_kw
