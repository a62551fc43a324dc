"""The health of the equipment: which readings and devices can be counted on, and what is wrong with the others."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from controller.cycle.checkpoint import Saved
from controller.cycle.decision import Decision
from controller.cycle.health import frozen_readings, setpoint_following
from controller.cycle.health.competing_batteries import CompetingBatteries
from controller.cycle.health.frozen_readings import FrozenReadings
from controller.cycle.health.outcomes import Outcomes
from controller.cycle.health.power_balance import PowerBalance
from controller.cycle.health.setpoint_following import Conditions, SetpointFollowing
from controller.cycle.snapshot import Fault, FaultKind, Snapshot
from controller.cycle.stand_ins import FilledReadings, StandIns
from controller.devices.network import Network
from controller.model.offers import Moment
from controller.timeseries.calendar import MINUTE_MS

# A command may take 8 s to arrive and three lags of 3 s to act, and then show 8 s late in a report every 30 s.
_LEAST_LAG_MS = MINUTE_MS
# An export limiter holds the grid this near to its limit.
_AT_LIMIT_KW = 0.3
_AT_LIMIT_SHARE = 0.9
# Of what is saved for each device. The first had no number.
_FORMAT = 2
_SILENCES = (FaultKind.STALE, FaultKind.SILENT_METER)


@dataclass(frozen=True)
class Findings:
    faults: tuple[Fault, ...] = ()
    # The devices that no plan counts on, each with the reason.
    left_out: Mapping[str, str] = field(default_factory=dict)
    # Those among them that get a test command instead of being released.
    probes_kw: Mapping[str, float] = field(default_factory=dict)
    # The devices that are still commanded, but that the others must take as they are measured.
    astray: Collection[str] = ()


class Monitor:
    """For each snapshot: `screen` it, make the moments from what that gives, and `observe` those."""

    def __init__(self, network: Network) -> None:
        site, self._devices, self._grids = network.site, network.devices, network.grids
        lag_ms = max(site.control.max_reading_age_ms, _LEAST_LAG_MS)
        self._following = {name: SetpointFollowing(d, lag_ms) for name, d in self._devices.items() if d.spec.commanded}
        commands = {name: following.commands for name, following in self._following.items()}
        self.outcomes = Outcomes(network)
        self.batteries = CompetingBatteries(network, commands)
        self._frozen = FrozenReadings(network, commands, lag_ms)
        self._stand_ins = StandIns(network)
        self._balance = PowerBalance(site)
        # While one of these is present it takes up any mismatch, so nothing has cause to leave its command.
        self._ties = {name: spec.net for name, spec in site.devices.items() if spec.absorbs_mismatch}
        own_controls = {name: spec.control_when_released for name, spec in site.devices.items()}
        self._self_consuming = {name for name, own in own_controls.items() if own == "self_consumption"}
        # At the last snapshot: the moments, and the devices that had the readings which they need.
        self._before: Mapping[str, Moment] = {}
        self._ready: set[str] = set()

    def screen(self, snapshot: Snapshot, elapsed_ms: int) -> tuple[Snapshot, FilledReadings]:
        """The readings that can be believed, and the same with stand-ins for those that are frozen or lost."""
        believed = self._frozen.screen(snapshot, self._before, elapsed_ms)
        filled = self._stand_ins.fill(believed)
        for (name, reading), value in self._frozen.estimates(snapshot).items():
            filled.put(name, {reading: value}, is_guess=True)
        filled.faults |= self._frozen.faults
        return believed, filled

    def observe(
        self, believed: Snapshot, filled: FilledReadings, moments: Mapping[str, Moment], elapsed_ms: int
    ) -> Findings:
        before, self._before = self._before, dict(moments)
        lost = [name for name in self._ties if not moments[name].values.get("present", 1.0)]
        is_island = len(lost) == len(self._ties)
        # On an island a load's meter may show demand that goes unserved.
        if not is_island:
            self._balance.observe(believed)
        faults = [Fault(FaultKind.GRID_LOST, f"{name} is lost, so plans do without it", name) for name in lost]
        faults += self.outcomes.observe_powers(before, moments, elapsed_ms, is_island)
        faults += self.batteries.observe(moments, elapsed_ms)
        tied_nets = {net for name, net in self._ties.items() if name not in lost}
        was_ready, self._ready = self._ready, {n for n, device in self._devices.items() if device.is_ready(moments[n])}
        for name in self._following:
            self._observe_device(
                name, before[name] if name in was_ready else None, moments, filled, elapsed_ms, tied_nets
            )
        return self._findings(faults, moments, filled)

    def _findings(self, faults: list[Fault], moments: Mapping[str, Moment], filled: FilledReadings) -> Findings:
        """`faults` are those of the site as a whole."""
        left_out: dict[str, str] = {}
        tests_kw: dict[str, float] = {}
        for name, moment in moments.items():
            own = [fault for (device, _), fault in filled.faults.items() if device == name] if filled.faults else []
            if disabling := self._disabling_fault(name, moment, filled, own):
                left_out[name] = disabling.message
                own = [disabling, *(other for other in own if other != disabling and other.kind not in _SILENCES)]
            faults += own
            if (following := self._following.get(name)) and not following.follows:
                faults.append(Fault(FaultKind.NOT_FOLLOWING, f"{name} does not follow its commands", name))
                if following.is_left_out and not disabling:
                    left_out[name] = faults[-1].message
                    tests_kw |= {} if following.test_kw is None else {name: following.test_kw}
        astray = [name for name, following in self._following.items() if following.is_astray and name not in left_out]
        return Findings((*faults, *self._balance.faults), left_out, tests_kw, astray)

    def _observe_device(
        self,
        name: str,
        before: Moment | None,
        moments: Mapping[str, Moment],
        filled: FilledReadings,
        elapsed_ms: int,
        tied_nets: Collection[str],
    ) -> None:
        device, following, now = self._devices[name], self._following[name], moments[name]
        if not tied_nets and device.spec.can_supply and not self.outcomes.is_unserved:
            following.excuse()
        if not (elapsed_ms and before and name in self._ready):
            following.lose_sight()
            return
        may_be_curtailed = device.curtails_itself and self._may_be_curtailed(name, moments, tied_nets)
        if "power_kw" in now.values:
            self._frozen.ask_device(name, now, elapsed_ms, may_be_curtailed)
        if (name, "power_kw") in filled.guessed:
            now = now.without("power_kw")
        # A link to a net that has no grid of its own carries whatever that net needs.
        balances_a_net = len(device.spec.nets) > 1 and not all(net in tied_nets for net in device.spec.nets)
        may_be_overruled = balances_a_net or not (tied_nets or (self.outcomes.is_unserved and device.spec.can_supply))
        grid_kw = sum(moments[grid].values.get("power_kw", 0.0) for grid in self._grids)
        conditions = Conditions(may_be_overruled, may_be_curtailed, self.outcomes.breach_sign, grid_kw)
        following.observe(before, now, elapsed_ms, conditions)

    def _may_be_curtailed(self, name: str, moments: Mapping[str, Moment], tied_nets: Collection[str]) -> bool:
        """Whether an inverter may be holding a renewable back: on an island, at the export limit, or behind a link."""
        device = self._devices[name]
        if not tied_nets or (device.spec.net not in tied_nets and moments[name].values.get("power_kw", 0.0) < 0):
            return True
        for grid in self._grids.values():
            limit_kw = grid.limits_kw(moments[grid.name])[1]
            near_kw = min(_AT_LIMIT_SHARE * limit_kw, limit_kw - _AT_LIMIT_KW)
            if near_kw < math.inf and moments[grid.name].values.get("power_kw", limit_kw) >= near_kw:
                return True
        return False

    def _disabling_fault(
        self, name: str, moment: Moment, filled: FilledReadings, own: Collection[Fault]
    ) -> Fault | None:
        """`own` are the faults of its readings."""
        if moment.values.get("alarm"):
            return Fault(FaultKind.ALARM, f"{name} has raised an alarm", name)
        if name in filled.hidden or name not in self._ready:
            frozen = (fault for fault in own if fault.kind not in _SILENCES)
            what = "power reading" if name in self._ready else "reading"
            return next(frozen, Fault(FaultKind.STALE, f"no fresh {what} from {name}", name))
        return None

    def is_released(self, name: str) -> bool:
        """Whether the device is left out of plans for not following its commands."""
        return name in self._following and self._following[name].is_left_out

    def note(self, decision: Decision) -> None:
        """Note what devices are being told to do. To hand a store over to its own control is to tell it something."""
        situation = decision.situation
        for name, command in decision.commands.items():
            is_steered = name in situation.active_commands and name not in situation.left_out
            is_handed_over = command.power_kw is None and is_steered and name in self._self_consuming
            expected_kw = decision.obeying_kw.get(name, decision.powers_kw.get(name)) if is_handed_over else None
            self._following[name].commands.note(situation.time_ms, command, expected_kw)

    def amend(self, time_ms: int, powers_kw: Mapping[str, float | None]) -> None:
        """Note that links have sent other powers, or nothing."""
        for name in self._following.keys() & powers_kw.keys():
            self._following[name].commands.amend(time_ms, powers_kw[name])

    def save(self) -> Saved:
        saved = {}
        for name in self._devices:
            following = self._following[name].save() if name in self._following else {}
            if (frozen := self._frozen.save(name)) or following:
                saved[name] = {"format": _FORMAT, "following": following, "frozen": frozen}
        return saved

    def restore(self, saved: Saved) -> None:
        for name in self._devices.keys() & saved.keys():
            following, frozen = saved[name]["following"], saved[name].get("frozen")
            if "format" not in saved[name]:
                following = setpoint_following.from_first_format(following)
                frozen = frozen_readings.from_first_format(saved[name]["level"], self._devices[name].spec.capacity_kwh)
            self._frozen.restore(name, frozen)
            if name in self._following:
                self._following[name].restore(following)
