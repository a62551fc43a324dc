"""One store on one net, solved exactly by backward recursion over convex piecewise-linear costs.

A cost is held as segments in order of rising slope. The cost to go from a level is the infimal
convolution of this period's cost with the next period's cost to go, which only merges two such lists.
"""

import importlib
import sys
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from controller.site.calendar import Floats

if (_BLAS := "scipy.linalg.cython_blas") not in sys.modules:
    # Numba loads SciPy's linear algebra, 17 MB, just to learn whether np.convolve could use it.
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        importlib.import_module("numba.np.arraymath")
    finally:
        del sys.modules[_BLAS]

# Lengths and levels closer than this share of the store's size are the same.
_SAME = 1e-10
# Room for segments, for each period of each scenario. A home needs about ten.
_SEGMENTS = 96


class Store(NamedTuple):
    start_kwh: float
    ceiling_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    kept: float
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


@njit(cache=True)
def _stage(store: Store, market: Market, row: int, period: int, widths: Floats, slopes: Floats) -> int:
    """The period's cost against the energy added, from full discharge up. Returns the segments, or -1 if not convex."""
    count, edge = 0, market.least_kw[row, period]
    for step in range(market.prices.shape[2]):
        low, edge = edge, edge + market.widths_kw[row, period, step]
        price, wear = market.prices[row, period, step], market.wear[period]
        giving_kw = min(edge, 0.0) - max(low, -store.discharge_kw)
        taking_kw = min(edge, store.charge_kw) - max(low, 0.0)
        if giving_kw > 0:
            widths[count] = giving_kw * store.period_h / store.discharge_efficiency
            slopes[count] = (price - wear) * store.discharge_efficiency
            count += 1
        if taking_kw > 0:
            widths[count] = taking_kw * store.period_h * store.charge_efficiency
            slopes[count] = (price + wear) / store.charge_efficiency
            if count and slopes[count] < slopes[count - 1]:
                return -1
            count += 1
    return count


@njit(cache=True)
def _slope_at(widths: Floats, slopes: Floats, distance: float) -> float:
    """The slope at a distance from the first segment's start. The outer segments go on for ever."""
    for at in range(len(widths) - 1):
        distance -= widths[at]
        if distance < 0:
            return slopes[at]
    return slopes[-1] if len(slopes) else 0.0


@njit(cache=True)
def _decide(
    store: Store, stage: tuple[Floats, Floats], later: tuple[Floats, Floats], floor_kwh: float, level_kwh: float
) -> tuple[float, float]:
    """The best level to end the period at, and a kWh's worth there. Ties leave the store alone."""
    (widths, slopes), (later_widths, later_slopes) = stage, later
    idle_kwh = store.kept * level_kwh
    lowest_kwh = idle_kwh - store.discharge_kw * store.period_h / store.discharge_efficiency
    # The cheapest levels run from `first` to `last`: up to the one the total cost falls, and from the other it rises.
    first = last = reached = max(lowest_kwh, floor_kwh)
    at, later_at = 0, 0
    edge, later_edge = lowest_kwh, floor_kwh
    while at < len(widths) and later_at < len(later_widths):
        end, later_end = edge + widths[at], later_edge + later_widths[later_at]
        if min(end, later_end) > reached:
            reached = min(end, later_end)
            total = slopes[at] + later_slopes[later_at]
            tie = 1e-12 * abs(slopes[at])
            if total > tie:
                break
            last = reached
            first = reached if total < -tie else first
        if end <= later_end:
            at, edge = at + 1, end
        else:
            later_at, later_edge = later_at + 1, later_end
    chosen = min(max(idle_kwh, first), last)

    # The worth lies between the slopes on either side, and as far as it can between the period's own.
    hair = 100 * _SAME * max(store.ceiling_kwh, 1.0)
    most = -_slope_at(later_widths, later_slopes, chosen - floor_kwh - hair)
    least = -_slope_at(later_widths, later_slopes, chosen - floor_kwh + hair)
    below = _slope_at(widths, slopes, chosen - lowest_kwh - hair)
    above = _slope_at(widths, slopes, chosen - lowest_kwh + hair)
    return chosen, (min(max(below, least), most) + min(max(above, least), most)) / 2


@njit(cache=True)
def _backward(store: Store, market: Market, widths: Floats, slopes: Floats, spans: Any) -> bool:
    """Fill `spans[row, period]` with where the cost to go from that period's end lies among the segments."""
    rows, periods, steps = market.prices.shape
    own_widths, own_slopes = np.empty(steps + 1), np.empty(steps + 1)
    drawn_kwh = store.charge_kw * store.period_h * store.charge_efficiency
    used = 0
    for row in range(rows):
        widths[used], slopes[used] = store.ceiling_kwh - market.floor_kwh[-1], -store.final_worth_per_kwh
        spans[row, -1, 0], spans[row, -1, 1] = used, used + 1
        used += 1
        for period in range(periods - 1, 0, -1):
            own = _stage(store, market, row, period, own_widths, own_slopes) - 1
            later, later_end = spans[row, period, 0], spans[row, period, 1]
            if own < -1 or used + own + later_end - later + rows + 1 > len(widths):
                return False
            # The lowest level from which the next floor can be reached comes first, with the store charging fully.
            edge = (market.floor_kwh[period] - drawn_kwh) / store.kept
            begun = used
            while own >= 0 or later < later_end:
                if later == later_end or (own >= 0 and -own_slopes[own] < slopes[later]):
                    width, slope = own_widths[own], -own_slopes[own]
                    own -= 1
                else:
                    width, slope = widths[later], slopes[later]
                    later += 1
                low, edge = edge, edge + width / store.kept
                inside = min(edge, store.ceiling_kwh) - max(low, market.floor_kwh[period - 1])
                if inside > 0 and used > begun and slopes[used - 1] == slope * store.kept:
                    widths[used - 1] += inside
                elif inside > 0:
                    widths[used], slopes[used] = inside, slope * store.kept
                    used += 1
            spans[row, period - 1, 0], spans[row, period - 1, 1] = begun, used
    return True


@njit(cache=True)
def _expected(widths: Floats, slopes: Floats, spans: Any, probabilities: Floats) -> tuple[Floats, Floats]:
    """The mean of several costs over one range."""
    count = (spans[:, 1] - spans[:, 0]).sum()
    edges, rises = np.empty(count), np.empty(count)
    filled = 0
    for row in range(len(probabilities)):
        edge, before = 0.0, 0.0
        for at in range(spans[row, 0], spans[row, 1]):
            edges[filled], rises[filled] = edge, probabilities[row] * (slopes[at] - before)
            edge, before, filled = edge + widths[at], slopes[at], filled + 1
    order = np.argsort(edges)
    mean_widths, mean_slopes, slope = np.empty(count), np.empty(count), 0.0
    filled = 0
    for rank in range(count):
        slope += rises[order[rank]]
        width = (edges[order[rank + 1]] if rank + 1 < count else edge) - edges[order[rank]]
        if width > 0:
            mean_widths[filled], mean_slopes[filled], filled = width, slope, filled + 1
    return mean_widths[:filled], mean_slopes[:filled]


@njit(cache=True)
def schedule(store: Store, market: Market, probabilities: Floats) -> tuple[bool, Floats, Floats]:
    """Whether the problem is convex and fits, then each period's final level and worth. The first period is shared."""
    rows, periods, steps = market.prices.shape
    levels, worths = np.empty((rows, periods)), np.empty((rows, periods))
    widths, slopes = np.empty(rows * periods * _SEGMENTS), np.empty(rows * periods * _SEGMENTS)
    spans = np.empty((rows, periods, 2), dtype=np.int64)
    own_widths, own_slopes = np.empty(steps + 1), np.empty(steps + 1)
    own = _stage(store, market, 0, 0, own_widths, own_slopes)
    if own < 0 or not _backward(store, market, widths, slopes, spans):
        return False, levels, worths
    later = _expected(widths, slopes, spans[:, 0], probabilities)
    level, worth = _decide(store, (own_widths[:own], own_slopes[:own]), later, market.floor_kwh[0], store.start_kwh)
    for row in range(rows):
        levels[row, 0], worths[row, 0] = level, worth
        for period in range(1, periods):
            own = _stage(store, market, row, period, own_widths, own_slopes)
            first, last = spans[row, period, 0], spans[row, period, 1]
            levels[row, period], worths[row, period] = _decide(
                store,
                (own_widths[:own], own_slopes[:own]),
                (widths[first:last], slopes[first:last]),
                market.floor_kwh[period],
                levels[row, period - 1],
            )
    return True, levels, worths
