"""A battery's `max_cycles`: the energy that it has discharged, what is left, and the price that rations the rest."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import timedelta
from functools import lru_cache
from typing import TYPE_CHECKING, get_args
from zoneinfo import ZoneInfo

import numpy as np

from controller.devices.storage.spec import Span, StorageSpec
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, local_time, wall_instant

if TYPE_CHECKING:
    from controller.model.frame import Frame

# In a battery's state: the learnt price of a discharged kWh. Among its traces: that, plus the worth of a kWh of the
# budget where it runs out within the plan.
CYCLE_PRICE = "cycle_price_per_kwh"
# In its state: the site's usual price of energy at the last plan, which sets the size of the price's steps.
USUAL_PRICE = "usual_price_per_kwh"
# In its state: the state of charge from which a fall is counted while no meter shows the discharge.
_COUNTED_FROM = "counted_from_kwh"
# A state of charge jitters by a per cent. A rise of less than this share of the capacity is not taken for charging.
_JITTER_SHARE = 0.015
# Running ahead by this many days' allowance, times the root of the span's days, raises the price by the usual price.
# That is 29 days of a year's, or 8 of a month's. The root is the usual step of online dual descent: it balances the
# cycles that are wasted while the price is learnt against a price that follows each day's luck.
_LEARNING_DAYS = 1.5


@lru_cache(maxsize=16)
def _span_ms(per: Span, quarter: int, zone: ZoneInfo) -> tuple[int, int]:
    day = local_time(quarter * HOUR_MS // 4, zone).date()
    first = {"day": day, "month": day.replace(day=1), "year": day.replace(month=1, day=1)}[per]
    after = first + timedelta(days={"day": 1, "month": 31, "year": 366}[per])
    return wall_instant(first, 0, zone), wall_instant(after if per == "day" else after.replace(day=1), 0, zone)


def span_ms(per: Span, time_ms: int, zone: ZoneInfo) -> tuple[int, int]:
    """The start and end of the local day, month or year. Every midnight is on a quarter hour, so those are cached."""
    return _span_ms(per, time_ms // (HOUR_MS // 4), zone)


class CycleBudget:
    """It keeps everything in the battery's state. Each kind of span has a count, so that `per` may be changed."""

    def __init__(self, name: str, spec: StorageSpec, zone: ZoneInfo, horizon_ms: int) -> None:
        assert spec.max_cycles is not None
        self._name, self._zone, self._horizon_ms = name, zone, horizon_ms
        self.per, self.budget_kwh = spec.max_cycles.per, spec.cycle_budget_kwh

    def opening_state(self) -> dict[str, float]:
        counts = {f"{per}_{key}": 0.0 for per in get_args(Span) for key in ("start_ms", "discharged_kwh")}
        return {**counts, CYCLE_PRICE: 0.0, USUAL_PRICE: 0.0, _COUNTED_FROM: 0.0}

    def left_kwh(self, state: Mapping[str, float], time_ms: int) -> float:
        """Of the span that holds `time_ms`."""
        is_counted = state[f"{self.per}_start_ms"] == span_ms(self.per, time_ms, self._zone)[0]
        return max(self.budget_kwh - is_counted * state[f"{self.per}_discharged_kwh"], 0.0)

    def observe(self, state: dict[str, float], spec: StorageSpec, moment: Moment, elapsed_ms: int) -> None:
        """After the state of charge has been read."""
        discharged_kwh, now_ms = _discharged_kwh(state, spec, moment, elapsed_ms), moment.time_ms
        self._learn_price(state, discharged_kwh, now_ms, elapsed_ms)
        for per in get_args(Span):
            start_ms, _ = span_ms(per, now_ms, self._zone)
            if state[f"{per}_start_ms"] != start_ms:
                state[f"{per}_start_ms"], state[f"{per}_discharged_kwh"] = float(start_ms), 0.0
            share = min((now_ms - start_ms) / elapsed_ms, 1.0) if elapsed_ms else 1.0
            state[f"{per}_discharged_kwh"] += share * discharged_kwh

    def _is_rationed(self, time_ms: int) -> bool:
        """Once the plan reaches the span's end, it needs no price to share out what is left."""
        return self.per != "day" and span_ms(self.per, time_ms, self._zone)[1] > time_ms + self._horizon_ms

    def _learn_price(self, state: dict[str, float], discharged_kwh: float, now_ms: int, elapsed_ms: int) -> None:
        """It rises while the battery discharges faster than what is left allows, and falls while it is slower."""
        if not elapsed_ms or not self._is_rationed(then_ms := now_ms - elapsed_ms):
            return
        start_ms, end_ms = span_ms(self.per, then_ms, self._zone)
        allowed_kwh, days = (
            self.left_kwh(state, then_ms) * elapsed_ms / (end_ms - then_ms),
            (end_ms - start_ms) / DAY_MS,
        )
        days_ahead = (discharged_kwh - allowed_kwh) / (self.budget_kwh / days)
        step = state[USUAL_PRICE] * days_ahead / (_LEARNING_DAYS * math.sqrt(days))
        state[CYCLE_PRICE] = max(state[CYCLE_PRICE] + step, 0.0)

    def price_per_kwh(self, outlook: Outlook) -> float:
        """What a plan pays for each discharged kWh, for the sake of the days beyond its horizon."""
        is_rationed = outlook.rolling and self._is_rationed(int(outlook.edges_ms[0]))
        return outlook.states[self._name][CYCLE_PRICE] if is_rationed else 0.0

    def _spans(self, outlook: Outlook) -> list[tuple[slice, float]]:
        """The periods that begin in each span, and the energy that is left for them."""
        starts_ms, spans, first = outlook.edges_ms[:-1], [], 0
        while first < outlook.periods:
            time_ms = int(starts_ms[first])
            end = int(np.searchsorted(starts_ms, span_ms(self.per, time_ms, self._zone)[1]))
            spans.append((slice(first, end), self.left_kwh(outlook.states[self._name], time_ms)))
            first = end
        return spans

    def excess_kwh(self, outlook: Outlook, power_kw: Floats) -> float:
        """The most by which these powers pass the budget, in any scenario and span."""
        given_kwh = outlook.period_h * np.maximum(-power_kw, 0.0)
        return max(float(given_kwh[:, periods].sum(axis=1).max()) - left for periods, left in self._spans(outlook))

    def build(self, frame: Frame, discharge: Expression) -> None:
        """What is left is a second level, which discharging lowers and each new span refills."""

        def opening_kwh(outlook: Outlook) -> Floats:
            return np.sum([outlook.only_at(periods.start, left) for periods, left in self._spans(outlook)], axis=0)

        def carried(outlook: Outlook) -> Floats:
            return np.prod([outlook.only_at(periods.start, 0.0, 1.0) for periods, _ in self._spans(outlook)], axis=0)

        left, price = frame.variable(), frame.given(self.price_per_kwh)
        before = frame.times(frame.given(carried), frame.previous(left)) + frame.given(opening_kwh)
        frame.carry(self._name, left == before - frame.period_h * discharge, price, CYCLE_PRICE)
        frame.nudge(frame.times(price, discharge))


def _discharged_kwh(state: dict[str, float], spec: StorageSpec, moment: Moment, elapsed_ms: int) -> float:
    """By its meter. Without one, or over a gap such as a restart, by the fall in its state of charge."""
    level_kwh, from_kwh = state["level_kwh"], state[_COUNTED_FROM]
    if elapsed_ms and "power_kw" in moment.values:
        discharged_kwh = max(-moment.values["power_kw"], 0.0) * elapsed_ms / HOUR_MS
        if "level_pct" in moment.values:
            state[_COUNTED_FROM] = level_kwh
        else:
            # The fall that the state of charge shows when it comes back must not be counted a second time.
            state[_COUNTED_FROM] -= discharged_kwh / spec.discharge_efficiency
        return discharged_kwh
    if "level_pct" not in moment.values or 0 <= level_kwh - from_kwh < _JITTER_SHARE * spec.capacity_kwh:
        return 0.0
    state[_COUNTED_FROM] = level_kwh
    return max(from_kwh - level_kwh, 0.0) * spec.discharge_efficiency
