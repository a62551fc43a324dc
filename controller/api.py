"""The public Python API. Nothing outside this module and `plant_sim.api` is promised to stay."""

from collections.abc import Sequence

from controller.cycle.check import check_plan
from controller.cycle.forecasts.custom import CustomForecaster, Observations
from controller.devices.base import Device
from controller.errors import InputError, PlanError
from controller.fields import Cost, Energy, Power
from controller.loading import load_site, make_site
from controller.model.frame import Frame
from controller.model.offers import Moment, Offer, Priority, Step
from controller.model.outlook import Outlook
from controller.model.plan import Plan, Shortfall
from controller.planning.hindsight import Scenario, window_outlook
from controller.planning.solve import Planners
from controller.policies.custom import CustomPolicy
from controller.site.site import Site
from controller.site.spec import Spec
from controller.site.store import Store

# The name under which `Priority` was first released.
Tier = Priority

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
    "Priority",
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
