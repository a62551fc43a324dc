"""The tracker's side of `sdp`: on every reading, the power that is best under the value function."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller.model.battery import Battery
from controller.model.offers import Moment
from controller.model.plan import Plan
from controller.planning.rollout.early_finish import EARLY_KWH
from controller.planning.single_battery.cheapest_import import GridLimits, cheapest
from controller.planning.single_battery.problem import Problem
from controller.policies.base import Guidance
from controller.site.learnt_settings import as_learnt
from controller.timeseries.calendar import HOUR_MS, Floats

# The last moments of a period are steered as if this share of it were left, or the power would jump about.
_LEAST_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """`costs[period, state, level]` is the cost to go from that period's end.

    The Markov state is the band, between `bounds[period]`, in which a fading sum of the net load's
    departures from `usual_kw` lies. Each period keeps the share `kept` of that sum.
    """

    levels_kwh: Floats
    costs: Floats
    usual_kw: Floats
    bounds: Floats
    kept: float
    limits: GridLimits
    purchase_margin_per_kwh: float


@dataclass(frozen=True, eq=False)
class ValuedPlan(Plan):
    values: ValueFunction = field(kw_only=True)


class Steering:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._name = problem, problem.store.name
        self._plan_ms = self._period = -1
        # The fading sum up to the present period, and that period's departures so far with their number.
        self._earlier = self._sum = self._count = 0.0

    def _state(self, plan: ValuedPlan, period: int, net_kw: float) -> int:
        values = plan.values
        if plan.edges_ms[0] != self._plan_ms or period < self._period:
            self._plan_ms, self._period, self._earlier, self._sum, self._count = plan.edges_ms[0], period, 0.0, 0.0, 0.0
        if period > self._period:
            self._earlier = (self._earlier + self._sum / self._count) * values.kept ** (period - self._period)
            self._period, self._sum, self._count = period, 0.0, 0.0
        self._sum, self._count = self._sum + net_kw - values.usual_kw[period], self._count + 1
        return int(values.bounds[period].searchsorted(self._earlier + self._sum / self._count))

    def steer(self, moments: Mapping[str, Moment], plan: ValuedPlan) -> Guidance:
        problem, values = self._problem, plan.values
        if len(moments) < len(problem.site.devices) or "level_pct" not in moments[self._name].values:
            return {}
        moment, now, inverter = moments[self._name], problem.terms_now(moments), problem.inverter
        spec, period = as_learnt(problem.store.spec, moment.values), plan.period_at(moment.time_ms) or 0
        costs = values.costs[period, self._state(plan, period, now.net_load_kw)]
        hours = max((plan.edges_ms[period + 1] - moment.time_ms) / HOUR_MS, _LEAST_SHARE * plan.period_h)
        battery, level_kwh = Battery.of(spec), moment.values["level_pct"] / 100 * spec.capacity_kwh

        # The best power ends on one of the levels, or at a corner of the bill.
        to_levels_kw = battery.power_to_kw(level_kwh, values.levels_kwh, hours)
        corners_kw = now.corners_kw(inverter, values.limits)
        even_kw, importing_most_kw = corners_kw[0], corners_kw[2]
        charge_kw, discharge_kw = map(float, problem.store.most_kw(np.array(-even_kw)))
        lowest_kw = max(min(to_levels_kw[0], 0.0), -discharge_kw, now.firm_kw - inverter.most_out_kw)
        highest_kw = min(max(to_levels_kw[-1], 0.0), charge_kw, now.sun_kw + inverter.most_in_kw)
        highest_kw = min(highest_kw, battery.tapered_kw(level_kwh, hours))
        if (early_kwh := (moment.planned or {}).get(EARLY_KWH, 0.0)) > level_kwh:
            lowest_kw = max(lowest_kw, min(battery.power_to_kw(level_kwh, early_kwh, hours), importing_most_kw))
        powers_kw = np.minimum(np.maximum(np.concatenate([corners_kw, [0.0], to_levels_kw]), lowest_kw), highest_kw)
        bills, imports_kw = cheapest(values.limits, now.buy, now.sell, *now.wanted_kw(inverter, powers_kw))
        # In a tie it does as the rule would, which is to leave the grid alone and to waste nothing.
        bills += spec.wear_cost_per_kwh * np.abs(powers_kw) + moment.tie_per_kwh * np.abs(powers_kw - even_kw)
        bills += values.purchase_margin_per_kwh * np.maximum(imports_kw, 0.0)
        best = int((hours * bills + np.interp(powers_kw, to_levels_kw, costs)).argmin())

        power_kw, import_kw = float(powers_kw[best]), float(imports_kw[best])
        cell = min(max(int(to_levels_kw.searchsorted(power_kw)), 1), len(costs) - 1)
        worth = (costs[cell - 1] - costs[cell]) / (values.levels_kwh[cell] - values.levels_kwh[cell - 1])
        planned = problem.guidance(moments, now, power_kw, import_kw)
        return planned | {self._name: {"power_kw": power_kw, "worth_per_kwh": float(worth)}}
