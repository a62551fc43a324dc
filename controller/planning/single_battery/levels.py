"""One battery on a grid of levels: its moves, and the powers that following a value function gives."""

from typing import Any

import numpy as np

from controller.model.outlook import Outlook
from controller.model.plan import Powers
from controller.planning.single_battery.level_recursion import forward
from controller.planning.single_battery.moves import DiscreteStore, Moves
from controller.planning.single_battery.problem import LoadAndPrices, Problem
from controller.timeseries.calendar import Floats

# Missing a wished-for level costs this share of what a breach does, so that the grid's limits come first.
_WISH_SHARE = 0.1


class Levels:
    def __init__(self, problem: Problem, outlook: Outlook, count: int) -> None:
        self._problem, self._outlook, self._battery = problem, outlook, problem.store.battery
        self.terms, self.limits = problem.terms(outlook), problem.limits(outlook)
        lowest_kwh = self._battery.min_level_kwh
        self.kwh = np.linspace(lowest_kwh, max(self._battery.ceiling_kwh, lowest_kwh + 1e-9), count)
        self._step_kwh = float(self.kwh[1] - self.kwh[0])

    def moves(self, terms: LoadAndPrices, wear_per_kwh: float) -> Moves:
        """At prices that may hold tie-breaks."""
        battery, hours, step_kwh, lowest_kwh = self._battery, self._outlook.period_h, self._step_kwh, self.kwh[0]
        kept = battery.kept(hours)
        rates = hours * battery.inflow_kw(1.0, 0.0) / step_kwh, -hours * battery.inflow_kw(0.0, 1.0) / step_kwh
        store = DiscreteStore(
            *rates, wear_per_kwh, hours, kept, (1 - kept) * lowest_kwh / step_kwh, self._problem.inverter
        )
        store = store._replace(cycle_price_per_kwh=self._problem.store.cycle_price_per_kwh(self._outlook))
        if battery.tapers:
            store = store._replace(
                most_steps=lambda at: battery.most_rise_kwh(lowest_kwh + at * step_kwh, hours) / step_kwh
            )
        most_kw = self._problem.store.most_kw(terms.deficit_kw(store.inverter))
        return Moves(store, self.limits, terms, most_kw, len(self.kwh))

    def cost_outside(self, lowest_kwh: float, highest_kwh: float) -> Floats:
        """By level: what it costs to miss a wish to be between these."""
        outside_kwh = np.abs(self.kwh - self.kwh.clip(lowest_kwh, highest_kwh))
        return np.asarray(_WISH_SHARE * self.limits.penalty_per_kwh * outside_kwh)

    def powers(self, moves: Moves, states: Any, costs: Floats) -> Powers:
        """`costs[period, state, level]` is the cost to go from that period's end."""
        outlook, start_kwh = self._outlook, self._problem.store.start(self._outlook, "level_kwh")
        places, falls = forward(moves, states, costs, (start_kwh - self.kwh[0]) / self._step_kwh)
        power_kw = self._battery.powers_kw(start_kwh, self.kwh[0] + self._step_kwh * places, outlook.period_h)
        return self._problem.powers(outlook, self.terms, power_kw, falls / self._step_kwh)
