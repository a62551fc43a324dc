"""The `grid` device, put together from its parts."""

from controller.devices.claim import Claim, Excesses
from controller.devices.grid import check
from controller.devices.grid.explanation import GridExplanation
from controller.devices.grid.offering import GridOffering
from controller.devices.grid.planning import GridPlanning
from controller.devices.grid.spec import GridSpec, grids_of
from controller.model.grid_terms import GridTerms
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.site.site import Site
from controller.timeseries.calendar import Floats


class Grid(GridPlanning, GridOffering, GridExplanation, spec=GridSpec):
    def check(self, claim: Claim) -> Excesses:
        return check.excesses(self.spec, claim)

    def check_cost(self, claim: Claim) -> Floats | None:
        return check.cost(self.spec, claim)


def planned_terms(site: Site, outlook: Outlook, plan: Plan | None = None) -> list[GridTerms]:
    """Those of each grid that the outlook has. With a plan, tiers are applied along it."""
    grids = (Grid(name, spec, site) for name, spec in grids_of(site).items() if name in outlook.states)
    return [grid.terms(outlook, plan.power_kw(grid.name) if plan else None) for grid in grids]
