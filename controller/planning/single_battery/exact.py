"""One battery, planned exactly where the cost is convex. The objective is the general model's, with its tie-breaks."""

import numpy as np

from controller.model.outlook import Outlook
from controller.model.plan import Powers
from controller.model.scales import IDLE_SHARE, waste_share
from controller.planning.single_battery.exact_recursion import Market, StoreLimits, schedule
from controller.planning.single_battery.problem import Problem
from controller.planning.single_battery.supply_curve import supply_curve
from controller.planning.supports import SINGLE_BATTERY
from controller.timeseries.calendar import Floats

# The recursion knows limits by period and not by level, so for a battery that tapers it is run again with the limits
# that its last levels give. Each pass about halves what the plan counts on and would not get.
_TAPER_PASSES = 3
# A level is not read more finely than this share of the capacity.
_CLOSE_SHARE = 0.005


class Exact:
    supports = SINGLE_BATTERY

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def solve(self, outlook: Outlook) -> Powers | None:
        """None if the cost is not convex, or the problem is too large or is not a rolling one."""
        problem, device = self._problem, self._problem.store
        if device.name not in outlook.states:
            terms = problem.terms(outlook)
            return problem.powers(outlook, terms, np.zeros_like(terms.buy))
        scales, terms, battery = problem.network.scales(outlook), problem.terms(outlook), device.battery
        if not outlook.rolling or (terms.sell > terms.buy).any():
            return None
        # Just enough to keep buying and selling apart when their prices are equal.
        spread = IDLE_SHARE * scales.tie_per_kwh * (terms.buy - terms.sell < scales.tie_per_kwh)
        terms = terms.with_tie_breaks(outlook, scales)
        sun_price = -outlook.only_at(0, scales.tie_per_kwh)
        limits, spread_terms = problem.limits(outlook), terms._replace(sell=terms.sell - spread)
        if (curve := supply_curve(spread_terms, limits, problem.inverter, sun_price, scales.reach_kw)) is None:
            return None
        wear = device.spec.wear_cost_per_kwh + scales.tie_per_kwh * waste_share(outlook, battery.round_trip)
        start_kwh, (floor_kwh, ceiling_kwh) = device.start(outlook, "level_kwh"), device.band_kwh(outlook)
        charge_kw, discharge_kw = device.most_kw(terms.deficit_kw(problem.inverter))
        store = StoreLimits(
            battery,
            start_kwh,
            ceiling_kwh,
            charge_kw,
            discharge_kw,
            outlook.period_h,
            device.leftover_worth(scales, outlook),
        )
        market = Market(*curve, wear, floor_kwh, device.cycle_price_per_kwh(outlook))
        if (solved := _within_taper(store, market, outlook.probabilities)) is None:
            return None
        levels_kwh, worths = solved
        return problem.powers(outlook, terms, battery.powers_kw(start_kwh, levels_kwh, outlook.period_h), worths)


def _within_taper(store: StoreLimits, market: Market, probabilities: Floats) -> tuple[Floats, Floats] | None:
    """As `schedule`. The rollout takes off whatever is still too fast."""
    battery, hours, solved = store.battery, store.period_h, schedule(store, market, probabilities)
    for _ in range(_TAPER_PASSES - 1):
        if not battery.tapers or solved is None:
            break
        planned_kwh = solved[0]
        most_kw, reached_kwh = np.empty((2, *planned_kwh.shape))
        level_kwh = np.full(len(planned_kwh), store.start_kwh)
        for period in range(planned_kwh.shape[1]):
            most_kw[:, period] = battery.tapered_kw(level_kwh, hours)
            level_kwh = np.minimum(
                planned_kwh[:, period], battery.level_after_kwh(level_kwh, most_kw[:, period], hours)
            )
            reached_kwh[:, period] = level_kwh
        if (planned_kwh - reached_kwh).max() < _CLOSE_SHARE * battery.capacity_kwh:
            break
        store = store._replace(charge_kw=np.minimum(store.charge_kw, most_kw))
        solved = schedule(store, market, probabilities)
    return solved
