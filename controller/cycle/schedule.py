"""Which plan is followed, and when the next is due."""

from controller.cycle.snapshot import Mode
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.site.site import Site

# A plan made this early in a period counts as made at its start.
_ON_TIME_SHARE = 0.1


class PlanSchedule:
    """None of it is saved. A plan rests on the site file and the clock, and a new one takes seconds."""

    def __init__(self, site: Site, replan_periods: int) -> None:
        # They change together, so that another thread never sees one without the other.
        self.plan_and_outlook: tuple[Plan, Outlook] | tuple[None, None] = None, None
        self.tie_per_kwh = 0.0
        # Why this period has no plan of its own; empty if it has.
        self.failure = ""
        self._site, self._replan_periods = site, replan_periods
        self._premises: object = None
        self._planned_period_ms: int | None = None

    def note_premises(self, premises: object) -> None:
        """What a plan takes as given. A change in it calls for a new one."""
        if premises != self._premises:
            self._premises = premises
            self.replan()

    def replan(self) -> None:
        self._planned_period_ms = None

    def drop(self) -> None:
        """Follow no plan until there is a new one."""
        self.plan_and_outlook = None, None
        self.replan()

    def is_due(self, now_ms: int) -> bool:
        lasts_ms = self._site.control.period_ms * (1 if self.failure else self._replan_periods)
        return self._planned_period_ms is None or not 0 <= now_ms - self._planned_period_ms < lasts_ms

    def begin(self, now_ms: int) -> int:
        """Note that a plan is being made, and return the time from which it runs."""
        self._planned_period_ms = start_ms = self._site.period_start_ms(now_ms)
        return now_ms if now_ms - start_ms > _ON_TIME_SHARE * self._site.control.period_ms else start_ms

    def accept(self, outlook: Outlook, plan: Plan, tie_per_kwh: float) -> None:
        self.plan_and_outlook, self.failure, self.tie_per_kwh = (plan, outlook), "", tie_per_kwh

    def fail(self, reason: str, now_ms: int) -> None:
        self.failure = reason
        self._planned_period_ms = self._planned_period_ms or self._site.period_start_ms(now_ms)

    def plan_at(self, now_ms: int) -> Plan | None:
        """The plan, if it covers that time."""
        plan = self.plan_and_outlook[0]
        return plan if plan and plan.period_at(now_ms) is not None else None

    @property
    def mode(self) -> Mode:
        """That of commands which follow the plan."""
        return Mode.LAST_PLAN if self.failure else Mode.PLAN
