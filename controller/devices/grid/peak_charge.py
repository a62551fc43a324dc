"""What a demand charge costs a plan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from controller.devices.grid.peak_meter import PeakMeter
from controller.devices.grid.tariff_spec import open_shares
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.model.tariff import DemandBill
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants, month_numbers, wall_clock_ms

if TYPE_CHECKING:
    from controller.model.frame import Frame

_SHORTEST_MONTH_MS = 28 * DAY_MS
_MEAN_MONTH_MS = 1461 * DAY_MS // 48


class PeakCharge:
    def __init__(self, grid: str, meter: PeakMeter, zone: ZoneInfo) -> None:
        self._grid, self._zone, self._charge = grid, zone, meter.charge
        self._origin_ms, self._other_keys = meter.origin_ms, meter.other_keys

    def build(self, frame: Frame, bought: Expression) -> None:
        demand = self._demand(frame, bought)
        if self._charge.peaks == 1:
            self._charge_for_the_highest(frame, demand)
        else:
            self._charge_for_the_mean(frame, demand)
        if self._charge.min_power_kw:
            least_per_h = self._charge.price_per_kw * self._charge.min_power_kw / frame.period_h
            frame.spend(frame.given(lambda o: least_per_h * self._opens_a_month(o)))

    def bill(self, outlook: Outlook) -> DemandBill:
        """What the supplier will charge. The objective differs, since it ignores a peak that is expected anyway."""
        charge, state, (start_ms, end_ms) = self._charge, self._state(outlook), outlook.edges_ms[[0, -1]]
        first_ms = start_ms - (start_ms - self._origin_ms) % charge.interval_ms
        edges_ms = np.arange(first_ms, end_ms + charge.interval_ms, charge.interval_ms)
        months = month_numbers(edges_ms[:-1], self._zone)
        is_begun = months[0] == state["month"]
        day_keys = ("today_kw", *self._other_keys) if self._other_keys else ("peak_kw",)
        return DemandBill(
            charge.price_per_kw,
            charge.min_power_kw,
            charge.peaks,
            edges_ms - start_ms,
            open_shares(charge.window, edges_ms),
            wall_clock_ms(edges_ms[:-1], self._zone) // DAY_MS,
            months,
            state["quarter_kwh"],
            np.array([state[key] if is_begun else 0.0 for key in day_keys]),
            max(state["peak_kw"], charge.min_power_kw) if is_begun else 0.0,
        )

    def _state(self, outlook: Outlook) -> Mapping[str, float]:
        return outlook.states[self._grid]

    def _months_ahead(self, outlook: Outlook) -> Instants:
        months = month_numbers(outlook.edges_ms[:-1], self._zone)
        return months - months[0]

    def _opens_a_month(self, outlook: Outlook) -> Floats:
        months = month_numbers(outlook.edges_ms[:-1], self._zone)
        return np.asarray(np.diff(months, prepend=self._state(outlook)["month"]) != 0, dtype=float)

    def _counts(self, outlook: Outlook) -> Floats:
        """1 in each period whose demand is billed. A period that the window only touches is among them."""
        edges_ms = outlook.edges_ms
        if outlook.period_ms < self._charge.interval_ms:
            # Its demand is that of the interval in which it starts.
            edges_ms = np.column_stack([edges_ms[:-1], edges_ms[:-1] + 1]).ravel()
            return open_shares(self._charge.window, edges_ms)[::2]
        return np.asarray(open_shares(self._charge.window, edges_ms) > 0, dtype=float)

    def _demand(self, frame: Frame, bought: Expression) -> Expression:
        """The energy of each period's interval so far, as its mean power."""
        interval_ms, period_ms = self._charge.interval_ms, frame.period_ms
        if period_ms >= interval_ms:
            return bought

        def gone_ms(outlook: Outlook) -> Instants:
            return (outlook.edges_ms[:-1] - self._origin_ms) % interval_ms

        def late(outlook: Outlook) -> Floats:
            """The share of the next interval that each period covers."""
            return np.maximum(gone_ms(outlook) + period_ms - interval_ms, 0) / interval_ms

        demand, spilled = frame.variable(), frame.times(frame.given(late), bought)
        continues = frame.given(lambda o: (gone_ms(o) >= period_ms).astype(float))
        so_far = frame.given(lambda o: o.only_at(0, self._state(o)["quarter_kwh"] * HOUR_MS / interval_ms))
        earlier = frame.times(continues, frame.previous(demand)) + frame.previous(spilled) + so_far
        frame.require(demand == earlier + period_ms / interval_ms * bought - spilled)
        return demand

    def _paid_for_kw(self, outlook: Outlook) -> Floats:
        """By period: the peak that its month is billed for whatever the plan does, or is expected to be."""
        reached_kw = (self._months_ahead(outlook) == 0) * self._state(outlook)["peak_kw"]
        paid_for_kw: Floats = np.maximum(max(outlook.expected_peak_kw, self._charge.min_power_kw), reached_kw)
        return paid_for_kw

    def _charge_for_the_highest(self, frame: Frame, demand: Expression) -> None:
        months = 2 + frame.tree.periods * frame.period_ms // _SHORTEST_MONTH_MS
        # Wherever the horizon starts, a month lies in a span that holds none of the third before or after it.
        # So every third month can share its parameters, and a year's problem stays small.
        excesses = [self._excess(frame, demand, turn) for turn in range(min(months, 3))]
        for ahead in range(months):
            span_ms = ahead * _MEAN_MONTH_MS - 35 * DAY_MS, (ahead + 1) * _MEAN_MONTH_MS + 5 * DAY_MS
            first, last = (max(edge_ms // frame.period_ms, 0) for edge_ms in span_ms)
            if first < frame.tree.periods:
                frame.spend_on_peak(self._charge.price_per_kw, excesses[ahead % 3], slice(first, last + 1))

    def _excess(self, frame: Frame, demand: Expression, turn: int) -> Expression:
        """The demand above what is paid for anyway, in every third month from the one `turn` ahead."""

        def within(outlook: Outlook) -> Floats:
            return np.asarray(self._months_ahead(outlook) % 3 == turn, dtype=float) * self._counts(outlook)

        return frame.times(frame.given(within), demand) - frame.given(lambda o: within(o) * self._paid_for_kw(o))

    def _charge_for_the_mean(self, frame: Frame, demand: Expression) -> None:
        """The sum of the n highest days is the least, over all bars, of n x bar + each day's excess over the bar.

        Ogryczak and Tamir, 2003. The bar may only rise within a month, so that scenarios can share the first node.
        """
        peaks = self._charge.peaks

        def days(outlook: Outlook) -> Instants:
            return wall_clock_ms(outlook.edges_ms[:-1], self._zone) // DAY_MS

        def closing(outlook: Outlook) -> Floats:
            return last_of_each(self._months_ahead(outlook))

        same_day = frame.given(lambda o: continuing(days(o)))
        same_month = frame.given(lambda o: continuing(self._months_ahead(o)))
        day_peak, bar, excess, excesses, rise = (frame.variable() for _ in range(5))
        frame.require(
            day_peak >= frame.times(frame.given(self._counts), demand),
            day_peak >= frame.times(same_day, frame.previous(day_peak)) + frame.given(self._today_kw),
            bar >= frame.times(same_month, frame.previous(bar)),
            excess >= frame.times(frame.given(lambda o: last_of_each(days(o))), day_peak - bar),
            excesses == frame.times(same_month, frame.previous(excesses)) + excess,
        )
        closes = frame.given(closing)
        for known in range(peaks + 1):
            # With just the `known` highest of the other days above the bar.
            def fixed_kw(outlook: Outlook, known: int = known) -> Floats:
                others_kw = self._other_days_kw(outlook)[:known].sum(axis=0)
                return closing(outlook) * (others_kw / peaks - self._mean_paid_for_kw(outlook))

            planned = frame.times(closes, (peaks - known) * bar + excesses) / peaks
            frame.require(rise >= planned + frame.given(fixed_kw))
        frame.spend(self._charge.price_per_kw / frame.period_h * rise)

    def _today_kw(self, outlook: Outlook) -> Floats:
        return outlook.only_at(0, self._state(outlook)["today_kw"])

    def _other_days_kw(self, outlook: Outlook) -> Floats:
        """By rank and period: the highest days of its month that lie outside the horizon."""
        past_kw = np.array([self._state(outlook)[key] for key in self._other_keys])
        days_kw: Floats = np.outer(past_kw, self._months_ahead(outlook) == 0)
        # Days that are still to come will reach the usual peak, so today may not use up their share of the mean.
        usual_kw = max(outlook.expected_peak_kw, self._charge.min_power_kw) if outlook.rolling else 0.0
        return np.maximum(days_kw, usual_kw)

    def _mean_paid_for_kw(self, outlook: Outlook) -> Floats:
        paid_for_kw: Floats = np.maximum(self._paid_for_kw(outlook), self._other_days_kw(outlook).mean(axis=0))
        return paid_for_kw


def continuing(spans: Instants) -> Floats:
    """1 in each period that has the same day or month as the one before."""
    return np.append(0.0, np.diff(spans) == 0)


def last_of_each(spans: Instants) -> Floats:
    """1 in the last period that the horizon has of each day or month."""
    return np.append(np.diff(spans) != 0, 1.0)
