"""The month's peak of import, as a demand charge counts it."""

from collections.abc import Mapping
from datetime import date
from zoneinfo import ZoneInfo

from controller.devices.grid.tariff_spec import DemandCharge
from controller.timeseries.calendar import HOUR_MS, local_day, parse_instant

# A month of days, and a few that a wrong clock may have added.
DAYS_KEPT = 35
_DAY_KEY = "day/"


class PeakMeter:
    """It keeps its figures in the grid's `state`, where the interval under way is called the quarter.

    Where several days are averaged, the state also has today's highest interval and those of the highest other days.
    """

    def __init__(self, charge: DemandCharge, zone: ZoneInfo, state: dict[str, float]) -> None:
        self.charge, self._zone, self._state = charge, zone, state
        # Intervals follow the local clock, which in some zones is not a whole number of hours from UTC.
        self.origin_ms = parse_instant("2025-01-01", zone)
        self.other_keys = tuple(f"other_{rank}_kw" for rank in range(charge.peaks)) if charge.peaks > 1 else ()
        # By local day. The month's peak is found from them after the clock was set, or a day was forgotten.
        self._day_peaks_kw: dict[int, float] = {}

    def opening_state(self) -> dict[str, float]:
        return dict.fromkeys(("today_kw", *self.other_keys), 0.0) if self.other_keys else {}

    def count(self, time_ms: int, end_ms: int, import_kw: float) -> None:
        state, interval_ms = self._state, self.charge.interval_ms
        while time_ms < end_ms:
            self._enter(time_ms)
            until_ms = min(int(state["quarter_ms"]) + interval_ms, end_ms)
            if self.counts_at(time_ms):
                state["quarter_kwh"] += max(import_kw, 0.0) * (until_ms - time_ms) / HOUR_MS
                self._note(state["quarter_kwh"] * HOUR_MS / interval_ms)
            time_ms = until_ms
        self._enter(end_ms)

    def counts_at(self, time_ms: int) -> bool:
        return self.charge.window is None or self.charge.window.span_at(time_ms) is not None

    @property
    def _today(self) -> int:
        return local_day(int(self._state["quarter_ms"]), self._zone)

    def _enter(self, time_ms: int) -> None:
        start_ms = time_ms - (time_ms - self.origin_ms) % self.charge.interval_ms
        if start_ms != self._state["quarter_ms"]:
            self._state.update(quarter_ms=start_ms, quarter_kwh=0.0)
            if (month := float(month_of(self._today))) != self._state["month"] or self.other_keys:
                self._state["month"] = month
                self._recount()

    def _note(self, demand_kw: float) -> None:
        today = self._today
        self._day_peaks_kw[today] = max(self._day_peaks_kw.get(today, 0.0), demand_kw)
        if len(self._day_peaks_kw) > DAYS_KEPT:
            del self._day_peaks_kw[next(iter(self._day_peaks_kw))]
        if not self.other_keys:
            self._state["peak_kw"] = max(self._state["peak_kw"], demand_kw)
        elif demand_kw > self._state["today_kw"]:
            self._recount()

    def _recount(self) -> None:
        state, peaks = self._state, self.charge.peaks
        days_kw = {day: kw for day, kw in self._day_peaks_kw.items() if month_of(day) == state["month"]}
        state["peak_kw"] = sum(sorted(days_kw.values(), reverse=True)[:peaks]) / peaks
        if self.other_keys:
            state["today_kw"] = days_kw.pop(self._today, 0.0)
            state.update(zip(self.other_keys, sorted(days_kw.values(), reverse=True) + [0.0] * peaks, strict=False))

    @property
    def free_kw(self) -> float:
        """The mean import that an interval may have today without adding to the bill."""
        state, charge = self._state, self.charge
        reached_kw = max(state["today_kw"], state[self.other_keys[-1]]) if self.other_keys else state["peak_kw"]
        return max(reached_kw, charge.min_power_kw)

    def left_kw(self, time_ms: int) -> float:
        """The same for the rest of this interval, which is less if it has taken more than that so far."""
        free_kw, left_ms = self.free_kw, self._state["quarter_ms"] + self.charge.interval_ms - time_ms
        left_kwh = free_kw * self.charge.interval_ms / HOUR_MS - self._state["quarter_kwh"]
        return min(free_kw, max(left_kwh, 0.0) * HOUR_MS / max(left_ms, 1))

    def cost_of_change(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        least_kw = self.charge.min_power_kw
        paid_for_kw = max(before["peak_kw"], least_kw) if before["month"] == after["month"] else 0.0
        return self.charge.price_per_kw * max(max(after["peak_kw"], least_kw) - paid_for_kw, 0.0)

    def save(self) -> dict[str, float]:
        return {f"{_DAY_KEY}{day}": round(kw, 3) for day, kw in self._day_peaks_kw.items()}

    def restore(self, saved: Mapping[str, float]) -> None:
        """Call it once the state itself is restored."""
        self._day_peaks_kw = {int(k.removeprefix(_DAY_KEY)): kw for k, kw in saved.items() if k.startswith(_DAY_KEY)}
        if self._day_peaks_kw and (self.other_keys or "today_kw" in saved):
            # The number of days that are averaged may have changed.
            self._recount()
        elif self.other_keys:
            # A bare state has the highest days without their dates, and any earlier date will do.
            highest_kw = (self._state[key] for key in ("today_kw", *self.other_keys))
            self._day_peaks_kw = {self._today - back: kw for back, kw in enumerate(highest_kw) if kw}

    def forget(self, days: range) -> None:
        self._day_peaks_kw = {day: kw for day, kw in self._day_peaks_kw.items() if day not in days}
        if month_of(days[0]) <= self._state["month"] <= month_of(days[-1]):
            self._recount()
        if self._today in days:
            self._state["quarter_kwh"] = 0.0


def month_of(day: int) -> int:
    """As `month_numbers` counts."""
    when = date.fromordinal(day)
    return 12 * (when.year - 1970) + when.month - 1
