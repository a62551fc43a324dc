"""One battery where its costs are not convex, planned on a grid of levels.

Selling may pay more than buying, or a negative price may reward a store's losses. The general model then needs integers
or repairs, and takes minutes over a long window. Here each scenario has its own value function from the second step on.
"""

import numpy as np

from controller.model.outlook import Outlook
from controller.model.plan import Powers
from controller.model.scales import IDLE_SHARE
from controller.planning.single_battery.level_recursion import backward
from controller.planning.single_battery.levels import Levels
from controller.planning.single_battery.problem import Problem
from controller.planning.supports import SINGLE_BATTERY

# Only its first step is followed, and any power can be taken there, so a rolling plan needs few levels.
_ROLLING_LEVELS = 41
# A window's plan then misses about a thousandth of what its store could gain.
_WINDOW_LEVELS = 401
# Up to this many periods integers take seconds, and give exact prices.
_LONGEST_FOR_INTEGERS = 200


class EachScenario:
    supports = SINGLE_BATTERY

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def solve(self, outlook: Outlook) -> Powers | None:
        """None if the general model does better."""
        levels = Levels(self._problem, outlook, _ROLLING_LEVELS if outlook.rolling else _WINDOW_LEVELS)
        store, scales, terms = self._problem.store, self._problem.network.scales(outlook), levels.terms
        spec, count = store.spec, len(outlook.probabilities)
        if outlook.rolling and np.ptp(outlook.probabilities) == 0:
            wear_per_kwh = spec.wear_cost_per_kwh + IDLE_SHARE * scales.tie_per_kwh
            moves = levels.moves(terms.with_tie_breaks(outlook, scales), wear_per_kwh)
            final_costs = -store.leftover_worth(scales, outlook) * levels.kwh
        elif count == 1 and outlook.periods > _LONGEST_FOR_INTEGERS and (terms.sell > terms.buy).any():
            moves = levels.moves(terms, spec.wear_cost_per_kwh)
            most_kwh = np.inf if spec.final_max_kwh is None else spec.final_max_kwh
            final_costs = levels.cost_outside(spec.final_min_kwh or 0.0, most_kwh)
        else:
            return None
        states = np.arange(count)[:, None] * (np.arange(outlook.periods) > 0)
        costs = np.zeros((outlook.periods, count, len(levels.kwh)))
        costs[-1] = final_costs
        backward(moves, states, costs)
        return levels.powers(moves, states, costs)
