"""On and off, with minimum times in each: shared by generators and heat pumps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.devices.base import Device
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.site.spec import Switched
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame

# Beyond its longest minimum time, this many periods are on or off in a plan. Stored heat evens out the rest.
_WHOLE_PERIODS = 3


@dataclass(frozen=True)
class Switch:
    """Keeps `on` and `switched_ms` in its device's state."""

    device: Device
    spec: Switched

    @staticmethod
    def opening_state(on: bool) -> dict[str, float]:
        return {"on": float(on), "switched_ms": -math.inf}

    def observe(self, on: bool, since_ms: int) -> None:
        if on != bool(self.device.state["on"]):
            self.device.state.update(on=float(on), switched_ms=since_ms)
        # A clock that is set back must not prolong a minimum time by the jump.
        self.device.state["switched_ms"] = min(self.device.state["switched_ms"], since_ms)

    def _free_from_ms(self, on: float, switched_ms: float) -> float:
        return switched_ms + (self.spec.min_on_time_ms if on else self.spec.min_off_time_ms)

    def held(self, time_ms: int) -> bool | None:
        """The state that it must keep at `time_ms`, or None if it may switch."""
        on, switched_ms = self.device.state["on"], self.device.state["switched_ms"]
        return bool(on) if time_ms < self._free_from_ms(on, switched_ms) else None

    def was_on(self, outlook: Outlook) -> float:
        return self.device.start(outlook, "on")

    def held_periods(self, outlook: Outlook, on: bool) -> Floats:
        """1 in each period in which it must stay in the state `on`."""
        free_from_ms = self._free_from_ms(on, self.device.start(outlook, "switched_ms"))
        return np.asarray((outlook.edges_ms[:-1] < free_from_ms) & (self.was_on(outlook) == on), dtype=float)

    def choose(self, frame: Frame, start_cost: float = 0.0, may_cycle: bool = False) -> Expression:
        """1 in each period in which it runs. With `may_cycle`, later ones hold the share of the time that it does."""
        longest_ms = max(self.spec.min_on_time_ms, self.spec.min_off_time_ms)
        whole_periods = _periods(longest_ms, frame.period_ms) + _WHOLE_PERIODS if may_cycle else None

        def build() -> Expression:
            on, starts = frame.binary(whole_periods), frame.variable(0.0, 1.0, unit=1.0)
            stops = starts - on + frame.previous(on, self.was_on)
            frame.require(
                stops >= 0,
                on >= frame.given(lambda o: self.held_periods(o, on=True)),
                on <= 1 - frame.given(lambda o: self.held_periods(o, on=False)),
                _recent(frame, self.spec.min_on_time_ms) @ starts <= on,
                _recent(frame, self.spec.min_off_time_ms) @ stops <= 1 - on,
            )
            frame.spend(start_cost / frame.period_h * starts)
            return on

        return frame.choose(self.device.name, build)

    def with_minimum_times(self, on: Floats, outlook: Outlook) -> Floats:
        """One scenario's running periods, with more added until the minimum times hold."""
        on = on.copy()
        least_on, least_off = (
            _periods(ms, outlook.period_ms) for ms in (self.spec.min_on_time_ms, self.spec.min_off_time_ms)
        )
        before = self.was_on(outlook)
        for period in range(len(on)):
            if on[period] and not before:
                on[period : period + least_on] = 1.0
            elif before and on[period : period + least_off].any():
                on[period] = 1.0
            before = on[period]
        return on


def _periods(duration_ms: int, period_ms: int) -> int:
    return max(1, math.ceil(duration_ms / period_ms))


def _recent(frame: Frame, duration_ms: int) -> Any:
    """A matrix that sums each period and those within `duration_ms` before it."""
    lags = range(min(_periods(duration_ms, frame.period_ms), frame.tree.size))
    return sum(frame.tree.delay(lag) for lag in lags)
