"""The public Python API. Nothing outside this module and `plant_sim.api` is promised to stay."""

from collections.abc import Sequence

from controller.cycle.check import check_plan
from controller.cycle.forecasts.custom import CustomForecaster, Observations
from controller.errors import InputError, PlanError
from controller.fields import Cost, Energy, Power
from controller.loading import load_site, make_site
from controller.network.devices import Device
from controller.network.frame import Frame
from controller.network.hindsight import Scenario, window_outlook
from controller.network.offers import Moment, Offer, Step, Tier
from controller.network.outlook import Outlook
from controller.network.plan import Plan, Shortfall
from controller.policies.custom import CustomPolicy
from controller.policies.planners import Planners
from controller.site.site import Site
from controller.site.specs.base import Spec
from controller.site.specs.stores import Store

__all__ = [
    "Cost",
    "CustomForecaster",
    "CustomPolicy",
    "Device",
    "Energy",
    "Frame",
    "InputError",
    "Moment",
    "Observations",
    "Offer",
    "Outlook",
    "Plan",
    "PlanError",
    "Power",
    "Scenario",
    "Shortfall",
    "Site",
    "Spec",
    "Step",
    "Store",
    "Tier",
    "load_site",
    "make_site",
    "solve",
]


def solve(site: Site, scenarios: Sequence[Scenario] = (), *, time_limit_s: float = 600.0) -> Plan:
    """The best schedule over the site's window, with leftover energy worth nothing.

    Without `scenarios` every series is known. With them, all share the first period's decisions.
    Raises InputError for a site or scenario that does not fit, and PlanError if no solver succeeds.
    """
    outlook = window_outlook(site, scenarios)
    plan = Planners(site).plan(outlook, time_limit_s)
    check_plan(site, outlook, plan)
    return plan
