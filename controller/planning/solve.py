"""The quickest solver that supports a site and an outlook, and the rollout of its answer."""

from functools import cached_property
from typing import TYPE_CHECKING

from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.planning.rollout import roll_out
from controller.planning.single_battery.each_scenario import EachScenario
from controller.planning.single_battery.exact import Exact
from controller.planning.single_battery.problem import Problem
from controller.site.site import Site

if TYPE_CHECKING:
    from controller.planning.convex.planner import Planner


class Planners:
    """Each is loaded when it is first needed. cvxpy takes 90 MB, so only a process that must solve imports it."""

    def __init__(self, site: Site) -> None:
        self.site = site

    @cached_property
    def _fast(self) -> list[Exact | EachScenario]:
        return [kind(self._problem) for kind in (Exact, EachScenario) if kind.supports.site(self.site)]

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.site)

    @cached_property
    def general(self) -> "Planner":
        from controller.planning.convex.planner import Planner

        return Planner(self.site)

    def plan(self, outlook: Outlook, budget_s: float) -> Plan:
        """Raises PlanError."""
        for solver in self._fast:
            if solver.supports.outlook(self.site, outlook) and (powers := solver.solve(outlook)):
                if not self._problem.keeps_max_cycles(outlook, powers):
                    break
                return roll_out(self._problem.network, outlook, powers)
        powers = self.general.solve(outlook, budget_s)
        return roll_out(self.general.network, outlook, powers)
