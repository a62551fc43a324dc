"""The Bellman operator, compiled, with the states shared among all cores."""

import os
from typing import Any

import numpy as np
from numba import njit, prange

from controller.dp.grids import Floats

# Threads that spin between sweeps make a solve several times slower when another process needs a core.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")


@njit(cache=True, parallel=True)
def _expect(starts: Any, columns: Any, chances: Floats, values: Floats) -> Floats:
    """The values expected after the chain's move, with a row for each of its states."""
    expected = np.zeros_like(values)
    for row in prange(len(values)):
        into = expected[row]
        for entry in range(starts[row], starts[row + 1]):
            chance, source = chances[entry], values[columns[entry]]
            if chance > 0:
                for at in range(len(into)):
                    into[at] += chance * source[at]
    return expected


@njit(cache=True, inline="always")
def _along(values: Floats, row: int, place: float) -> float:
    """`_between` for one axis, which is the commonest case and several times faster."""
    low = int(place)
    share = place - low
    return (1 - share) * values[row, low] + share * values[row, low + 1] if share > 0 else values[row, low]


@njit(cache=True)
def _between(values: Floats, row: int, sizes: Any, nexts: Any, state: int, control: int, outcome: int) -> float:
    total = 0.0
    for corner in range(1 << len(sizes)):
        index, weight = 0, 1.0
        for axis in range(len(sizes)):
            place, upper = nexts[state, control, outcome, axis], (corner >> axis) & 1
            low = int(place)
            index = index * sizes[axis] + low + upper
            weight *= place - low if upper else 1 - (place - low)
        if weight > 0:
            total += weight * values[row, index]
    return total


@njit(cache=True, parallel=True)
def _minimise(costs: Floats, nexts: Any, chances: Floats, sizes: Any, values: Floats, discount: float) -> Any:
    best, chosen = np.empty(len(costs)), np.zeros(len(costs), dtype=np.intp)
    for row in prange(len(values)):
        for state in range(row * values.shape[1], (row + 1) * values.shape[1]):
            least, choice = np.inf, -1
            for control in range(costs.shape[1]):
                if costs[state, control] == np.inf:
                    continue
                later = 0.0
                for outcome in range(nexts.shape[2]):
                    chance = chances[min(state, len(chances) - 1), min(control, chances.shape[1] - 1), outcome]
                    if chance > 0 and len(sizes) == 1:
                        later += chance * _along(values, row, nexts[state, control, outcome, 0])
                    elif chance > 0:
                        later += chance * _between(values, row, sizes, nexts, state, control, outcome)
                total = costs[state, control] + discount * later
                if total < least or choice < 0:
                    least, choice = total, control
            best[state], chosen[state] = least, choice
    return best, chosen


def bellman(tables: Any, values: Floats, discount: float) -> tuple[Floats, Any]:
    """Each state's least cost now plus discounted `values` next, and the number of the control that gives it."""
    starts, columns, chances = tables.chain
    expected = _expect(starts, columns, chances, values.reshape(len(starts) - 1, -1))
    return _minimise(tables.costs, tables.nexts, tables.chances, tables.sizes, expected, float(discount))
