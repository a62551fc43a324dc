"""From an outlook to a store's value function over its level and the state of the net load."""

import math

import numpy as np

from controller.model.outlook import Outlook
from controller.planning.rollout import roll_out
from controller.planning.single_battery.level_recursion import backward
from controller.planning.single_battery.levels import Levels
from controller.planning.single_battery.problem import Problem
from controller.policies.sdp.states import STATES, bands
from controller.policies.sdp.steering import ValuedPlan, ValueFunction
from controller.timeseries.calendar import DailyWindow, Floats

_LEVELS = 41
# A dull morning says something of the afternoon, and little of tomorrow.
_MEMORY_H = 4.0
# The worth of leftover energy comes from solving the horizon a second time, in every so many of the scenarios.
_AGAIN_EVERY = 3


def plan_store(problem: Problem, outlook: Outlook) -> ValuedPlan:
    levels, scales = Levels(problem, outlook, _LEVELS), problem.network.scales(outlook)
    net_load_kw = levels.terms.net_load_kw
    usual_kw, fading = net_load_kw.mean(axis=0), math.exp(-outlook.period_h / _MEMORY_H)
    signal = net_load_kw - usual_kw
    for period in range(1, outlook.periods):
        signal[:, period] += fading * signal[:, period - 1]
    states, bounds = bands(signal)

    moves = levels.moves(levels.terms, problem.store.spec.wear_cost_per_kwh)
    costs = _band_costs(problem, levels, outlook)[:, None].repeat(STATES, axis=1)
    if outlook.rolling:
        again = costs.copy()
        again[-1] -= problem.store.leftover_worth(scales, outlook) * levels.kwh
        costs[-1] += backward(moves, states, again, _AGAIN_EVERY)
    backward(moves, states, costs)
    # Every scenario shares the first period, so it has one state whatever the readings then say.
    bounds[0] = np.inf
    margin_per_kwh = outlook.purchase_margin * scales.typical_per_kwh
    values = ValueFunction(levels.kwh, costs, usual_kw, bounds, fading, levels.limits, margin_per_kwh)
    return ValuedPlan(**vars(roll_out(problem.network, outlook, levels.powers(moves, states, costs))), values=values)


def _band_costs(problem: Problem, levels: Levels, outlook: Outlook) -> Floats:
    """By period and level: the cost of ending outside the daily band, in the periods in which that falls due."""
    site = problem.site
    costs, band, edges_ms = np.zeros((outlook.periods, len(levels.kwh))), site.control.band, outlook.edges_ms
    if band is not None:
        capacity_kwh = problem.store.spec.capacity_kwh
        outside = levels.cost_outside(band.min_level * capacity_kwh, band.max_level * capacity_kwh)
        for _, due_ms in DailyWindow(band.at_ms, band.at_ms, site.zone).spans(edges_ms[0], edges_ms[-1]):
            if due_ms <= edges_ms[-1]:
                costs[edges_ms.searchsorted(due_ms) - 1] = outside
    return costs
