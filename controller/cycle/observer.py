"""From a snapshot to what is known of each device: its moment, its state, and whether it can be counted on."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from controller.cycle.calibration import Calibration
from controller.cycle.checkpoint import Saved, numbers
from controller.cycle.curtailment_probe import probes_for
from controller.cycle.decision import IS_ASTRAY, RELEASED_STORE_KW, Decision
from controller.cycle.forecasts.known_series import known_mean
from controller.cycle.forecasts.weather import OutdoorAir
from controller.cycle.grid_readings import with_stand_ins
from controller.cycle.health.monitor import Findings, Monitor
from controller.cycle.latches import Latches
from controller.cycle.overrides import SITE, Action, Overrides
from controller.cycle.phases.currents import PhaseCurrents
from controller.cycle.shadow_devices import ShadowDevices
from controller.cycle.snapshot import Snapshot
from controller.cycle.steering.feedback import Feedback
from controller.devices.base import Device
from controller.devices.network import Network
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.plan import Shortfall
from controller.site.site import Site
from controller.site.spec import Spec
from controller.timeseries.series import Series


def _known_series(spec: Spec) -> dict[str, Series]:
    """Those that need no meter, by the reading that each stands for."""
    return {
        spec.measures[field].reading if field in spec.measures else field: series
        for field, series in spec.series.items()
        if field not in spec.uncertain
    }


class Observer:
    """It saves the devices' states. Its latches, monitor, feedback and calibration save their own."""

    def __init__(self, site: Site, shadow: bool = False) -> None:
        """A `shadow` run checks the real devices' health, and then replaces them with shadow devices."""
        self.network = Network(site)
        self.shadow_devices = ShadowDevices(self.network) if shadow else None
        self.latches = Latches(self.network)
        self.monitor = Monitor(self.network)
        self.feedback = Feedback(self.network)
        self.currents = PhaseCurrents(self.network, self.network.phases) if self.network.phases else None
        self.calibration = Calibration(self.network)
        self.moments: dict[str, Moment] = {}
        self.findings = Findings()
        # The devices that no plan counts on, each with the reason.
        self.left_out: dict[str, str] = {}
        self._guessed: Collection[tuple[str, str]] = ()
        # The devices without whose readings the site's balance is unknown.
        self.blind_to: list[str] = []
        self._air = OutdoorAir(site)
        self._probes = probes_for(self.network)
        self._known = {name: _known_series(device.spec) for name, device in self.network.devices.items()}
        self._includes = {name: spec.included_devices for name, spec in site.devices.items()}

    def observe(self, snapshot: Snapshot, elapsed_ms: int, overrides: Overrides, last: Decision | None) -> bool:
        """The readings speak for `elapsed_ms` before the snapshot. True if a device asks for a new plan."""
        devices = self.network.devices
        believed, filled = self.monitor.screen(snapshot, elapsed_ms)
        snapshot, self._guessed = filled.snapshot, filled.guessed
        moments = {name: self._moment(device, snapshot, overrides.values(name)) for name, device in devices.items()}
        self.moments = moments
        self.findings = findings = self.monitor.observe(believed, filled, moments, elapsed_ms)
        moments |= self.feedback.align(snapshot, elapsed_ms, moments)
        self.blind_to = [name for name in findings.left_out if devices[name].blinds(moments[name])]
        self._observe_grids(snapshot, last.powers_kw if last else {}, elapsed_ms)
        moments |= self.calibration.observe(believed, elapsed_ms, moments, last)
        paused = {o.device: "paused" for o in overrides.in_force if o.action is Action.PAUSE and o.device != SITE}
        self.left_out = {**paused, **findings.left_out}
        if self.shadow_devices:
            moments |= self.shadow_devices.moments(moments, last, elapsed_ms, self.left_out)
        changed = [device.observe(moments[name], elapsed_ms) for name, device in devices.items()]
        for name in (self._probes.keys() & self.left_out.keys()) - findings.probes_kw.keys():
            moments[name] = self._probes[name].observe(moments[name], last, elapsed_ms)
        for name in findings.astray:
            moments[name] = moments[name].with_values({IS_ASTRAY: 1.0})
        if not self.shadow_devices:
            for name, power_kw in self.monitor.batteries.beside_released(moments, self.left_out).items():
                moments[name] = moments[name].with_values({RELEASED_STORE_KW: power_kw})
        return any(changed)

    def observe_outcomes(self, elapsed_ms: int, shortfalls: Sequence[Shortfall], outlook: Outlook | None) -> None:
        """After `observe`, with what the present plan expects. Shadow devices can do no harm."""
        if self.shadow_devices:
            return
        if faults := self.monitor.outcomes.observe_states(self.moments, elapsed_ms, shortfalls, outlook):
            self.findings = replace(self.findings, faults=(*self.findings.faults, *faults))

    @property
    def measured_moments(self) -> Mapping[str, Moment]:
        """The moments without any guess that stands in for a frozen or lost reading. These are fit to learn from."""
        moments = dict(self.moments)
        for name, reading in self._guessed:
            moments[name] = moments[name].without(reading)
        return moments

    def _observe_grids(self, snapshot: Snapshot, expected_kw: Mapping[str, float], elapsed_ms: int) -> None:
        moments, faults = self.moments, []
        # With the balance unknown, what was last expected is a guess, and must not set a month's peak.
        trusted_kw = {} if self.blind_to else expected_kw
        for grid in self.network.grids.values():
            fresh = self._fresh(grid.name, snapshot)
            moments[grid.name], found = with_stand_ins(grid, moments[grid.name], fresh, trusted_kw)
            faults += found
            if self.currents:
                moments[grid.name] = self.currents.observe(moments, expected_kw, elapsed_ms)
                faults += self.currents.faults
        if faults:
            self.findings = replace(self.findings, faults=(*self.findings.faults, *faults))

    @property
    def ready(self) -> tuple[str, ...]:
        """The devices that plans count on."""
        return tuple(name for name in self.moments if name not in self.left_out)

    def _moment(self, device: Device, snapshot: Snapshot, overridden: Mapping[str, float]) -> Moment:
        end_ms = snapshot.time_ms + snapshot.hold_ms
        values = {
            reading: known_mean(series, snapshot.time_ms, end_ms, device.site.zone)
            for reading, series in self._known[device.name].items()
        }
        fresh = self._fresh(device.name, snapshot)
        values |= self._air.stand_in(device.name, fresh, snapshot.time_ms)
        values |= {**self.latches.update(device.name, fresh), **fresh, **overridden}
        if (hybrid := device.site.hybrid_of(device.name)) and device.name in hybrid.panels:
            powers_kw = {name: snapshot.readings.get(name, {}).get("power_kw", 0.0) for name in hybrid.members}
            values["is_clipped"] = float(hybrid.may_clip(powers_kw))
        return Moment(snapshot.time_ms, snapshot.hold_ms, {**values, **device.infer(values)})

    def _fresh(self, name: str, snapshot: Snapshot) -> dict[str, float]:
        """A device's readings, less the power of any others that its meter includes."""
        fresh = {key: value for key, value in snapshot.readings.get(name, {}).items() if math.isfinite(value)}
        if (includes := self._includes.get(name)) and "power_kw" in fresh:
            others_kw = sum(snapshot.readings.get(other, {}).get("power_kw", math.nan) for other in includes)
            whole_kw = fresh.pop("power_kw")
            if math.isfinite(others_kw):
                # The meters never agree exactly, and that must not make the load look like a generator.
                fresh["power_kw"] = max(whole_kw - others_kw, min(whole_kw, 0.0))
        return fresh

    def save(self) -> Saved:
        return self.network.save()

    def restore(self, saved: Saved) -> None:
        self.network.restore({name: numbers(state) for name, state in saved.items()})
