"""The loop that gridhelm closes itself: commands out, meters back, and what is learnt of the time between."""

import math
from collections.abc import Mapping
from dataclasses import replace

from controller.cycle.checkpoint import Saved
from controller.cycle.snapshot import Command, Fault, FaultKind, Snapshot
from controller.cycle.steering.delay import USUAL_MS
from controller.cycle.steering.load_estimate import LoadEstimate
from controller.cycle.steering.response import Response
from controller.devices.network import Network
from controller.model.offers import Moment
from controller.site.behaviours import FOLLOWS_ITS_METER
from controller.timeseries.calendar import MINUTE_MS

# The fault stays for this long after an oscillation, so that someone sees it.
_FAULT_MS = 60 * MINUTE_MS
# A command is a power to hold if the device is expected to take it, and otherwise a mere ceiling.
_SAME_KW = 0.01


class Feedback:
    """It saves the delays. The estimates begin again from the first readings."""

    def __init__(self, network: Network) -> None:
        self._site = network.site
        self._ratings_kw = {
            name: device.rating_kw if 0 < device.rating_kw < math.inf else 1.0
            for name, device in network.devices.items()
            if device.spec.commanded and len(device.spec.nets) == 1
        }
        self._responses = {name: Response(rating_kw) for name, rating_kw in self._ratings_kw.items()}
        self._estimates: dict[str, LoadEstimate] = {}
        self._derived: frozenset[str] | None = None
        self._oscillated_ms: dict[str, int] = {}
        # By device: the last command, and the power that it should give. They are noted once the links have had a say.
        self._sent: dict[str, tuple[Command, float]] = {}
        self._noted: dict[str, Command] = {}
        self._sent_ms = 0

    def align(self, snapshot: Snapshot, elapsed_ms: int, moments: Mapping[str, Moment]) -> dict[str, Moment]:
        """The moments of the loads that it estimates. Where the steps are long, a metered load needs none."""
        if not snapshot.ages_ms or (snapshot.hold_ms > USUAL_MS and not snapshot.derived):
            return {}
        if self._derived != frozenset(snapshot.derived) or (not elapsed_ms and snapshot.time_ms != self._sent_ms):
            self._begin(frozenset(snapshot.derived))
        arrivals_ms = {
            name: snapshot.time_ms - age_ms
            for name, age_ms in snapshot.ages_ms.items()
            if "power_kw" in moments[name].values
        }
        aligned = {}
        for load, estimate in self._estimates.items():
            self._note_commands(estimate)
            if (load_kw := estimate.estimate(moments, arrivals_ms, load in snapshot.derived)) is not None:
                aligned[load] = replace(moments[load], values={**moments[load].values, "power_kw": load_kw})
            if estimate.oscillates:
                self._back_off(estimate, snapshot.time_ms)
        return aligned

    def _begin(self, derived: frozenset[str]) -> None:
        """One estimate for each net with one grid, a load that varies, and something to command."""
        site, self._derived, self._estimates, self._noted = self._site, derived, {}, {}
        for net in site.nets:
            specs = {name: site.devices[name] for name in site.signs_on(net)}
            grids = [name for name, spec in specs.items() if spec.type_name == "grid"]
            loads = [name for name, spec in specs.items() if spec.type_name == "load" and spec.uncertain]
            responses = {name: self._responses[name] for name in specs if name in self._responses}
            if len(grids) == 1 and loads and responses:
                load = next((name for name in loads if name in derived), loads[0])
                scale_kw = max(self._ratings_kw[name] for name in responses)
                self._estimates[load] = LoadEstimate(site, grids[0], load, responses, scale_kw)

    def note(self, time_ms: int, commands: Mapping[str, Command], powers_kw: Mapping[str, float]) -> None:
        """Note a decision's commands, and what each device is expected to take."""
        self._sent = {name: (command, powers_kw.get(name, math.nan)) for name, command in commands.items()}
        self._sent_ms = time_ms

    def amend(self, powers_kw: Mapping[str, float | None]) -> None:
        """Note that links have sent other powers, or nothing."""
        for name in powers_kw.keys() & self._sent.keys():
            (command, expected_kw), power_kw = self._sent[name], powers_kw[name]
            if power_kw is not None and _holds(command, expected_kw):
                expected_kw = power_kw
            self._sent[name] = replace(command, power_kw=power_kw), expected_kw

    def _note_commands(self, estimate: LoadEstimate) -> None:
        if math.isnan(estimate.grid_meter.power_kw):
            return
        for name in estimate.responses.keys() & self._sent.keys():
            response, (command, expected_kw) = estimate.responses[name], self._sent[name]
            last, self._noted[name] = self._noted.get(name), command
            if command.power_kw is not None and _holds(command, expected_kw):
                response.hold(self._sent_ms, command.power_kw, estimate.grid_meter.power_kw)
            elif response.held_kw is not None or (last and _setting(last) != _setting(command)):
                response.let_go(self._sent_ms, response.meter.power_kw if math.isnan(expected_kw) else expected_kw)
        held_kw = sum(response.held_kw or 0.0 for response in estimate.responses.values())
        estimate.oscillation.note_commands(self._sent_ms, held_kw)

    def _back_off(self, estimate: LoadEstimate, time_ms: int) -> None:
        self._oscillated_ms[estimate.grid] = time_ms
        for response in estimate.responses.values():
            response.own_delay.back_off()
            response.grid_delay.back_off()

    def faults(self, time_ms: int) -> tuple[Fault, ...]:
        return tuple(
            Fault(
                FaultKind.OSCILLATING,
                f"the power at {grid} has swung back and forth in answer to commands, so they now come more slowly. "
                "Have the meters report sooner, or set the battery's own_control",
                grid,
            )
            for grid, since_ms in self._oscillated_ms.items()
            if 0 <= time_ms - since_ms < _FAULT_MS
        )

    def delays_s(self) -> dict[str, dict[str, float]]:
        """By commanded device and then by meter: how long a command has taken to show there. Any thread may ask."""
        found: dict[str, dict[str, float]] = {}
        for estimate in list(self._estimates.values()):
            for name, response in estimate.responses.items():
                for meter, delay in ((name, response.own_delay), (estimate.grid, response.grid_delay)):
                    if (learnt_ms := delay.learnt_ms) is not None:
                        found.setdefault(name, {})[meter] = round(learnt_ms / 1000, 1)
        return found

    def save(self) -> Saved:
        saved = {name: {"own": r.own_delay.save(), "grid": r.grid_delay.save()} for name, r in self._responses.items()}
        return {name: delays for name, delays in saved.items() if delays != {"own": [USUAL_MS], "grid": [USUAL_MS]}}

    def restore(self, saved: Saved) -> None:
        for name in saved.keys() & self._responses.keys():
            self._responses[name].own_delay.restore(saved[name]["own"])
            self._responses[name].grid_delay.restore(saved[name]["grid"])


def _holds(command: Command, expected_kw: float) -> bool:
    if command.power_kw is None or command.behaviour in FOLLOWS_ITS_METER or command.state:
        return False
    return abs(command.power_kw - expected_kw) < _SAME_KW


def _setting(command: Command) -> tuple[object, ...]:
    return command.power_kw is None, command.behaviour, command.grid_kw, command.state
