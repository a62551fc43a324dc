"""`ce`: certainty-equivalent MPC, which plans as if one forecast were certain."""

from controller.policies.base import Policy
from controller.site.site import Site


class CertaintyEquivalent(Policy):
    name = "ce"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        site.require_size(site.control.periods, 1)
