"""The peak of import in a month or a year, as a demand charge counts it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from controller.devices.grid.billing import BillingCalendar
from controller.devices.grid.tariff_spec import DemandCharge, PeakKeys, state_prefix
from controller.timeseries.calendar import HOUR_MS, local_day, parse_instant

# A month of days, and a few that a wrong clock may have added.
DAYS_KEPT = 35
# Of older months, this many more days and months are kept than a bill needs: a day may be forgotten, and a wrong
# clock may add a month.
_SPARE = 2
_DAY_KEY = "day/"
_NAME_KEY = "counts/"
# Saved only where it is not the first.
BILLING_DAY_KEY = "billing_day"


class PeakMeter:
    """It keeps its figures in the grid's `state`, under `keys`. `place` is that of its charge in the grid's list."""

    def __init__(self, charge: DemandCharge, place: int, calendar: BillingCalendar, state: dict[str, float]) -> None:
        self.charge, self.place, self.calendar, self._state = charge, place, calendar, state
        self.keys = PeakKeys.of(charge, place)
        # Intervals follow the local clock, which in some zones is not a whole number of hours from UTC.
        self.origin_ms = parse_instant("2025-01-01", calendar.zone)
        # By local day. Peaks are found from them when a month begins, the clock was set, or a day was forgotten.
        self._day_peaks_kw: dict[int, float] = {}

    def opening_state(self) -> dict[str, float]:
        keys = self.keys
        days = (keys.today, *keys.other_days) if keys.other_days else ()
        zeros = (keys.peak, keys.interval_start, keys.interval_energy, *days, *keys.earlier_months)
        return {keys.month: -1.0} | dict.fromkeys(zeros, 0.0)

    def count(self, time_ms: int, end_ms: int, import_kw: float) -> None:
        state, keys, interval_ms = self._state, self.keys, self.charge.interval_ms
        while time_ms < end_ms:
            self._enter(time_ms)
            until_ms = min(int(state[keys.interval_start]) + interval_ms, end_ms)
            if self.counts_at(time_ms):
                state[keys.interval_energy] += max(import_kw, 0.0) * (until_ms - time_ms) / HOUR_MS
                self._note(state[keys.interval_energy] * HOUR_MS / interval_ms)
            time_ms = until_ms
        self._enter(end_ms)

    def counts_at(self, time_ms: int) -> bool:
        return self.calendar.counts_at(self.charge, time_ms)

    @property
    def _today(self) -> int:
        return local_day(int(self._state[self.keys.interval_start]), self.calendar.zone)

    def _first_month(self, day: int) -> int:
        """Of the month or year that the day is billed in."""
        month = self.calendar.month_of(day)
        return month - month % self.charge.billed_months

    def _enter(self, time_ms: int) -> None:
        state, keys = self._state, self.keys
        start_ms = time_ms - (time_ms - self.origin_ms) % self.charge.interval_ms
        if start_ms != state[keys.interval_start]:
            state.update({keys.interval_start: start_ms, keys.interval_energy: 0.0})
            if self._first_month(self._today) != state[keys.month] or keys.other_days:
                self._recount()

    def _note(self, demand_kw: float) -> None:
        state, keys, today = self._state, self.keys, self._today
        is_new_day = today not in self._day_peaks_kw
        self._day_peaks_kw[today] = max(self._day_peaks_kw.get(today, 0.0), demand_kw)
        if is_new_day:
            self._drop_old_days()
        if not keys.other_days:
            state[keys.peak] = max(state[keys.peak], demand_kw)
        elif demand_kw > state[keys.today]:
            self._recount()

    def _drop_old_days(self) -> None:
        """Where earlier months still matter, their highest days stay."""
        days_kw = self._day_peaks_kw
        old = list(days_kw)[:-DAYS_KEPT]
        by_month = defaultdict(list)
        for day in old:
            by_month[self.calendar.month_of(day)].append(day)
        months = len(self.keys.earlier_months) or self.charge.billed_months - 1
        kept = set()
        for days in list(by_month.values())[-months - _SPARE :] if months else ():
            kept.update(sorted(days, key=days_kw.__getitem__)[-self.charge.peaks - _SPARE :])
        for day in set(old) - kept:
            del days_kw[day]

    def _recount(self) -> None:
        state, keys, peaks, month = self._state, self.keys, self.charge.peaks, self._first_month(self._today)
        by_month: dict[int, dict[int, float]] = defaultdict(dict)
        for day, peak_kw in self._day_peaks_kw.items():
            by_month[self._first_month(day)][day] = peak_kw
        days_kw = by_month[month]
        state[keys.month] = float(month)
        state[keys.peak] = sum(sorted(days_kw.values(), reverse=True)[:peaks]) / peaks
        for back, key in enumerate(keys.earlier_months, 1):
            state[key] = max(by_month[month - back].values(), default=0.0)
        if keys.other_days:
            state[keys.today] = days_kw.pop(self._today, 0.0)
            state.update(zip(keys.other_days, sorted(days_kw.values(), reverse=True) + [0.0] * peaks, strict=False))

    def floor_kw(self, state: Mapping[str, float], month: int | None = None) -> float:
        """The least that is billed, whatever is imported from now on: by `min_power`, `past_peaks` and the ratchet.

        It is for the month or year that begins in `month`, and by default for the one that the state is in.
        """
        charge, keys = self.charge, self.keys
        present = int(state[keys.month])
        month = present if month is None else month
        if not self.calendar.is_in_season(charge, month):
            return 0.0
        entered_kw = (kw for past, kw in charge.past_peaks_kw.items() if 0 <= past - month < charge.billed_months)
        floors_kw = [charge.min_power_kw, *entered_kw]
        if ratchet := charge.ratchet:
            measured_kw = ((present - back, state[key]) for back, key in enumerate((keys.peak, *keys.earlier_months)))
            peaks_kw = (*measured_kw, *charge.past_peaks_kw.items())
            floors_kw += [ratchet.share * kw for past, kw in peaks_kw if 0 < month - past <= ratchet.months]
        return max(floors_kw)

    def billed_kw(self, state: Mapping[str, float]) -> float:
        return max(state[self.keys.peak], self.floor_kw(state))

    @property
    def free_kw(self) -> float:
        """The mean import that an interval may have today without adding to the bill."""
        state, keys = self._state, self.keys
        reached_kw = max(state[keys.today], state[keys.other_days[-1]]) if keys.other_days else state[keys.peak]
        return max(reached_kw, self.floor_kw(state))

    def left_kw(self, time_ms: int) -> float:
        """The same for the rest of this interval, which is less if it has taken more than that so far."""
        free_kw, left_ms = self.free_kw, self._state[self.keys.interval_start] + self.charge.interval_ms - time_ms
        left_kwh = free_kw * self.charge.interval_ms / HOUR_MS - self._state[self.keys.interval_energy]
        return min(free_kw, max(left_kwh, 0.0) * HOUR_MS / max(left_ms, 1))

    def cost_of_change(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        paid_for_kw = self.billed_kw(before) if before[self.keys.month] == after[self.keys.month] else 0.0
        return self.charge.price_per_kw * max(self.billed_kw(after) - paid_for_kw, 0.0)

    def save(self) -> dict[str, float]:
        prefix = state_prefix(self.place)
        days_kw = {f"{prefix}{_DAY_KEY}{day}": round(kw, 3) for day, kw in self._day_peaks_kw.items()}
        return days_kw | {f"{prefix}{_NAME_KEY}{self.charge.count_name}": 1.0}

    def restore(self, saved: Mapping[str, float]) -> None:
        """Call it once the state itself is restored."""
        state, keys, day_key = self._state, self.keys, state_prefix(self.place) + _DAY_KEY
        self._day_peaks_kw = {int(k.removeprefix(day_key)): kw for k, kw in saved.items() if k.startswith(day_key)}
        if not self._day_peaks_kw:
            self._day_peaks_kw = self._undated_peaks_kw()
        # The site file may have changed which days are averaged, or billed together.
        has_moved = saved.get(BILLING_DAY_KEY, 1) != self.calendar.billing_day
        has_moved |= self._first_month(self._today) != state[keys.month]
        if self._day_peaks_kw and (has_moved or keys.other_days or keys.earlier_months or keys.today in saved):
            self._recount()

    def _undated_peaks_kw(self) -> dict[int, float]:
        """A bare state, and the first release's, has peaks without their dates. Any date in the right month will do."""
        state, keys, today = self._state, self.keys, self._today
        month = self.calendar.month_of(today)
        dated = [
            (self.calendar.first_day(month - back).toordinal(), k) for back, k in enumerate(keys.earlier_months, 1)
        ]
        days = (keys.today, *keys.other_days) if keys.other_days else (keys.peak,)
        dated += [(today - back, key) for back, key in enumerate(days)]
        return {day: state[key] for day, key in sorted(dated) if state[key]}

    def forget(self, days: range) -> None:
        state, keys = self._state, self.keys
        self._day_peaks_kw = {day: kw for day, kw in self._day_peaks_kw.items() if day not in days}
        if self._first_month(days[0]) <= state[keys.month] <= self._first_month(days[-1]) + len(keys.earlier_months):
            self._recount()
        if self._today in days:
            state[keys.interval_energy] = 0.0


def in_present_order(saved: Mapping[str, float], meters: Sequence[PeakMeter]) -> Mapping[str, float]:
    """Saved state, with each charge's figures moved to the place that the charge now has in the site file's list.

    A state that does not name what was counted goes by place. A sole charge keeps its peak whatever has changed.
    """
    # By the prefix of each saved charge's keys: what it counted.
    names = {parts[0]: parts[2] for key in saved if (parts := key.partition(_NAME_KEY))[1]}
    if not names or len(names) == len(meters) == 1:
        return saved

    def days_saved(prefix: str) -> int:
        return sum(key.startswith(prefix + _DAY_KEY) for key in saved)

    def belongs(key: str, meter: PeakMeter) -> bool:
        is_day = key.startswith(state_prefix(meter.place) + _DAY_KEY)
        return is_day or key == meter.keys.today or key in meter.opening_state()

    moved = {key: value for key, value in saved.items() if not any(belongs(key, meter) for meter in meters)}
    for meter in meters:
        if alike := [prefix for prefix, name in names.items() if name == meter.charge.count_name]:
            # Of several that counted the same, one with a ratchet has the longest record.
            old, new = max(alike, key=days_saved), state_prefix(meter.place)
            renamed = {new + key.removeprefix(old): value for key, value in saved.items() if key.startswith(old)}
            moved |= {key: value for key, value in renamed.items() if belongs(key, meter)}
    return moved
