"""A tier of a tariff: the count of its energy, its price just now, and what it costs a plan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from controller.devices.grid.billing import BillingCalendar
from controller.devices.grid.peak_charge import continuing, last_of_each
from controller.devices.grid.peak_meter import BILLING_DAY_KEY, DAYS_KEPT
from controller.devices.grid.spec import GridSpec
from controller.devices.grid.tariff_spec import EnergyTier, open_shares
from controller.model import Values
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.model.tariff import Block, TierCharge
from controller.timeseries.calendar import (
    DAY_MS,
    HOUR_MS,
    Floats,
    Instants,
    local_day,
    wall_clock_ms,
    wall_instant,
)

if TYPE_CHECKING:
    from controller.model.frame import Frame

# The outlook's series of the share of each period in which export is paid, where that is not always.
PAID_SHARE = "paid_share"
# Before this much of a month has gone, its pace says little about where it will end.
_PACE_KNOWN_MS = 2 * DAY_MS


class EnergyCount:
    """The energy of one flow within one window, in the present day or month. It keeps that in the grid's `state`.

    A count outlives a change of prices, thresholds or the tiers' order.
    """

    def __init__(self, tier: EnergyTier, grid: GridSpec, calendar: BillingCalendar, state: dict[str, float]) -> None:
        self._tier, self._calendar, self._state = tier, calendar, state
        # Export that earns nothing earns no bonus either, and uses none up.
        self._gate = grid.sell_unless_negative_per_kwh if tier.is_export_bonus else None
        self.name = grid.count_name(tier)
        self.key, self._span_key = f"{self.name}_kwh", f"{self.name}_span"
        # By local day, for when the clock was set or a day is forgotten.
        self._days_kwh: dict[int, float] = {}

    def opening_state(self) -> dict[str, float]:
        return {self.key: 0.0, self._span_key: -1.0}

    def _span(self, day: int) -> int:
        return day if self._tier.per == "day" else self._calendar.month_of(day)

    def enter(self, day: int) -> None:
        if (span := self._span(day)) != self._state[self._span_key]:
            self._state[self._span_key] = span
            self._state[self.key] = sum(kwh for other, kwh in self._days_kwh.items() if self._span(other) == span)

    def count(self, day: int, start_ms: int, end_ms: int, import_kw: float) -> None:
        """For a time within the local day that was entered."""
        flow_kw = import_kw if self._tier.flow == "import" else -import_kw
        if flow_kw <= 0 or (self._gate and self._gate.mean(start_ms, end_ms) < 0):
            return
        share = float(open_shares(self._tier.window, np.array([start_ms, end_ms]))[0])
        energy_kwh = flow_kw * share * (end_ms - start_ms) / HOUR_MS
        self._state[self.key] += energy_kwh
        self._days_kwh[day] = self._days_kwh.get(day, 0.0) + energy_kwh
        if len(self._days_kwh) > (DAYS_KEPT if self._tier.per == "month" else 2):
            del self._days_kwh[next(iter(self._days_kwh))]

    def save(self) -> dict[str, float]:
        return {f"{self.name}/{day}": round(kwh, 3) for day, kwh in self._days_kwh.items()}

    def restore(self, saved: Mapping[str, float]) -> None:
        prefix = f"{self.name}/"
        self._days_kwh = {int(key.removeprefix(prefix)): kwh for key, kwh in saved.items() if key.startswith(prefix)}
        if self._days_kwh and saved.get(BILLING_DAY_KEY, 1) != self._calendar.billing_day:
            # Other days now make up the month, so the next reading sums them again.
            self._state[self._span_key] = -1.0

    def forget(self, days: range) -> None:
        for day in [day for day in self._days_kwh if day in days]:
            energy_kwh = self._days_kwh.pop(day)
            if self._span(day) == self._state[self._span_key]:
                self._state[self.key] = max(self._state[self.key] - energy_kwh, 0.0)


class TierPrice:
    """Costs are the site's: a bonus for export is a negative cost."""

    def __init__(self, grid: str, tier: EnergyTier, count_key: str, calendar: BillingCalendar) -> None:
        self.tier, self.count_key, self._grid = tier, count_key, grid
        self._calendar, self._zone = calendar, calendar.zone
        self._sign = 1 if tier.flow == "import" else -1
        prices = self._sign * tier.add_per_kwh, 0.0
        self.block = Block(tier.threshold_kwh, *(prices if tier.first_kwh else prices[::-1]))

    def marginal_per_kwh(self, state: Mapping[str, float], time_ms: int, is_paid: bool) -> float:
        """What one more kWh adds to the bill in the end."""
        tier = self.tier
        if (tier.window and tier.window.span_at(time_ms) is None) or (tier.is_export_bonus and not is_paid):
            return 0.0
        return float(self.block.marginal_per_kwh(state[self.count_key] * self._pace(time_ms)))

    def marginals_per_kwh(self, outlook: Outlook, import_kw: Floats) -> Floats:
        """The same at the start of each period of a plan."""
        charge, paces = self.charge(outlook), [self._pace(time_ms) for time_ms in outlook.edges_ms[:-1].tolist()]
        counted_kwh, _ = charge.counts_kwh(import_kw, outlook.period_h)
        return np.asarray(charge.shares * self.block.marginal_per_kwh(counted_kwh * paces))

    def _pace(self, time_ms: int) -> float:
        """The factor on the count so far. A month that is on course to pass the threshold is priced as if it had."""
        if self.tier.per == "day":
            return 1.0
        start_ms, end_ms = self._span_ms(time_ms)
        return (end_ms - start_ms) / max(time_ms - start_ms, _PACE_KNOWN_MS)

    def charge(self, outlook: Outlook) -> TierCharge:
        counted_kwh = outlook.states[self._grid][self.count_key]
        return TierCharge(self.block, self._sign, self._shares(outlook), self._spans(outlook), counted_kwh)

    def _span_ms(self, time_ms: int) -> tuple[int, int]:
        """The start and end of the day or month."""
        today = date.fromordinal(local_day(time_ms, self._zone))
        if self.tier.per == "day":
            return wall_instant(today, 0, self._zone), wall_instant(today, DAY_MS, self._zone)
        month = self._calendar.month_of(today.toordinal())
        first, following = self._calendar.first_day(month), self._calendar.first_day(month + 1)
        return wall_instant(first, 0, self._zone), wall_instant(following, 0, self._zone)

    def _spans(self, outlook: Outlook) -> Instants:
        starts_ms = outlook.edges_ms[:-1]
        if self.tier.per == "day":
            return wall_clock_ms(starts_ms, self._zone) // DAY_MS
        return self._calendar.months(starts_ms)

    def _shares(self, outlook: Outlook) -> Floats:
        """How much of each period counts."""
        paid = outlook.series.get((self._grid, PAID_SHARE), 1.0) if self.tier.is_export_bonus else 1.0
        return open_shares(self.tier.window, outlook.edges_ms) * paid

    def _left_kwh(self, outlook: Outlook) -> Floats:
        """By period: what its day or month has left below the threshold, for the horizon to use."""
        spans, edges_ms, threshold_kwh = self._spans(outlook), outlook.edges_ms, self.tier.threshold_kwh
        counted_kwh = outlook.states[self._grid][self.count_key]
        left_kwh = np.where(spans == spans[0], max(threshold_kwh - counted_kwh, 0.0), threshold_kwh)
        end_ms = self._span_ms(int(edges_ms[-2]))[1]
        if outlook.rolling and end_ms > edges_ms[-1]:
            # The time beyond the horizon will want its share, or every day of a month would count on all of it.
            last = spans == spans[-1]
            parts_ms = np.array([edges_ms[np.argmax(last)], edges_ms[-1], end_ms])
            seen_ms, later_ms = open_shares(self.tier.window, parts_ms) * np.diff(parts_ms)
            left_kwh[last] *= seen_ms / max(seen_ms + later_ms, 1.0)
        return left_kwh

    def lowest_per_kwh(self, outlook: Outlook) -> Floats:
        """By period: the most that it may take off a kWh's cost, as a negative number."""
        within_per_kwh = np.where(self._left_kwh(outlook) > 0, self.block.within_per_kwh, 0.0)
        lowest: Floats = self._shares(outlook) * np.minimum(within_per_kwh, min(self.block.beyond_per_kwh, 0.0))
        return lowest

    def build(self, frame: Frame, flow: Expression, key: str) -> None:
        """`key` tells it from the site's other tiers."""
        counted = frame.times(frame.given(self._shares), flow)
        so_far = frame.variable()
        continues = frame.given(lambda o: continuing(self._spans(o)))
        frame.require(so_far == frame.times(continues, frame.previous(so_far)) + frame.period_h * counted)
        closes = frame.given(lambda o: last_of_each(self._spans(o)))
        left = frame.given(lambda o: last_of_each(self._spans(o)) * self._left_kwh(o))
        # In the last period of each day or month: by how much it passes the threshold. Elsewhere it is zero.
        gap = frame.times(closes, so_far) - left
        step_per_kwh = self.block.beyond_per_kwh - self.block.within_per_kwh
        if step_per_kwh >= 0:
            beyond = frame.variable()
            frame.require(beyond >= gap)
        else:
            beyond = self._beyond_if_chosen(frame, gap, left, closes, key)
        frame.spend(self.block.within_per_kwh * counted + step_per_kwh / frame.period_h * beyond)

    def _beyond_if_chosen(
        self, frame: Frame, gap: Expression, left: Expression, closes: Expression, key: str
    ) -> Expression:
        """Energy that gets cheaper beyond the threshold is not convex, so integers choose whether to pass it."""
        passes, beyond = frame.choose(key, frame.binary), frame.variable(-math.inf)
        if not frame.choosing:
            frame.require(beyond == gap)
            return frame.times(passes, beyond)
        span_h = 25 if self.tier.per == "day" else 31 * 24 + 1
        most_kwh = frame.reach_kw * min(span_h, frame.tree.periods * frame.period_h)
        frame.require(
            passes <= closes,
            beyond <= most_kwh * passes,
            beyond <= gap + frame.times(left, 1 - passes),
        )
        return beyond


class Tiers:
    """All of a grid's tiers. The state's `tiers_cost` is what they have ever cost, for the savings to follow."""

    def __init__(self, grid: str, spec: GridSpec, calendar: BillingCalendar, state: dict[str, float]) -> None:
        self._grid, self._zone, self._state = grid, calendar.zone, state
        counts = [EnergyCount(tier, spec, calendar, state) for tier in spec.tiers]
        self.counts = list({count.name: count for count in counts}.values())
        self.prices = [
            TierPrice(grid, tier, count.key, calendar) for tier, count in zip(spec.tiers, counts, strict=True)
        ]

    def opening_state(self) -> dict[str, float]:
        return {"tiers_cost": 0.0} | {key: kwh for count in self.counts for key, kwh in count.opening_state().items()}

    def count(self, time_ms: int, end_ms: int, import_kw: float) -> None:
        while True:
            day = local_day(time_ms, self._zone)
            for count in self.counts:
                count.enter(day)
            if time_ms >= end_ms:
                return
            until_ms, before = min(wall_instant(date.fromordinal(day), DAY_MS, self._zone), end_ms), self._cost()
            for count in self.counts:
                count.count(day, time_ms, until_ms, import_kw)
            self._state["tiers_cost"] += self._cost() - before
            time_ms = until_ms

    def _cost(self) -> float:
        return float(sum(price.block.cost(self._state[price.count_key]) for price in self.prices))

    def _of(self, flow: str) -> list[TierPrice]:
        return [price for price in self.prices if price.tier.flow == flow]

    def marginal_per_kwh(self, flow: str, time_ms: int, is_paid: bool) -> float:
        return sum(price.marginal_per_kwh(self._state, time_ms, is_paid) for price in self._of(flow))

    def marginals_per_kwh(self, flow: str, outlook: Outlook, import_kw: Floats) -> Values:
        return sum(price.marginals_per_kwh(outlook, import_kw) for price in self._of(flow))

    def lowest_per_kwh(self, flow: str, outlook: Outlook) -> Floats | float:
        return sum((price.lowest_per_kwh(outlook) for price in self._of(flow)), np.zeros(outlook.periods))

    def build(self, frame: Frame, bought: Expression, sold: Expression) -> None:
        for at, price in enumerate(self.prices):
            price.build(frame, bought if price.tier.flow == "import" else sold, f"{self._grid}/tier {at}")

    def save(self) -> dict[str, float]:
        return {key: kwh for count in self.counts for key, kwh in count.save().items()}

    def restore(self, saved: Mapping[str, float]) -> None:
        for count in self.counts:
            count.restore(saved)

    def forget(self, days: range) -> None:
        for count in self.counts:
            count.forget(days)

    def cost_of_change(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        return after["tiers_cost"] - before["tiers_cost"]
