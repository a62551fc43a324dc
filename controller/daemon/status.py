"""The daemon as the operator sees it. Nothing in it changes, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.cycle.decision import Decision
from controller.cycle.ledger import Totals
from controller.cycle.snapshot import Fault, FaultKind, Mode
from controller.daemon.telemetry import Reading
from controller.network.outlook import Outlook
from controller.network.plan import Plan
from controller.site.site import Site

_DISABLING = (FaultKind.CYCLE, FaultKind.BROKER, FaultKind.CLOCK)


@dataclass(frozen=True)
class Status:
    site: Site
    connected: bool
    # None until the first cycle, and while the clock is wrong.
    decision: Decision | None
    plan: Plan | None
    outlook: Outlook | None
    # The last outlook that was made before the present period, against which forecasts are scored.
    earlier_outlook: Outlook | None
    totals: Totals
    faults: tuple[Fault, ...]
    ages_ms: Mapping[Reading, float]

    @property
    def mode(self) -> Mode:
        return self.decision.situation.mode if self.decision else Mode.RELEASED

    @property
    def trouble(self) -> str:
        """Why the daemon is not in control; empty if it is, or if it was told to pause."""
        if disabling := [fault.message for fault in self.faults if fault.kind in _DISABLING]:
            return disabling[0]
        if self.decision is None:
            return "no readings yet"
        return self.decision.situation.trouble if self.mode is Mode.RELEASED else ""
