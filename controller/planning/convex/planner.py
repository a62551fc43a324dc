"""The general model. From an outlook to powers that are physically possible: choose the integers, solve, repair."""

import contextlib
import time
from collections import OrderedDict
from collections.abc import Hashable, Mapping

import cvxpy as cp
import numpy as np

from controller.devices.network import Network
from controller.errors import PlanError
from controller.model.outlook import Outlook
from controller.model.plan import Powers
from controller.model.relaxations import Exclusion
from controller.planning.convex.program import Program, price_unit
from controller.planning.convex.solvers import solve_integers
from controller.site.site import Site
from controller.timeseries.calendar import Floats

# Most plans need one or two. The rest are for repairs that cause further repairs.
_MAX_ATTEMPTS = 15
# Integer choices may take this share of the time left, so that the convex solves still fit.
_INTEGER_SHARE = 0.4
# Both problems for a site, and both again for when a device drops out.
_PROGRAMS_KEPT = 4


class Planner:
    """Keeps built problems for reuse. A plan depends on its outlook alone."""

    def __init__(self, site: Site) -> None:
        self.network = Network(site)
        self._programs: OrderedDict[Hashable, Program] = OrderedDict()
        self.last_solver = ""

    def solve(self, outlook: Outlook, budget_s: float) -> Powers:
        """The best found within `budget_s`. Raises PlanError."""
        program = self._program(outlook, choosing=False)
        deadline_s = time.monotonic() + budget_s
        chosen = self._choose(outlook.expected(), deadline_s) if program.frame.choices else {}
        program.load(outlook, chosen)
        for attempt in range(_MAX_ATTEMPTS):
            program.solve(deadline_s)
            self.last_solver = program.solver.last_used
            exact = attempt == 0 and not outlook.rolling and len(outlook.probabilities) == 1
            if exact and self._settle_exactly(program, outlook, chosen, deadline_s):
                continue
            state = program.repair(outlook, attempt)
            if any([recourse.tighten(state) for recourse in program.frame.recourses]):
                # With other generators running, the directions settled so far may be wrong.
                for relaxation in program.frame.relaxations:
                    relaxation.loosen(outlook)
            elif not any([relaxation.tighten(state) for relaxation in program.frame.relaxations]):
                return program.powers()
        raise PlanError(f"no usable plan after {_MAX_ATTEMPTS} attempts: it still runs opposite flows at once")

    def _program(self, outlook: Outlook, choosing: bool) -> Program:
        scales = self.network.scales(outlook)
        shape = (outlook.periods, outlook.period_ms, outlook.probabilities.tobytes(), outlook.rolling, choosing)
        sizes = (scales.power_kw, scales.reach_kw, price_unit(self.network, outlook))
        key = (shape, sizes, tuple(outlook.states), tuple(outlook.series))
        if key not in self._programs:
            if len(self._programs) >= _PROGRAMS_KEPT:
                self._programs.popitem(last=False)
            self._programs[key] = Program(self.network, outlook, choosing)
        self._programs.move_to_end(key)
        return self._programs[key]

    def _choose(self, outlook: Outlook, deadline_s: float) -> dict[str, Floats]:
        program = self._program(outlook, choosing=True)
        program.load(outlook, {})
        solve_integers(program.problem, outlook.rolling, _INTEGER_SHARE * (deadline_s - time.monotonic()))
        return {key: np.round(choice.value, 6) for key, choice in program.frame.choices.items()}

    def _settle_exactly(
        self, program: Program, outlook: Outlook, chosen: Mapping[str, Floats], deadline_s: float
    ) -> bool:
        """Let integers decide which of two exclusive flows runs. False if that is not needed or takes too long."""
        state = program.repair(outlook, attempt=0)
        exclusions = _exclusions(program)
        if not any(exclusion.overlapping_nodes(state).any() for exclusion in exclusions):
            return False
        integer = self._program(outlook, choosing=True)
        integer.load(outlook, {})
        constraints = [choice == chosen[key] for key, choice in integer.frame.choices.items()]
        decisions = []
        for exclusion, twin in zip(exclusions, _exclusions(integer), strict=True):
            nodes = exclusion.nodes_at_risk(state)
            if nodes.any():
                first_runs = cp.Variable(int(nodes.sum()), boolean=True)
                twin.clear_penalties(nodes)
                for flow, limit_kw, runs in zip(twin.flows, twin.limits_kw, (first_runs, 1 - first_runs), strict=True):
                    constraints.append(flow[nodes] <= limit_kw * runs)
                decisions.append((exclusion, nodes, first_runs))
        problem = cp.Problem(integer.objective, integer.frame.constraints + constraints)
        with contextlib.suppress(PlanError):
            solve_integers(problem, False, _INTEGER_SHARE * (deadline_s - time.monotonic()))
            for exclusion, nodes, first_runs in decisions:
                runs = np.zeros_like(nodes)
                runs[nodes] = first_runs.value > 0.5
                exclusion.settle(nodes, runs, state.forbidding_price)
            return True
        return False


def _exclusions(program: Program) -> list[Exclusion]:
    return [relaxation for relaxation in program.frame.relaxations if isinstance(relaxation, Exclusion)]
