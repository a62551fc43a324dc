"""Heating a tank now and then against legionella: when it falls due, and in which periods a plan does it."""

import math
from dataclasses import dataclass

import numpy as np

from controller.devices.thermal.spec import Hygiene, ThermalLoadSpec
from controller.model.outlook import Outlook
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats

# With or without a plan, heating begins once no more than this many times the time that it takes is left.
_HEADROOM = 1.5
# Costs that differ by less are alike, and then the later time wins, as it loses less heat.
_SAME_COST = 1e-9


@dataclass(frozen=True)
class Disinfection:
    """Keeps `disinfected_ms`, `hot_since_ms` and `disinfecting` in its device's state."""

    spec: ThermalLoadSpec
    keys: Hygiene

    @staticmethod
    def opening_state() -> dict[str, float]:
        return {"disinfected_ms": -math.inf, "hot_since_ms": math.inf, "disinfecting": 0.0}

    def _due_ms(self, disinfected_ms: float, now_ms: float) -> float:
        if disinfected_ms == -math.inf:
            return now_ms + self.keys.first_within_ms
        # A clock that is set back must not put it off.
        return min(disinfected_ms, now_ms) + self.keys.every_ms

    @property
    def _lead_ms(self) -> float:
        """A day holds a cheap time, and any sooner would only make it come more often."""
        return min(DAY_MS, self.keys.every_ms / 2)

    def observe(self, state: dict[str, float], now_ms: int, hold_ms: int, cop: float) -> None:
        """Call it with a fresh temperature in `state`."""
        due_ms = self._due_ms(state["disinfected_ms"], now_ms)
        state["disinfected_ms"] = due_ms - self.keys.every_ms
        is_hot = state["temperature_c"] >= self.spec.hygienic_c
        state["hot_since_ms"] = min(state["hot_since_ms"], now_ms) if is_hot else math.inf
        heating_ms = HOUR_MS * self._needed_kwh(state["temperature_c"], cop) / self.spec.max_power_kw
        if now_ms - state["hot_since_ms"] >= self.keys.hold_ms:
            state.update(disinfected_ms=now_ms, disinfecting=0.0)
        elif now_ms + hold_ms + _HEADROOM * heating_ms + self.keys.hold_ms >= due_ms:
            state["disinfecting"] = 1.0
        elif is_hot and due_ms - now_ms <= self._lead_ms + self.keys.hold_ms:
            # Having come this far, it sees the hold through.
            state["disinfecting"] = 1.0

    def _needed_kwh(self, from_c: Floats | float, cop: Floats | float) -> Floats:
        return np.asarray(self.spec.heat_capacity_kwh_per_k * np.maximum(self.spec.hygiene_aim_c - from_c, 0.0) / cop)

    def periods(self, outlook: Outlook, name: str, idle_c: Floats, cop: Floats, price: Floats) -> Floats:
        """1 in each period that must end hot. `idle_c` is each one's final temperature under its thermostat alone.

        The time is chosen by the price of the heating before it, which spares the plan an integer for each period.
        """
        state, ends_ms, now_ms = outlook.states[name], outlook.edges_ms[1:], int(outlook.edges_ms[0])
        hot, counts = np.zeros(outlook.periods), np.arange(outlook.periods + 1)
        held = math.ceil(self.keys.hold_ms / outlook.period_ms)
        needed_kwh = self._needed_kwh(idle_c, cop)
        begins = counts[1:] - needed_kwh / self.spec.max_power_kw / outlook.period_h
        spent = np.append(0.0, np.cumsum(price))
        costs = spent[1:] - np.interp(begins, counts, spent) - _SAME_COST * counts[1:]
        due_ms, earliest = self._due_ms(state["disinfected_ms"], now_ms), 0
        if state["disinfecting"] and state["hot_since_ms"] < math.inf:
            done_ms = state["hot_since_ms"] + self.keys.hold_ms
            hot[outlook.edges_ms[:-1] < done_ms] = 1.0
            due_ms = done_ms + self.keys.every_ms
        elif state["disinfecting"]:
            due_ms = now_ms
        while due_ms <= ends_ms[-1] and (possible := np.flatnonzero(begins >= earliest)).size:
            left_ms = due_ms - ends_ms[possible] - held * outlook.period_ms
            timely = possible[(left_ms >= 0) & (left_ms <= self._lead_ms)]
            first = int(timely[costs[timely].argmin()] if timely.size else possible[np.abs(left_ms).argmin()])
            hot[first : first + held + 1] = 1.0
            due_ms, earliest = ends_ms[first] + held * outlook.period_ms + self.keys.every_ms, first + 1
        return hot
