"""The moves that a store can make on a grid of levels, and what each costs in each period and scenario."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from controller.model.inverter import Inverter
from controller.planning.single_battery.cheapest_import import GridLimits, cheapest
from controller.planning.single_battery.problem import LoadAndPrices
from controller.timeseries.calendar import Floats

# The cost of a move that cannot be made. It is finite, so that none of it is still nothing.
BARRED = 1e30
# A move this close to a whole number of steps is one.
_WHOLE = 1e-9
# Costs are worked out this many at a time, which keeps the arrays in the processor's cache.
_CELLS = 8_000


class DiscreteStore(NamedTuple):
    """Energy is counted in steps between levels. A kW adds `gain` of them in a period, or takes `drain`."""

    gain: float
    drain: float
    wear_per_kwh: float
    period_h: float
    # Level i leaks to i · kept - sag.
    kept: float
    sag: float
    inverter: Inverter
    # On discharging only.
    cycle_price_per_kwh: float = 0.0
    # For one that tapers: the most that each level can rise in a period.
    most_steps: Callable[[Floats], Floats] | None = None


class Moves:
    """Arrays are by period, move and scenario.

    The moves are each whole step from `reach[0]` down to `reach[1]` up, and those to the corners of the bill.
    """

    def __init__(
        self, store: DiscreteStore, limits: GridLimits, terms: LoadAndPrices, most_kw: Sequence[Floats], levels: int
    ) -> None:
        """`most_kw` is the most that the store can charge and discharge, by scenario and period."""
        self.store, self._limits = store, limits
        *by_period, charge_kw, discharge_kw = (np.ascontiguousarray(rows.T)[:, None] for rows in (*terms, *most_kw))
        self._given = given = LoadAndPrices(*by_period)
        # The sun behind its inverter has the first claim on that.
        self._lowest_kw = np.maximum(-discharge_kw, np.minimum(given.firm_kw - store.inverter.most_out_kw, 0.0))
        self._highest_kw = np.minimum(charge_kw, given.sun_kw + store.inverter.most_in_kw)
        down = min(int(-self._lowest_kw.min() * store.drain + _WHOLE), levels - 1)
        up = min(int(self._highest_kw.max() * store.gain + _WHOLE), levels - 1)
        self.reach = down, up
        self.whole_costs = self._all_costs(np.arange(-down, up + 1.0)[None, :, None].repeat(len(given.buy), axis=0))
        self.corner_steps = self._corner_steps()
        self.corner_costs = self._all_costs(self.corner_steps)
        # A move that is longer than the grid leaves it from every level.
        self.corner_costs[np.abs(self.corner_steps) > levels - 1] = BARRED
        self.corner_floors = np.floor(self.corner_steps + _WHOLE).astype(int).clip(-down - 1, up)
        parts = self.corner_steps - self.corner_floors
        self.corner_parts = np.where(parts > _WHOLE, np.minimum(parts, 1.0), 0.0)

    def _corner_steps(self) -> Floats:
        """Resting comes first. On most sites most corners lie past the store's limits, and so are the same."""
        corners_kw = [np.zeros_like(self._given.buy), self._highest_kw, self._lowest_kw]
        distinct_kw: list[Floats] = []
        for corner_kw in corners_kw + self._given.corners_kw(self.store.inverter, self._limits):
            power_kw = corner_kw.clip(self._lowest_kw, self._highest_kw)
            if not any(np.array_equal(power_kw, other_kw) for other_kw in distinct_kw):
                distinct_kw.append(power_kw)
        power_kw = np.concatenate(distinct_kw, axis=1)
        return power_kw * np.where(power_kw > 0, self.store.gain, self.store.drain)

    def _all_costs(self, steps: Floats) -> Floats:
        length = max(_CELLS // (steps.shape[1] * self._given.buy.shape[2]), 1)
        blocks = [slice(first, first + length) for first in range(0, len(steps), length)]
        return np.concatenate([self.cost_of_steps(steps[block], block) for block in blocks])

    def cost_of_steps(self, steps: Floats, periods: int | slice) -> Floats:
        """What those periods cost with the level moved so far."""
        store, given = self.store, LoadAndPrices(*[rows[periods] for rows in self._given])
        power_kw = steps / np.where(steps > 0, store.gain, store.drain)
        bill, _ = cheapest(self._limits, given.buy, given.sell, *given.wanted_kw(store.inverter, power_kw))
        allowed = (power_kw >= self._lowest_kw[periods] - _WHOLE) & (power_kw <= self._highest_kw[periods] + _WHOLE)
        if store.cycle_price_per_kwh:
            bill = bill - store.cycle_price_per_kwh * np.minimum(power_kw, 0.0)
        return np.where(allowed, store.period_h * (bill + store.wear_per_kwh * np.abs(power_kw)), BARRED)
