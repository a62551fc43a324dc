"""One store on one net, solved exactly by backward recursion over convex piecewise-linear costs.

A cost is held by its inverse slope. All the slopes that occur are sorted into `marks`, and for a worth of
energy in each gap between them a curve gives the energy that a period would add, or the level at which a
kWh is worth that much. Minimising over a period then only subtracts one curve from another, for all
scenarios at once. It is plain NumPy because Numba would add 100 MB to the daemon.
"""

from typing import NamedTuple

import numpy as np

from controller.model.battery import Battery
from controller.timeseries.calendar import Floats

# Levels closer than this share of the store's size are the same.
_SAME = 1e-8
# Periods times scenarios times marks. Two days of quarter-hourly prices in 20 scenarios need about 3 million.
_MOST_CELLS = 5_000_000
# Worths are scaled by what is left of a kWh after leaking until then, which must stay far from underflow.
_LEAST_KEPT = 1e-100


class StoreLimits(NamedTuple):
    battery: Battery
    start_kwh: float
    ceiling_kwh: float
    # By scenario and period.
    charge_kw: Floats
    discharge_kw: Floats
    period_h: float
    final_worth_per_kwh: float


class Market(NamedTuple):
    """By scenario and period: what the rest of the net asks for the power that the store takes.

    The power rises from `least_kw` through each of `widths_kw` in turn, at ascending `prices`.
    `wear` is the price of throughput and `floor_kwh` the lowest level, both by period.
    """

    least_kw: Floats
    widths_kw: Floats
    prices: Floats
    wear: Floats
    floor_kwh: Floats
    # On discharging only.
    cycle_price: float


class _Segments(NamedTuple):
    """Along the last axis: stretches of energy, and the price of a kWh in each."""

    widths_kwh: Floats
    slopes: Floats

    def curve(self, marks: Floats) -> Floats:
        """For each gap between the marks, the energy that is cheaper. Every slope with a width must be a mark."""
        shape = (*self.slopes.shape[:-1], len(marks) + 1)
        gaps = marks.searchsorted(self.slopes).clip(max=len(marks) - 1) + 1
        gaps += np.arange(0, np.prod(shape), shape[-1]).reshape(*shape[:-1], 1)
        sums_kwh = np.bincount(gaps.ravel(), self.widths_kwh.ravel(), np.prod(shape)).reshape(shape)
        return sums_kwh.cumsum(axis=-1, dtype=float)


def schedule(store: StoreLimits, market: Market, probabilities: Floats) -> tuple[Floats, Floats] | None:
    """Each period's final level and a kWh's worth there, by scenario. The first period is shared.

    None if the problem is not convex, or is too large.
    """
    rows, periods = market.least_kw.shape
    kept = store.battery.kept(store.period_h)
    fading = kept ** np.arange(periods)
    if fading[-1] < _LEAST_KEPT or (stages := _stages(store, market)) is None:
        return None
    stages = _Segments(stages.widths_kwh, stages.slopes * fading[:, None, None])
    final = store.final_worth_per_kwh * fading[-1]
    marks = np.unique(np.append(stages.slopes[stages.widths_kwh > 0], final))
    if rows * periods * len(marks) > _MOST_CELLS:
        return None

    added_kwh = stages.curve(marks)
    added_kwh += store.period_h * store.battery.inflow_kw(0.0, store.discharge_kw.T[..., None])
    wanted_kwh = np.empty_like(added_kwh)
    wanted_kwh[-1] = np.where(np.append(marks, np.inf) <= final, store.ceiling_kwh, market.floor_kwh[-1])
    for period in range(periods - 1, 0, -1):
        before_kwh = (wanted_kwh[period] - added_kwh[period]) / kept
        np.minimum(np.maximum(before_kwh, market.floor_kwh[period - 1]), store.ceiling_kwh, out=wanted_kwh[period - 1])

    tolerance_kwh = _SAME * max(store.ceiling_kwh, 1.0)
    levels_kwh, worths = np.empty((2, periods, rows))
    levels_kwh[0], worths[0] = _first(store, marks, added_kwh[0, 0], wanted_kwh[0], probabilities, tolerance_kwh)
    for period in range(1, periods):
        levels_kwh[period] = _best_kwh(added_kwh[period], wanted_kwh[period], kept * levels_kwh[period - 1])
    moves_kwh = levels_kwh[1:] - kept * levels_kwh[:-1]
    worths[1:] = (
        _worth(marks, added_kwh[1:], wanted_kwh[1:], moves_kwh, levels_kwh[1:], tolerance_kwh) / fading[1:, None]
    )
    return levels_kwh.T, worths.T


def _stages(store: StoreLimits, market: Market) -> _Segments | None:
    """By period and scenario: the cost against the energy added, from full discharge up. None if it is not convex."""
    widths_kw, prices = market.widths_kw.swapaxes(0, 1), market.prices.swapaxes(0, 1)
    ends_kw = np.cumsum(np.concatenate([market.least_kw.T[..., None], widths_kw], axis=-1), axis=-1)
    battery, hours, wear = store.battery, store.period_h, market.wear[:, None, None]
    # What a kWh through the terminals adds to the level, and what one takes from it.
    gain, drain = battery.inflow_kw(1.0, 0.0), -battery.inflow_kw(0.0, 1.0)
    given_kw = np.diff(ends_kw.clip(-store.discharge_kw.T[..., None], 0.0))
    taken_kw = np.diff(ends_kw.clip(0.0, store.charge_kw.T[..., None]))
    giving = _Segments(given_kw * (hours * drain), (prices - wear - market.cycle_price) / drain)
    taking = _Segments(taken_kw * (hours * gain), (prices + wear) / gain)
    dearest_given = giving.slopes.max(axis=-1, where=giving.widths_kwh > 0, initial=-np.inf)
    if ((taking.slopes < dearest_given[..., None]) & (taking.widths_kwh > 0)).any():
        return None
    return _Segments(*(np.concatenate(pair, axis=-1) for pair in zip(giving, taking, strict=True)))


def _first(
    store: StoreLimits,
    marks: Floats,
    added_kwh: Floats,
    wanted_kwh: Floats,
    probabilities: Floats,
    tolerance_kwh: float,
) -> tuple[Floats, Floats]:
    """The first period's level and worth, under the mean of the scenarios' costs to go."""
    edges_kwh = np.unique(wanted_kwh)
    passed = np.array([(-row).searchsorted(-edges_kwh[:-1]) for row in wanted_kwh], dtype=int)
    later = _Segments(np.diff(edges_kwh), probabilities @ marks[(passed - 1).clip(0, len(marks) - 1)])
    both = np.union1d(marks, later.slopes)
    added_kwh = added_kwh[0] + _Segments(np.diff(added_kwh), marks).curve(both)
    wanted_kwh = edges_kwh[-1] - later.curve(both)
    idle_kwh = np.array(store.battery.kept(store.period_h) * store.start_kwh)
    level_kwh = _best_kwh(added_kwh, wanted_kwh, idle_kwh)
    return level_kwh, _worth(both, added_kwh, wanted_kwh, level_kwh - idle_kwh, level_kwh, tolerance_kwh)


def _best_kwh(added_kwh: Floats, wanted_kwh: Floats, idle_kwh: Floats) -> Floats:
    """The level to end a period at, which is where the two curves cross. Ties leave the store alone."""
    reached_kwh = added_kwh + idle_kwh[..., None]
    lowest_kwh = np.minimum(reached_kwh, wanted_kwh).max(axis=-1)
    highest_kwh = np.maximum(reached_kwh, wanted_kwh).min(axis=-1)
    return np.minimum(np.maximum(idle_kwh, lowest_kwh), highest_kwh)


def _worth(
    marks: Floats, added_kwh: Floats, wanted_kwh: Floats, move_kwh: Floats, level_kwh: Floats, tolerance_kwh: float
) -> Floats:
    """It lies between the slopes of the cost to go on either side, and as far as it can between the period's own."""

    def around(curve_kwh: Floats, at_kwh: Floats, passed: np.ufunc) -> Floats:
        # The outer segments go on for ever.
        ends_kwh = np.sort(curve_kwh[..., [0, -1]])
        sides_kwh = np.stack([at_kwh - tolerance_kwh, at_kwh + tolerance_kwh])
        sides_kwh = sides_kwh.clip(ends_kwh[..., 0] + tolerance_kwh, ends_kwh[..., 1] - tolerance_kwh)
        return marks[passed(curve_kwh[..., 1:-1], sides_kwh[..., None]).sum(axis=-1)]

    most, least = around(wanted_kwh, level_kwh, np.greater)
    return around(added_kwh, move_kwh, np.less).clip(least, most).mean(axis=0)
