"""The interface that every policy has."""

from collections.abc import Mapping
from typing import ClassVar, Protocol

from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.planning.solve import Planners
from controller.site.learnt_settings import LearntSite
from controller.site.site import Site

# By device: its `Moment.planned`.
Guidance = Mapping[str, Mapping[str, float]]


class Foresight(Protocol):
    """What can be said about the horizon from the past and the present alone."""

    def expected(self) -> Outlook:
        """One scenario: the forecast."""

    def sampled(self, count: int) -> Outlook:
        """`count` equally likely scenarios."""


class Policy:
    """`outlook` runs in the control loop. `plan` is slow and may run in another process."""

    name: str
    # Under `auto`: which policy this is, and why.
    choice = ""
    # Whether it can control a live site.
    causal: ClassVar[bool] = True
    # Without plans the tracker follows each device's own rule.
    plans: ClassVar[bool] = True
    # How many periods a plan is followed for, unless something changes.
    replan_periods = 1

    def __init__(self, site: Site) -> None:
        self.site = site
        self._learnt = LearntSite(site)
        self._planners = Planners(site)

    def prepare(self) -> None:
        """Do any slow work that has to come before the first decision."""

    def steer(self, moments: Mapping[str, Moment], plan: Plan | None) -> Guidance:
        """What devices should aim for given this instant's readings, in place of the plan's figures.

        It runs with every reading, so it must be quick. `moments` holds only the devices that are ready.
        """
        return {}

    def outlook(self, foresight: Foresight) -> Outlook:
        """What to plan for: by default, the forecast."""
        return foresight.expected()

    def plan(self, outlook: Outlook, budget_s: float) -> Plan:
        """Raises PlanError."""
        if (site := self._learnt.of(outlook.states)) is not self._planners.site:
            self._planners = Planners(site)
        return self._planners.plan(outlook, budget_s)
