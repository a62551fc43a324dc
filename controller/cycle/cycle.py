"""The control cycle that `run`, `demo` and `backtest` all drive.

For each snapshot: `observe`; if `wants_plan`, take an `outlook`, have the policy solve it anywhere,
and `accept` the plan or `fail`; and `track`, which never has to wait for that.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.cycle.check import check_plan
from controller.cycle.known import known_means
from controller.cycle.learning import Learning, Learnt
from controller.cycle.snapshot import Command, Mode, Snapshot
from controller.cycle.tracker import settle
from controller.network.devices import Device
from controller.network.network import Network
from controller.network.offers import Moment, Offer, Passage
from controller.network.outlook import Outlook
from controller.network.plan import Plan
from controller.policies import Policy
from controller.site.calendar import DAY_MS
from controller.site.site import Site

# A plan made this early in a period counts as made at its start.
_ON_TIME_SHARE = 0.1
# A solve may take this share of a period, but no less than building the problem needs on a small
# gateway, and no more than anyone would wait.
_BUDGET_SHARE = 0.25
_BUDGET_RANGE_S = (20.0, 120.0)
# After two months without a snapshot, too little of the history is still of use.
_LONGEST_GAP_MS = 60 * DAY_MS


class Cycle:
    def __init__(self, site: Site, policy: Policy) -> None:
        if not policy.causal:
            raise site.document.error(
                ("control", "policy"), f"{policy.name} needs to know the future, so only `backtest` runs it. Use robust"
            )
        policy.prepare()
        self.site = site
        self.policy = policy
        self.plan: Plan | None = None
        self.mode = Mode.RELEASED
        # Why the mode is not the best one; empty when it is.
        self.trouble = ""
        self.fallback_periods = 0
        self._network = Network(site)
        self._nets = {name: spec.nets for name, spec in site.devices.items()}
        self._learning: Learning | None = None
        self._snapshot: Snapshot | None = None
        self._moments: dict[str, Moment] = {}
        self._ready: tuple[str, ...] = ()
        self._planned_period_ms: int | None = None
        self._fallback_period_ms: int | None = None
        self._failure = ""
        self._tie_per_kwh = 0.0

    @property
    def budget_s(self) -> float:
        """How long a solve may take."""
        return float(np.clip(_BUDGET_SHARE * self.site.control.period_ms / 1000, *_BUDGET_RANGE_S))

    def observe(self, snapshot: Snapshot) -> None:
        elapsed_ms = snapshot.time_ms - self._snapshot.time_ms if self._snapshot else 0
        if not -self.site.control.period_ms < elapsed_ms < _LONGEST_GAP_MS:
            # What was learnt belongs to another time: the clock was set, or a plant began its window again.
            self._learning = self.plan = self._planned_period_ms = None
        if self._snapshot and not 0 <= elapsed_ms <= self._snapshot.hold_ms + self.site.control.max_reading_age_ms:
            # The clock jumped or the link was down, so the readings say nothing of the time between.
            elapsed_ms = 0
        self._snapshot = snapshot
        devices = self._network.devices
        self._moments = {name: self._moment(device, snapshot) for name, device in devices.items()}
        changed = [device.observe(self._moments[name], elapsed_ms) for name, device in devices.items()]
        ready = tuple(name for name, device in devices.items() if device.is_ready(self._moments[name]))
        if any(changed) or ready != self._ready:
            self._planned_period_ms = None
        self._ready = ready
        if self.policy.plans:
            self._learning = self._learning or Learning(self.site, snapshot.time_ms)
            self._learning.record(snapshot.time_ms, snapshot.hold_ms, self._moments)

    def _moment(self, device: Device, snapshot: Snapshot) -> Moment:
        spec, span_ms = device.spec, np.array([snapshot.time_ms, snapshot.time_ms + snapshot.hold_ms])
        values = {
            spec.measures[field].reading if field in spec.measures else field: float(
                known_means(series, span_ms, snapshot.time_ms, self.site.zone)[0]
            )
            for field, series in spec.series.items()
            if field not in spec.uncertain
        }
        values.update(snapshot.readings.get(device.name, {}))
        return Moment(snapshot.time_ms, snapshot.hold_ms, {**values, **device.infer(values)})

    def refit(self) -> Callable[[], Learnt] | None:
        """The work of refitting the forecasts, when that is due. Pass its result to `adopt`."""
        return self._learning.refit(self._now_ms) if self._learning else None

    def adopt(self, learnt: Learnt) -> None:
        assert self._learning is not None
        self._learning.learnt = learnt

    @property
    def _now_ms(self) -> int:
        assert self._snapshot is not None
        return self._snapshot.time_ms

    @property
    def _blind_to(self) -> list[str]:
        """The devices without whose readings the site's balance is unknown."""
        return [name for name, device in self._network.devices.items() if device.essential and name not in self._ready]

    @property
    def wants_plan(self) -> bool:
        """True once in each period, and again when a device comes, goes or is plugged in."""
        due = self._planned_period_ms != self.site.period_start_ms(self._now_ms)
        return self.policy.plans and due and bool(self._ready) and not self._blind_to

    def outlook(self) -> Outlook:
        assert self._learning is not None
        self._planned_period_ms = start_ms = self.site.period_start_ms(self._now_ms)
        if self._now_ms - start_ms > _ON_TIME_SHARE * self.site.control.period_ms:
            start_ms = self._now_ms
        states = {name: state for name, state in self._network.states().items() if name in self._ready}
        return self.policy.outlook(self._learning.foresight(self._now_ms, start_ms, states))

    def accept(self, outlook: Outlook, plan: Plan) -> None:
        """Follow `plan` from now on. Raises PlanError if it fails the check."""
        check_plan(self.site, outlook, plan)
        self.plan, self._failure = plan, ""
        self._tie_per_kwh = self._network.scales(outlook).tie_per_kwh

    def fail(self, reason: str) -> None:
        """Note that this period has no plan of its own. The next one tries afresh."""
        self._failure = reason
        self._planned_period_ms = self._planned_period_ms or self.site.period_start_ms(self._now_ms)

    def track(self) -> dict[str, Command]:
        """A command for every device that takes one."""
        commanded = {name: device for name, device in self._network.devices.items() if device.spec.commanded}
        if blind_to := self._blind_to:
            self._enter(Mode.RELEASED, f"no fresh reading from {', '.join(blind_to)}")
            return dict.fromkeys(commanded, Command(None, self.trouble))
        period = self.plan.period_at(self._now_ms) if self.plan else None
        missing = [name for name in self._network.devices if name not in self._ready]
        trouble = self._failure or (f"no fresh reading from {', '.join(missing)}" if missing else "")
        moments = {name: self._guided(name, period) for name in self._ready}
        steered = self.policy.steer(moments, None if period is None else self.plan)
        moments |= {name: replace(moments[name], planned=planned) for name, planned in steered.items()}
        guided = period is not None or bool(steered)
        self._enter(Mode.RULE if not guided else Mode.LAST_PLAN if self._failure else Mode.PLAN, trouble)

        powers_kw = settle({name: self._offer(name, moments) for name in self._network.devices}, self._nets)
        commands = dict.fromkeys(commanded, Command(None, "no fresh reading from it"))
        for name in commanded.keys() & moments.keys():
            setpoint_kw = commanded[name].setpoint_kw(moments[name], powers_kw[name])
            reason = self._reason(moments[name], powers_kw[name])
            commands[name] = Command(setpoint_kw if np.isfinite(setpoint_kw) else None, reason)
        return commands

    def prices_now(self) -> dict[str, float] | None:
        """Each net's price in the period of the plan that is being followed, if one is."""
        period = self.plan.period_at(self._now_ms) if self.plan and self.mode is not Mode.RELEASED else None
        if self.plan is None or period is None:
            return None
        return {
            net: float(self.plan.probabilities @ prices[:, period]) for net, prices in self.plan.price_per_kwh.items()
        }

    def _enter(self, mode: Mode, trouble: str) -> None:
        self.mode, self.trouble = mode, trouble
        period_ms = self.site.period_start_ms(self._now_ms)
        if trouble and period_ms != self._fallback_period_ms:
            self._fallback_period_ms = period_ms
            self.fallback_periods += 1

    def _guided(self, name: str, period: int | None) -> Moment:
        moment, plan = self._moments[name], self.plan
        if plan is None or period is None or name not in plan.terminals_kw:
            return moment
        arrays = {"power_kw": plan.power_kw(name), **plan.traces.get(name, {})}
        planned = {key: float(plan.probabilities @ values[:, period]) for key, values in arrays.items()}
        return Moment(moment.time_ms, moment.hold_ms, moment.values, planned, self._tie_per_kwh)

    def _offer(self, name: str, moments: dict[str, Moment]) -> Offer | Passage:
        if name in moments:
            return self._network.devices[name].offer(moments[name])
        # A released device does as it likes, and the others work around it.
        return Offer(self._moments[name].values.get("power_kw", 0.0))

    def _reason(self, moment: Moment, power_kw: float) -> str:
        if moment.planned is None:
            return f"rule, because {self._failure}" if self._failure else "rule"
        source = f"last good plan, because {self._failure}" if self._failure else "plan"
        # A hundredth of a kW is as fine as equipment follows.
        return source if abs(power_kw - moment.planned["power_kw"]) < 0.01 else f"{source}, adjusted to the readings"
