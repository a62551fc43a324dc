"""The backward recursion over a grid of stored energy and a Markov state.

Each period's net load is seen before the store's power is chosen, as the tracker sees it. Values are
linear between levels and bills between their corners, so trying both finds the best power exactly,
even where negative prices or a sale above the purchase price make the problem non-convex.
It is plain NumPy, over all scenarios and levels at once, because Numba would add 100 MB to the daemon.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.planning.single_battery.moves import BARRED, Moves
from controller.timeseries.calendar import Floats

# Of moves that cost the same the first is taken, which is to rest.
_TIE = 1e-12
# For each step below the lowest level: above any real cost, and far below a move that cannot be made.
_LEAKED = 1e15
# A move is beyond a taper only from this many steps on, which is above rounding.
_TOO_FAST = 1e-9


def backward(moves: Moves, states: Any, costs: Floats, every: int = 1) -> Floats:
    """Add the cost to go to `costs[period, state, level]`, which holds what ending each period there costs by itself.

    `states` is by scenario and period, and `every` thins the scenarios. Returns the mean cost to go from the start.
    """
    periods, count, size = costs.shape
    store, states, (down, up) = moves.store, states[::every].T, moves.reach
    padded = np.full((count, down + size + up + 3), BARRED)
    # By state and then by the step, from one below the deepest: the costs at the levels that it leads to.
    shifted = sliding_window_view(padded, size + 1, axis=1)
    whole_steps = np.arange(1, down + up + 2)[:, None]
    members = states[:, None] == np.arange(count)[:, None]
    # A state that no scenario is in gets the mean of them all.
    members |= ~members.any(axis=2, keepdims=True)
    shares = members / members.sum(axis=2, keepdims=True)
    leaked = np.arange(size) * store.kept - store.sag
    for period in reversed(range(periods)):
        padded[:, down + 1 : down + 1 + size] = costs[period]
        whole = shifted[states[period], whole_steps, :-1]
        whole += moves.whole_costs[period, :, ::every, None]
        around = shifted[states[period], moves.corner_floors[period, :, ::every] + down + 1]
        part = moves.corner_parts[period, :, ::every, None]
        corners = (1 - part) * around[..., :-1] + part * around[..., 1:] + moves.corner_costs[period, :, ::every, None]
        if store.most_steps:
            _taper(moves, period, every, costs[period, states[period]], whole, corners)
        best = np.minimum(whole.min(axis=0), corners.min(axis=0))
        if period:
            expected = shares[period - 1] @ best
            costs[period - 1] += expected if store.kept == 1 else _at(expected, np.arange(count)[:, None], leaked)
    return np.asarray(best.mean(axis=0))


def _taper(moves: Moves, period: int, every: int, later: Floats, whole: Floats, corners: Floats) -> None:
    """Bar the moves that are too fast for their level, and offer the fastest that is not. `later` is by scenario."""
    assert moves.store.most_steps is not None
    levels, (down, up) = np.arange(later.shape[1], dtype=float), moves.reach
    most = moves.store.most_steps(levels)
    np.copyto(whole, BARRED, where=np.arange(-down, up + 1)[:, None, None] > most + _TOO_FAST)
    np.copyto(corners, BARRED, where=moves.corner_steps[period, :, ::every, None] > most + _TOO_FAST)
    fastest = np.minimum(most, levels[-1] - levels)
    totals = moves.cost_of_steps(fastest[:, None], period).T[::every]
    np.minimum(corners[0], totals + _at(later, np.arange(len(later))[:, None], levels + fastest), out=corners[0])


def _at(values: Floats, rows: Any, places: Floats) -> Floats:
    """Between the levels, in the given rows of `values`."""
    places = np.minimum(np.maximum(places, 0.0), values.shape[1] - 1.0)
    low = np.minimum(places.astype(int), values.shape[1] - 2)
    below = values[rows, low]
    return np.asarray(below + (places - low) * (values[rows, low + 1] - below))


def forward(moves: Moves, states: Any, costs: Floats, start: float) -> tuple[Floats, Floats]:
    """The level that each scenario reaches in each period, and the value function's fall for a step there."""
    periods, _, size = costs.shape
    store, (down, up), rows = moves.store, moves.reach, np.arange(len(states))
    near = np.arange(-down, up + 2.0)[:, None]
    order = _TIE * np.arange(moves.corner_costs.shape[1] + len(near))[:, None]
    levels, level, left_alone = np.empty(states.shape), np.full(len(states), start), start
    for period in range(periods):
        idle = level * store.kept - store.sag
        on_levels = np.minimum(np.maximum(np.floor(idle) + near, 0.0), size - 1.0)
        most = idle + store.most_steps(idle) + _TOO_FAST if store.most_steps else np.inf
        on_levels = np.minimum(on_levels, most)
        ends = np.concatenate([idle + moves.corner_steps[period], on_levels])
        totals = np.concatenate([moves.corner_costs[period], moves.cost_of_steps(on_levels - idle, period)])
        totals += order + _at(costs[period], states[:, period], ends)
        # A level that began outside its band may stay there. One that leaks out of it is topped up if it can be.
        left_alone = left_alone * store.kept - store.sag
        totals += _LEAKED * np.maximum(min(left_alone, 0.0) - ends, 0.0)
        totals[(ends < np.minimum(idle, 0.0)) | (ends > np.minimum(np.maximum(idle, size - 1.0), most))] = BARRED
        levels[:, period] = level = ends[totals.argmin(axis=0), rows]
    cells, each = levels.astype(int).clip(0, size - 2), np.arange(periods)
    return levels, costs[each, states, cells] - costs[each, states, cells + 1]
