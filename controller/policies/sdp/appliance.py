"""An appliance scheduled by dynamic programming over its progress and the Markov state of what running costs."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from controller.devices.flexible.spec import ApplianceSpec
from controller.dp import Problem, solve_finite
from controller.model.outlook import Outlook
from controller.model.plan import Powers, Shortfall
from controller.planning.single_battery.cheapest_import import GridLimits, cheapest
from controller.planning.single_battery.problem import LoadAndPrices
from controller.planning.single_battery.problem import Problem as SiteProblem
from controller.policies.sdp.states import STATES, bands
from controller.timeseries.calendar import Floats
from controller.timeseries.series import step_means
from forecasting.markov import Chain

# An unfinished kWh costs this share of a breach, so that the grid's limits come first.
_LATE_SHARE = 0.5


class ApplianceSchedule:
    def __init__(self, problem: SiteProblem) -> None:
        self._problem, self._name = problem, problem.steered.name
        self._spec = cast(ApplianceSpec, problem.steered.spec)

    def solve(self, outlook: Outlook) -> Powers:
        terms, limits, edges_ms = self._problem.terms(outlook), self._problem.limits(outlook), outlook.edges_ms
        power_kw, late_kwh = np.zeros(terms.buy.shape), 0.0
        for opens_ms, closes_ms in self._spec.window.spans(int(edges_ms[0]), int(edges_ms[-1])):
            done_ms = int(outlook.states[self._name]["done_ms"]) if opens_ms <= edges_ms[0] else 0
            first, last = int(edges_ms.searchsorted(opens_ms)), int(edges_ms.searchsorted(closes_ms, "right")) - 1
            powers_kw, may_wait = self._remaining(done_ms, outlook.period_ms)
            # A window that closes well after the horizon is left to later plans.
            later = max(closes_ms - int(edges_ms[-1]), 0) // outlook.period_ms
            if first < last and len(powers_kw) > 1 and (later < len(powers_kw) - 1 or not may_wait[0]):
                owed_kwh = (
                    np.cumsum(powers_kw[::-1])[::-1] * outlook.period_h * (np.arange(len(powers_kw))[::-1] > later)
                )
                periods = slice(first, last)
                power_kw[:, periods], ends = self._schedule(
                    terms, limits, periods, outlook.period_h, powers_kw, may_wait, owed_kwh
                )
                late_kwh += float(outlook.probabilities @ owed_kwh[ends])
        late = (Shortfall(self._name, "deadline", late_kwh, "kWh"),) if late_kwh else ()
        return replace(self._problem.powers(outlook, terms, power_kw), shortfalls=late)

    def _remaining(self, done_ms: int, period_ms: int) -> tuple[Floats, Any]:
        """The power in each period left of the programme, then zero, and whether it may wait before each."""
        phases = self._spec.phases
        ends_ms = np.cumsum([0, *(phase.duration_ms for phase in phases)])
        edges_ms = done_ms + period_ms * np.arange(max(-((done_ms - ends_ms[-1]) // period_ms), 0) + 2)
        powers_kw = step_means(
            np.append(ends_ms, edges_ms[-1]), np.array([*(p.power_kw for p in phases), 0.0]), edges_ms
        )
        return powers_kw, np.isin(edges_ms[:-1], ends_ms if self._spec.may_pause else 0) | (powers_kw == 0)

    def _schedule(
        self,
        terms: LoadAndPrices,
        limits: GridLimits,
        periods: slice,
        hours: float,
        powers_kw: Floats,
        may_wait: Any,
        owed_kwh: Floats,
    ) -> tuple[Floats, Any]:
        """Each scenario's power in the periods, and how far it has got by their end."""
        fixed_kw, free_kw, buy, sell = (
            v[:, periods, None] for v in (terms.fixed_kw, terms.free_kw, terms.buy, terms.sell)
        )
        bills = hours * cheapest(limits, buy, sell, fixed_kw + powers_kw, free_kw)[0]
        # By scenario, period and step of the programme. The last step takes no power.
        extra = bills - bills[..., -1:]
        states, stages = bands(extra.sum(axis=-1))[0], extra.shape[1]
        members = states[..., None] == np.arange(STATES)
        usual = np.einsum("rps,rpk->pks", members, extra) / np.maximum(members.sum(axis=0), 1)[:, None]

        def chain(stage: int) -> Floats:
            pairs = np.column_stack([states[:, stage], states[:, min(stage + 1, stages - 1)], np.full(len(states), -1)])
            return Chain.count(pairs.ravel(), STATES).transitions[0]

        def runs(stage: int, state: tuple[Any, ...]) -> Any:
            return np.where(may_wait[state[0].astype(int)], [[0.0], [1.0]], [[np.nan], [1.0]])

        def step(stage: int, state: tuple[Any, ...], run: Any, noise: Any) -> tuple[Any, list[Any]]:
            return run * usual[stage, state[0].astype(int), state[1].astype(int)], [state[0] + run]

        problem = Problem([np.arange(len(powers_kw)), np.arange(STATES)], runs, step, chain=chain)
        late_per_kwh = _LATE_SHARE * limits.penalty_per_kwh
        controls = solve_finite(problem, stages, lambda state: late_per_kwh * owed_kwh[state[0].astype(int)]).controls
        progress, taken_kw = np.zeros(len(states), dtype=int), np.zeros(states.shape)
        for stage in range(stages):
            running = controls[stage, progress, states[:, stage]].astype(int)
            taken_kw[:, stage], progress = (
                running * powers_kw[progress],
                np.minimum(progress + running, len(powers_kw) - 1),
            )
        return taken_kw, progress
