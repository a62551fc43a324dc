"""`sdp`: stochastic dynamic programming, for a site with one store or one appliance."""

from collections.abc import Mapping

from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.planning.rollout import roll_out
from controller.planning.single_battery.problem import Problem
from controller.planning.supports import SDP
from controller.policies.base import Foresight, Guidance, Policy
from controller.policies.sdp.appliance import ApplianceSchedule
from controller.policies.sdp.steering import Steering, ValuedPlan
from controller.policies.sdp.store import plan_store
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS

# The chain is counted on this many scenarios.
_PATHS = 45
# The value function covers whatever happens meanwhile, so it is computed again only to take in new forecasts.
_REPLAN_MS = 4 * HOUR_MS


class Sdp(Policy):
    name = "sdp"
    supports = SDP

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        for place, reason in self.supports.refusals(site):
            raise site.document.error(place, f"sdp {reason}. Use robust")
        self._problem = Problem(site)
        self._steering = Steering(self._problem) if self._problem.steered.spec.type_name == "storage" else None
        self._count = _PATHS if any(spec.uncertain for spec in site.devices.values()) else 1
        site.require_size(site.control.periods, self._count)
        if self._steering:
            self.replan_periods = max(min(_REPLAN_MS // site.control.period_ms, site.control.periods // 4), 1)

    def outlook(self, foresight: Foresight) -> Outlook:
        return foresight.sampled(self._count)

    def plan(self, outlook: Outlook, budget_s: float) -> Plan:
        if self._problem.steered.name not in outlook.states or not self.supports.outlook(self.site, outlook):
            return super().plan(outlook, budget_s)
        if self._steering is None:
            return roll_out(self._problem.network, outlook, ApplianceSchedule(self._problem).solve(outlook))
        site = self._learnt.of(outlook.states)
        return plan_store(self._problem if site is self.site else Problem(site), outlook)

    def steer(self, moments: Mapping[str, Moment], plan: Plan | None) -> Guidance:
        return self._steering.steer(moments, plan) if self._steering and isinstance(plan, ValuedPlan) else {}
