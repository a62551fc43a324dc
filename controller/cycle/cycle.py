"""The control cycle that `run`, `demo` and `backtest` all drive.

For each snapshot: `observe`; if `wants_plan`, take an `outlook`, have the policy solve it anywhere,
and `accept` the plan or `fail`; and `track`, which never has to wait for that.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from controller.cycle.check import check_plan
from controller.cycle.checkpoint import Checkpoint, Identity, Part, identities_of
from controller.cycle.decision import Decision, Situation, decide, guided, unguided
from controller.cycle.disobedience import with_disobedient_power, with_unplanned_shortfalls
from controller.cycle.forecasts.calendar_features import calendar_covariates
from controller.cycle.forecasts.forecasts import Forecasts
from controller.cycle.forecasts.history import Periods
from controller.cycle.forecasts.horizon import Key
from controller.cycle.forecasts.models import Learnt
from controller.cycle.observer import Observer
from controller.cycle.overrides import SITE, Overrides
from controller.cycle.schedule import PlanSchedule
from controller.cycle.snapshot import Command, Fault, FaultKind, Mode, Snapshot
from controller.cycle.steering.active_commands import ActiveCommands
from controller.devices.calibration.learner import Estimate
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.policies import Policy
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS
from forecasting.pv_forecast import RoofFindings

# A solve may take this share of a period, but no less than building the problem needs on a small
# gateway, and no more than anyone would wait.
_BUDGET_SHARE = 0.25
_BUDGET_RANGE_S = (20.0, 120.0)
# After two months without a snapshot, too little of the history is still of use.
_LONGEST_GAP_MS = 60 * DAY_MS


class Cycle:
    def __init__(self, site: Site, policy: Policy, shadow: bool = False) -> None:
        """In a `shadow` run, commands reach no equipment. Simulated shadow devices follow them instead."""
        if not policy.causal:
            raise site.document.error(
                ("control", "policy"), f"{policy.name} needs to know the future, so only `backtest` runs it. Use robust"
            )
        policy.prepare()
        if site.location and policy.plans:
            # The sun's table takes a second to make, which the first plan would otherwise spend inside the loop.
            calendar_covariates(site, np.zeros(1, np.int64))
        self.site = site
        self.policy = policy
        self.shadow = shadow
        self.decision: Decision | None = None
        self.overrides = Overrides(site)
        self.fallback_periods = 0
        self._fallback_period_ms: int | None = None
        self._observer = Observer(site, shadow)
        self._schedule = PlanSchedule(site, policy.replan_periods)
        self._forecasts = Forecasts(site)
        self._active_commands = ActiveCommands(site)
        self._identities: Mapping[str, Identity] = identities_of(site)
        self._snapshot: Snapshot | None = None

    @property
    def _parts(self) -> dict[str, Part]:
        """What a checkpoint holds. State files keep these names, so never change one."""
        return {
            "devices": self._observer,
            "latches": self._observer.latches,
            "health": self._observer.monitor,
            "overrides": self.overrides,
            "forecasts": self._forecasts,
            "delays": self._observer.feedback,
            "calibration": self._observer.calibration,
            "writes": self._active_commands,
            **({"currents": self._observer.currents} if self._observer.currents else {}),
            **({"paper": self._observer.shadow_devices} if self._observer.shadow_devices else {}),
        }

    @property
    def mode(self) -> Mode:
        return self.decision.situation.mode if self.decision else Mode.RELEASED

    @property
    def trouble(self) -> str:
        """Why the mode is not the best one; empty when it is."""
        return self.decision.situation.trouble if self.decision else ""

    @property
    def plan_and_outlook(self) -> tuple[Plan, Outlook] | tuple[None, None]:
        """Safe to read from another thread."""
        return self._schedule.plan_and_outlook

    @property
    def plan(self) -> Plan | None:
        return self.plan_and_outlook[0]

    @property
    def planned_for(self) -> Outlook | None:
        """The outlook that `plan` was solved for."""
        return self.plan_and_outlook[1]

    @property
    def budget_s(self) -> float:
        """How long a solve may take."""
        return float(np.clip(_BUDGET_SHARE * self.site.control.period_ms / 1000, *_BUDGET_RANGE_S))

    def observe(self, snapshot: Snapshot) -> None:
        elapsed_ms, observer = self._advance(snapshot), self._observer
        self.overrides.expire(snapshot.time_ms)
        if observer.observe(snapshot, elapsed_ms, self.overrides, self.decision):
            self.replan()
        lost = [fault.device for fault in observer.findings.faults if fault.kind is FaultKind.GRID_LOST]
        published_ms = self._forecasts.published_until_ms(snapshot.time_ms)
        self._schedule.note_premises((observer.ready, lost, self.overrides.in_force, published_ms))
        self._forecasts.record(snapshot.time_ms, snapshot.hold_ms, observer.measured_moments)
        plan, outlook = self.plan_and_outlook
        shortfalls, outlook = (plan.shortfalls, outlook) if plan and outlook else ((), None)
        observer.observe_outcomes(elapsed_ms, shortfalls, outlook)

    def _advance(self, snapshot: Snapshot) -> int:
        """Move to the snapshot's time, and return for how long before it its readings speak."""
        last, self._snapshot = self._snapshot, snapshot
        if last is None:
            return 0
        elapsed_ms, control = snapshot.time_ms - last.time_ms, self.site.control
        if not -control.period_ms < elapsed_ms < _LONGEST_GAP_MS:
            self._forecasts.clock_was_set()
            self._schedule.drop()
        # After a jump of the clock or a loss of the link, the readings say nothing of the time between.
        return elapsed_ms if 0 <= elapsed_ms <= last.hold_ms + control.max_reading_age_ms else 0

    def begin_replay(self) -> None:
        """A simulated plant is at the start of its window. If it was ever further, jobs and peaks begin afresh."""
        if self._snapshot and self.site.window and self._snapshot.time_ms > self.site.window.from_ms:
            self._observer.network.reset()

    def replan(self) -> None:
        """Want a plan now, even if this period has had one."""
        self._schedule.replan()

    def refit(self) -> Callable[[], Learnt] | None:
        """The work of refitting the forecasts, when that is due. Pass its result to `adopt`."""
        return self._forecasts.refit(self._now_ms) if self._snapshot else None

    def adopt(self, learnt: Learnt) -> None:
        self._forecasts.adopt(learnt)

    @property
    def roofs(self) -> dict[str, RoofFindings]:
        """What has been learnt of each roof from the weather."""
        return self._forecasts.roofs

    @property
    def _now_ms(self) -> int:
        assert self._snapshot is not None
        return self._snapshot.time_ms

    @property
    def wants_plan(self) -> bool:
        """True once the plan has had its periods, on new prices, and when a device, grid or override comes or goes."""
        observer = self._observer
        return (
            self.policy.plans and bool(observer.ready) and self._schedule.is_due(self._now_ms) and not observer.blind_to
        )

    def outlook(self) -> Outlook:
        observer, start_ms = self._observer, self._schedule.begin(self._now_ms)
        states = {name: state for name, state in observer.network.states().items() if name not in observer.left_out}
        outlook = self.policy.outlook(self._forecasts.horizon(self._now_ms, start_ms, states))
        outlook = with_disobedient_power(observer, observer.network.completed(outlook))
        conditions = {
            (name, field): np.tile(row, (len(outlook.probabilities), 1))
            for name in states
            for field, row in observer.network.devices[name].conditions(observer.moments[name], outlook).items()
        }
        return replace(outlook, series={**outlook.series, **conditions}) if conditions else outlook

    def accept(self, outlook: Outlook, plan: Plan) -> None:
        """Follow `plan` from now on. Raises PlanError if it fails the check."""
        check_plan(self.site, outlook, plan)
        plan = with_unplanned_shortfalls(self._observer, outlook, plan)
        scales = self._observer.network.scales(outlook)
        self._schedule.accept(outlook, plan, scales.tie_per_kwh)
        for device in self._observer.network.devices.values():
            device.note_plan(scales)

    def fail(self, reason: str) -> None:
        """Note that this period has no plan of its own. The next one tries afresh."""
        self._schedule.fail(reason, self._now_ms)

    def track(self) -> dict[str, Command]:
        """A command for every device that takes one. `decision` then holds its grounds."""
        observer, findings, failure = self._observer, self._observer.findings, self._schedule.failure
        faults = (*findings.faults, *observer.feedback.faults(self._now_ms), *observer.calibration.faults)
        faults = (*faults, Fault(FaultKind.NO_PLAN, failure)) if failure else faults
        if self.overrides.pauses(SITE):
            moments, mode, trouble = observer.moments, Mode.PAUSED, ""
        elif blind_to := observer.blind_to:
            moments, mode, trouble = observer.moments, Mode.RELEASED, f"no fresh reading from {', '.join(blind_to)}"
        else:
            moments, is_guided = self._guided(self._now_ms, observer.moments, observer.left_out)
            mode = self._schedule.mode if is_guided else Mode.RULE
            trouble = failure or "; ".join(findings.left_out.values())
        if trouble:
            self._count_fallback()
        situation = Situation(
            self._now_ms,
            mode,
            trouble,
            failure,
            moments,
            observer.network.states(),
            observer.left_out,
            {name: kw for name, kw in findings.probes_kw.items() if not self.overrides.pauses(name)},
            faults,
            self.overrides.in_force,
            self.shadow,
            self._active_commands.at(self._now_ms, self.plan),
        )
        self.decision = decision = decide(observer.network, situation)
        self._active_commands.note(self._now_ms, decision.commands)
        if not self.shadow:
            sent_kw = {name: command.power_kw for name, command in decision.commands.items()}
            observer.monitor.note(decision)
            observer.calibration.note(sent_kw)
            observer.feedback.note(self._now_ms, decision.commands, decision.powers_kw)
        return dict(decision.commands)

    def expect(self, powers_kw: Mapping[str, float | None]) -> None:
        """After `track`: the power of each device whose command was rounded or held back, or None if it never left."""
        self._observer.monitor.amend(self._now_ms, powers_kw)
        self._observer.calibration.note(powers_kw)
        self._observer.feedback.amend(powers_kw)
        self._active_commands.amend(self._now_ms, powers_kw)

    @property
    def has_spent_a_write(self) -> bool:
        """Whether the last decision changed the command of a device that has a budget."""
        return self._active_commands.has_written_at(self._now_ms)

    def delays_s(self) -> dict[str, dict[str, float]]:
        """By commanded device and then by meter: how long a command takes to show there, as far as that is learnt."""
        return self._observer.feedback.delays_s()

    def estimates(self) -> dict[str, dict[str, Estimate]]:
        """By device and then by setting: what the readings say of it. Any thread may ask."""
        return self._observer.calibration.estimates()

    def _guided(
        self, now_ms: int, seen: dict[str, Moment], left_out: Mapping[str, str]
    ) -> tuple[dict[str, Moment], bool]:
        """Each moment with what the plan or the policy wants of its device, and whether either wants anything."""
        plan, tie_per_kwh = self._schedule.plan_at(now_ms), self._schedule.tie_per_kwh
        moments = {name: guided(name, seen[name], plan, tie_per_kwh) for name in seen if name not in left_out}
        steered = self.policy.steer(moments, plan)
        moments |= {name: replace(moments[name], planned=planned) for name, planned in steered.items()}
        return seen | moments, plan is not None or bool(steered)

    def rerun(self, situation: Situation, outlook: Outlook | None) -> Decision:
        """Make a past decision again, solving its plan afresh. The cycle is of no other use afterwards."""
        network = self._observer.network
        network.restore(situation.states)
        if outlook is None or situation.mode not in (Mode.PLAN, Mode.LAST_PLAN):
            return decide(network, situation)
        self.accept(outlook, self.policy.plan(outlook, self.budget_s))
        seen = {name: unguided(m) for name, m in situation.moments.items()}
        moments, _ = self._guided(situation.time_ms, seen, situation.left_out)
        return decide(network, replace(situation, moments=moments))

    def checkpoint(self) -> Checkpoint | None:
        """What a later cycle should `restore`, once there is anything."""
        if (last := self._snapshot) is None:
            return None
        parts = {name: part.save() for name, part in self._parts.items()}
        return Checkpoint(last.time_ms, last.hold_ms, parts, self._identities)

    def restore(self, checkpoint: Checkpoint | None, history: Mapping[Key, Periods]) -> None:
        """Go on from where an earlier cycle left off, whose site file may differ. Call it before the first snapshot."""
        if checkpoint is not None:
            checkpoint = checkpoint.for_site(self.site)
            checkpoint.restore(self._parts)
            self._identities = checkpoint.identities
            self._snapshot = Snapshot(checkpoint.time_ms, checkpoint.hold_ms, {})
        self._forecasts.recall(history, self._identities)

    def history_since(self, time_ms: int) -> dict[Key, Periods]:
        """The ended periods of each measured series that start at or after `time_ms`."""
        return self._forecasts.ended_since(time_ms)

    def prices_now(self) -> dict[str, float] | None:
        """Each net's price in the period of the plan that is being followed, if one is."""
        following = self.mode not in (Mode.RELEASED, Mode.PAUSED)
        period = self.plan.period_at(self._now_ms) if self.plan and following else None
        if self.plan is None or period is None:
            return None
        return {
            net: float(self.plan.probabilities @ prices[:, period]) for net, prices in self.plan.price_per_kwh.items()
        }

    def _count_fallback(self) -> None:
        period_ms = self.site.period_start_ms(self._now_ms)
        if period_ms != self._fallback_period_ms:
            self._fallback_period_ms = period_ms
            self.fallback_periods += 1
