"""Each solver on its own, with the rollout that makes a plan of its powers."""

from controller.planning.convex.planner import Planner
from controller.planning.rollout import roll_out
from controller.planning.single_battery.each_scenario import EachScenario
from controller.planning.single_battery.exact import Exact
from controller.planning.single_battery.problem import Problem


def _fast(kind, site, outlook):
    if not (kind.supports.site(site) and kind.supports.outlook(site, outlook)):
        return None
    problem = Problem(site)
    powers = kind(problem).solve(outlook)
    return powers and roll_out(problem.network, outlook, powers)


def exact_plan(site, outlook):
    """None if it leaves the outlook to another solver."""
    return _fast(Exact, site, outlook)


def plan_on_levels(site, outlook):
    """None if it leaves the outlook to another solver."""
    return _fast(EachScenario, site, outlook)


def general_plan(site, outlook):
    planner = Planner(site)
    return roll_out(planner.network, outlook, planner.solve(outlook, 60))
