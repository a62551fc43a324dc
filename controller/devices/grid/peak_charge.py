"""What a demand charge costs a plan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from controller.devices.grid.peak_meter import PeakMeter
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.model.tariff import DemandBill
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants, wall_clock_ms

if TYPE_CHECKING:
    from controller.model.frame import Frame

_SHORTEST_MONTH_MS = 28 * DAY_MS
_MEAN_MONTH_MS = 1461 * DAY_MS // 48


class PeakCharge:
    """Where it speaks of a month, a yearly charge has a year, which goes by the number of its first month."""

    def __init__(self, grid: str, meter: PeakMeter) -> None:
        self._grid, self._meter, self._charge, self._keys = grid, meter, meter.charge, meter.keys
        self._calendar, self._zone, self._origin_ms = meter.calendar, meter.calendar.zone, meter.origin_ms

    def build(self, frame: Frame, bought: Expression) -> None:
        charge, demand = self._charge, self._demand(frame, bought)
        if charge.peaks == 1:
            self._charge_for_the_highest(frame, demand)
        else:
            self._charge_for_the_mean(frame, demand)
        if charge.min_power_kw or charge.ratchet or charge.past_peaks_kw:
            floor_kw = frame.given(lambda o: self._floors_kw(o) * self._opens_a_month(o))
            frame.spend(charge.price_per_kw / frame.period_h * floor_kw)

    def bill(self, outlook: Outlook) -> DemandBill:
        """What the supplier will charge. The objective differs, since it ignores a peak that is expected anyway."""
        charge, keys, state, (start_ms, end_ms) = (
            self._charge,
            self._keys,
            self._state(outlook),
            outlook.edges_ms[[0, -1]],
        )
        first_ms = start_ms - (start_ms - self._origin_ms) % charge.interval_ms
        edges_ms = np.arange(first_ms, end_ms + charge.interval_ms, charge.interval_ms)
        months = self._months(edges_ms[:-1])
        billed, is_begun = np.unique(months).tolist(), months[0] == state[keys.month]
        day_keys = (keys.today, *keys.other_days) if keys.other_days else (keys.peak,)
        return DemandBill(
            charge.price_per_kw,
            charge.peaks,
            np.array([self._meter.floor_kw(state, month) for month in billed]),
            np.array([self._ratchet_share(month) for month in billed]),
            len(keys.earlier_months),
            edges_ms - start_ms,
            self._calendar.counted_shares(charge, edges_ms),
            wall_clock_ms(edges_ms[:-1], self._zone) // DAY_MS,
            months,
            state[keys.interval_energy],
            np.array([state[key] if is_begun else 0.0 for key in day_keys]),
            self._meter.billed_kw(state) if is_begun else 0.0,
        )

    def _state(self, outlook: Outlook) -> Mapping[str, float]:
        return outlook.states[self._grid]

    def _months(self, times_ms: Instants) -> Instants:
        months = self._calendar.months(times_ms)
        return months - months % self._charge.billed_months

    def _months_ahead(self, outlook: Outlook) -> Instants:
        months = self._months(outlook.edges_ms[:-1])
        return (months - months[0]) // self._charge.billed_months

    def _opens_a_month(self, outlook: Outlook) -> Floats:
        months = self._months(outlook.edges_ms[:-1])
        return np.asarray(np.diff(months, prepend=self._state(outlook)[self._keys.month]) != 0, dtype=float)

    def _ratchet_share(self, month: int) -> float:
        ratchet = self._charge.ratchet
        return ratchet.share if ratchet and self._calendar.is_in_season(self._charge, month) else 0.0

    def _floors_kw(self, outlook: Outlook) -> Floats:
        """By period: the least that its month is billed for, from what is known before the plan."""
        months, places = np.unique(self._months(outlook.edges_ms[:-1]), return_inverse=True)
        return np.array([self._meter.floor_kw(self._state(outlook), month) for month in months.tolist()])[places]

    def _usual_kw(self, outlook: Outlook) -> Floats:
        return np.maximum(self._floors_kw(outlook), outlook.expected_peak_for(self._grid, self._meter.place))

    def _counts(self, outlook: Outlook) -> Floats:
        """1 in each period whose demand is billed. A period that the window only touches is among them."""
        edges_ms = outlook.edges_ms
        if outlook.period_ms < self._charge.interval_ms:
            # Its demand is that of the interval in which it starts.
            edges_ms = np.column_stack([edges_ms[:-1], edges_ms[:-1] + 1]).ravel()
            return self._calendar.counted_shares(self._charge, edges_ms)[::2]
        return np.asarray(self._calendar.counted_shares(self._charge, edges_ms) > 0, dtype=float)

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
        so_far = frame.given(lambda o: o.only_at(0, self._state(o)[self._keys.interval_energy] * HOUR_MS / interval_ms))
        earlier = frame.times(continues, frame.previous(demand)) + frame.previous(spilled) + so_far
        frame.require(demand == earlier + period_ms / interval_ms * bought - spilled)
        return demand

    def _paid_for_kw(self, outlook: Outlook) -> Floats:
        """By period: the peak that its month is billed for whatever the plan does, or is expected to be."""
        reached_kw = (self._months_ahead(outlook) == 0) * self._state(outlook)[self._keys.peak]
        paid_for_kw: Floats = np.maximum(self._usual_kw(outlook), reached_kw)
        return paid_for_kw

    def _charge_for_the_highest(self, frame: Frame, demand: Expression) -> None:
        spans = self._spans(frame)
        # Wherever the horizon starts, a month lies in a span that holds none of the third before or after it.
        # So every third month can share its parameters, and a year's problem stays small.
        turns = [self._every_third_month(frame, demand, turn) for turn in range(min(len(spans), 3))]
        ratcheted = self._ratcheted(frame, [counted for counted, _ in turns], spans)
        for ahead, span in enumerate(spans):
            counted, paid_for = turns[ahead % 3]
            frame.spend_on_peak(self._charge.price_per_kw, counted - paid_for, span, ratcheted.get(ahead, ()))

    def _spans(self, frame: Frame) -> list[slice]:
        """For each month that a horizon may touch, the periods among which it lies."""
        months, spans = self._charge.billed_months, []
        for ahead in range(2 + frame.tree.periods * frame.period_ms // (months * _SHORTEST_MONTH_MS)):
            earliest_ms = ((ahead - 1) * months + 1) * _MEAN_MONTH_MS - 35 * DAY_MS
            latest_ms = (ahead + 1) * months * _MEAN_MONTH_MS + 5 * DAY_MS
            if (first := max(earliest_ms // frame.period_ms, 0)) < frame.tree.periods:
                spans.append(slice(first, latest_ms // frame.period_ms + 1))
        return spans

    def _every_third_month(self, frame: Frame, demand: Expression, turn: int) -> tuple[Expression, Expression]:
        """The demand that counts, and what is paid for anyway, in every third month from the one `turn` ahead."""

        def within(outlook: Outlook) -> Floats:
            return np.asarray(self._months_ahead(outlook) % 3 == turn, dtype=float) * self._counts(outlook)

        return frame.times(frame.given(within), demand), frame.given(lambda o: within(o) * self._paid_for_kw(o))

    def _ratcheted(self, frame: Frame, turns: list[Expression], spans: list[slice]) -> dict[int, list[Expression]]:
        """By month ahead: how far the ratchet lifts it above what is paid for anyway, for each earlier month's peak."""
        if not (ratchet := self._charge.ratchet):
            return {}

        def by_month(outlook: Outlook, values: Floats) -> Floats:
            """A row that begins with one value for each month of the horizon. The rest is zero."""
            return np.pad(values, (0, outlook.periods - len(values)))

        def shares(outlook: Outlook) -> Floats:
            months = np.unique(self._months(outlook.edges_ms[:-1])).tolist()
            return by_month(outlook, np.array([self._ratchet_share(month) for month in months]))

        share = frame.given(shares)
        paid_for = frame.given(lambda o: by_month(o, self._paid_for_kw(o)[last_of_each(self._months_ahead(o)) > 0]))
        peaks = [frame.peak_of(turns[ahead % 3], span) for ahead, span in enumerate(spans[:-1])]
        return {
            ahead: [share[node] * peak - paid_for[node] for peak in peaks[:ahead][-ratchet.months :]]
            for ahead, node in enumerate(frame.tree.paths[0, : len(spans)].tolist())
        }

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
        return outlook.only_at(0, self._state(outlook)[self._keys.today])

    def _other_days_kw(self, outlook: Outlook) -> Floats:
        """By rank and period: the highest days of its month that lie outside the horizon."""
        past_kw = np.array([self._state(outlook)[key] for key in self._keys.other_days])
        days_kw: Floats = np.outer(past_kw, self._months_ahead(outlook) == 0)
        # Days that are still to come will reach the usual peak, so today may not use up their share of the mean.
        return np.maximum(days_kw, self._usual_kw(outlook) if outlook.rolling else 0.0)

    def _mean_paid_for_kw(self, outlook: Outlook) -> Floats:
        paid_for_kw: Floats = np.maximum(self._paid_for_kw(outlook), self._other_days_kw(outlook).mean(axis=0))
        return paid_for_kw


def continuing(spans: Instants) -> Floats:
    """1 in each period that has the same day or month as the one before."""
    return np.append(0.0, np.diff(spans) == 0)


def last_of_each(spans: Instants) -> Floats:
    """1 in the last period that the horizon has of each day or month."""
    return np.append(np.diff(spans) != 0, 1.0)
