"""`prescient`: one plan for the whole window with the future known. It is a bound, not a controller."""

from controller.policies.base import Policy
from controller.site.site import Site


class Prescient(Policy):
    name = "prescient"
    causal = False

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        if site.window:
            site.require_size(len(site.window_edges_ms()) - 1, 1)
