"""The daemon as the operator sees it. Nothing in it changes, so any thread may read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from controller.cycle.decision import Decision
from controller.cycle.savings import Totals
from controller.cycle.snapshot import Fault, FaultKind, Mode
from controller.devices.calibration.learner import Estimate
from controller.equipment.inputs import Inputs
from controller.equipment.link_health import Health
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.site.site import Site
from controller.status.daily_savings import Day, all_days
from controller.status.fault_advice import Severity, remedy_for, severity_of
from controller.status.recent_history import Quarter
from controller.timeseries.calendar import local_time
from forecasting.pv_forecast import RoofFindings

_DISABLING = (FaultKind.CYCLE, FaultKind.CLOCK)
_OF_LINKS = (FaultKind.BROKER, FaultKind.LINK)


@dataclass(frozen=True)
class FaultDetails:
    fault: Fault
    since_ms: int
    severity: Severity
    # None if the fault's message has its own.
    remedy: str | None


@dataclass(frozen=True)
class Status:
    site: Site
    # Whether every link that control depends on is connected.
    connected: bool
    # None until the first cycle, and while the clock is wrong.
    decision: Decision | None
    plan: Plan | None
    outlook: Outlook | None
    # The last outlook that was made before the present period, against which forecasts are scored.
    earlier_outlook: Outlook | None
    totals: Totals
    faults: tuple[Fault, ...]
    # The readings at the last cycle, and the time now on their clock.
    inputs: Inputs
    steady_ms: float
    shadow: bool
    # By kind.
    links: Mapping[str, Health] = field(default_factory=dict)
    # By commanded device and then by meter: how long a command takes to show there, as far as that is learnt.
    delays_s: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    quarters: Sequence[Quarter] = ()
    # The savings of the days that `totals` no longer holds apart.
    earlier_days: Mapping[int, Day] = field(default_factory=dict)
    roofs: Mapping[str, RoofFindings] = field(default_factory=dict)
    # By device and then by setting: what the readings say of it.
    estimates: Mapping[str, Mapping[str, Estimate]] = field(default_factory=dict)
    # When each of `faults` began.
    fault_since_ms: Mapping[Fault, int] = field(default_factory=dict)

    @property
    def fault_details(self) -> list[FaultDetails]:
        """The most severe come first, and among those the oldest."""
        details = (FaultDetails(one, ms, severity_of(one), remedy_for(one)) for one, ms in self.fault_since_ms.items())
        return sorted(details, key=lambda one: (-one.severity, one.since_ms))

    @property
    def has_problem(self) -> bool:
        """Whether any fault is more than a notice."""
        return any(severity_of(fault) > Severity.NOTICE for fault in self.faults)

    @property
    def days(self) -> list[Day]:
        return all_days(self.earlier_days, self.totals)

    def savings_today_and_this_month(self) -> tuple[float, float] | tuple[None, None]:
        if self.decision is None:
            return None, None
        today = local_time(self.decision.situation.time_ms, self.site.zone).date()
        first, last = today.replace(day=1).toordinal(), today.toordinal()
        month = [day for day in self.days if first <= day.day <= last]
        return sum(day.saving for day in month if day.day == last), sum(day.saving for day in month)

    @property
    def writes_left(self) -> dict[str, int]:
        """Of the last 24 hours' budget, for each device that has one."""
        active_commands = self.decision.situation.active_commands if self.decision else {}
        return {name: now.writes_left for name, now in active_commands.items() if now.writes_left is not None}

    def measured(self, name: str) -> Mapping[str, float]:
        """A device's fresh readings. A load's power is without that of any others that its meter includes."""
        if self.decision and self.site.devices[name].included_devices:
            return self.decision.situation.moments[name].values
        return self.inputs.fresh.get(name, {})

    @property
    def mode(self) -> Mode:
        return self.decision.situation.mode if self.decision else Mode.RELEASED

    @property
    def trouble(self) -> str:
        """Why the daemon is not in control; empty if it is, or if it was told to pause."""
        if disabling := [fault.message for fault in self.faults if self._disables(fault)]:
            return disabling[0]
        if self.decision is None:
            return "no readings yet"
        return self.decision.situation.trouble if self.mode is Mode.RELEASED else ""

    def _disables(self, fault: Fault) -> bool:
        if fault.kind not in _OF_LINKS:
            return fault.kind in _DISABLING
        vital = (health for health in self.links.values() if health.vital and fault in health.faults)
        return any(not fault.device or not health.connected for health in vital)
