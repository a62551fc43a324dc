"""What takes the place of a lost reading, so that control goes on for as long as the grid's meter works.

One lost power is the balance of the others. Where the load is itself that balance, a device that has lost its meter
counts as part of the load. It is then released, since its own commands would otherwise come back as load.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from controller.cycle.snapshot import Fault, FaultKind, Snapshot
from controller.devices.grid.spec import GridSpec
from controller.devices.loads.spec import LoadSpec
from controller.devices.network import Network
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS
from controller.timeseries.series import Constant, Daily

# Many solar inverters stop answering at dusk. One that fell silent below this share of its rating is taken to be
# asleep, for as long as a winter's night lasts at 60° north, and while the site shows no production.
_DARK_SHARE = 0.05
_LONGEST_NIGHT_MS = 19 * HOUR_MS
_PRODUCTION_KW = 0.2

Key = tuple[str, str]
Readings = Mapping[str, Mapping[str, float]]


def metered_signs(site: Site, net: str) -> dict[str, float]:
    """As `Site.signs_on`, without the devices that a load's meter includes."""
    signs = site.signs_on(net)
    included = {other for name in signs for other in site.devices[name].included_devices}
    return {name: sign for name, sign in signs.items() if name not in included}


def known_powers_kw(site: Site, names: Collection[str], readings: Readings, time_ms: int) -> dict[str, float]:
    """The power into each device that has a meter, a fixed power, or panels that give all that is available."""
    powers_kw = {}
    for name in names:
        spec, own = site.devices[name], readings.get(name, {})
        if "power_kw" in own:
            powers_kw[name] = own["power_kw"]
        elif isinstance(spec, LoadSpec) and isinstance(spec.power_kw, Constant | Daily):
            powers_kw[name] = spec.power_kw.at(time_ms)
        elif "available_kw" in own and not spec.is_controllable:
            powers_kw[name] = -own["available_kw"]
    return powers_kw


def indispensable(site: Site, names: Collection[str], known_kw: Mapping[str, float]) -> list[str]:
    """Those of a net's devices whose power is not known, and cannot be counted as load. Without a grid, none can."""
    grids = [name for name in names if isinstance(site.devices[name], GridSpec)]
    unknown = (name for name in names if name not in known_kw)
    return [name for name in unknown if not grids or name in grids or len(site.devices[name].nets) > 1]


def balance_kw(site: Site, net: str, powers_kw: Mapping[str, float]) -> float:
    """What is left on a net for the devices whose powers are not given."""
    signs, hybrids = site.signs_on(net), site.unmetered_hybrids(net)
    lost_kw = sum(hybrid.loss_kw(sum(powers_kw.get(name, 0.0) for name in hybrid.members)) for hybrid in hybrids)
    return 0.0 - sum(signs[name] * power_kw for name, power_kw in powers_kw.items()) - lost_kw


@dataclass
class FilledReadings:
    snapshot: Snapshot
    # The readings that are guesses, from which nothing is learnt.
    guessed: set[Key] = field(default_factory=set)
    # The commanded devices whose power is hidden in the load's.
    hidden: set[str] = field(default_factory=set)
    faults: dict[Key, Fault] = field(default_factory=dict)

    def put(self, name: str, values: Mapping[str, float], is_guess: bool) -> None:
        readings = self.snapshot.readings
        self.snapshot = replace(self.snapshot, readings={**readings, name: {**readings.get(name, {}), **values}})
        self.guessed.update((name, reading) for reading in values if is_guess)

    def drop_power(self, name: str) -> None:
        readings = self.snapshot.readings
        kept = {reading: value for reading, value in readings.get(name, {}).items() if reading != "power_kw"}
        self.snapshot = replace(self.snapshot, readings={**readings, name: kept})


class StandIns:
    def __init__(self, network: Network) -> None:
        self._site, self._devices = network.site, network.devices
        self._grids = {name: metered_signs(self._site, grid.spec.net) for name, grid in network.grids.items()}
        self._members = {name: list(self._site.signs_on(grid.spec.net)) for name, grid in network.grids.items()}
        self._watched = [
            (name, r) for name, device in self._devices.items() for r in ("power_kw", *device.slow_readings)
        ]
        connections = self._site.connections
        # The meters that the site file names, which are missed from the start.
        self._expected = {
            (name, "power_kw")
            for name, connection in connections.items()
            if connection.maps("power_kw") and not connection.may_lack("power_kw")
        }
        # By reading: its last value, and when that was.
        self._last: dict[Key, tuple[float, int]] = {}

    def fill(self, snapshot: Snapshot) -> FilledReadings:
        lost = []
        for name, reading in self._watched:
            if (value := snapshot.readings.get(name, {}).get(reading)) is not None:
                if name not in snapshot.derived:
                    self._last[name, reading] = value, snapshot.time_ms
            elif (name, reading) in self._last or (name, reading) in self._expected:
                lost.append((name, reading))
        filled = FilledReadings(snapshot)
        for name, reading in lost:
            if reading != "power_kw":
                filled.put(name, {reading: self._last[name, reading][0]}, is_guess=True)
            if reading != "power_kw" or not (self._devices[name].essential or "power_kw" in self._devices[name].needs):
                message = f"{'the meter' if reading == 'power_kw' else 'a sensor'} of {name} has gone silent"
                filled.faults[name, reading] = Fault(FaultKind.SILENT_METER, message, name)
        for grid in self._grids:
            self._fill_net(filled, grid, lost)
        return filled

    def _fill_net(self, filled: FilledReadings, grid: str, lost: Collection[Key]) -> None:
        site, snapshot, signs = self._site, filled.snapshot, self._grids[grid]
        if not lost and all("power_kw" in snapshot.readings.get(name, {}) for name in self._members[grid]):
            return
        derived = [name for name in signs if name in snapshot.derived]
        known_kw = known_powers_kw(site, signs.keys() - derived, snapshot.readings, snapshot.time_ms)
        unknown = [name for name in signs if name not in known_kw]
        if indispensable(site, signs, known_kw):
            for name in derived:
                filled.drop_power(name)
            return
        for name in signs.keys() - unknown:
            self._fill_included(filled, name)
        loads = derived + [name for name in unknown if isinstance(site.devices[name], LoadSpec)]
        left_kw = balance_kw(site, site.devices[grid].net, known_kw) if unknown else 0.0
        if loads:
            self._derive_load(filled, grid, loads[0], left_kw, [name for name in unknown if name != loads[0]])
            return
        for name in unknown:
            if self._devices[name].essential and "available_kw" not in snapshot.readings.get(name, {}):
                self._stand_in(filled, name, min(left_kw, 0.0), left_kw)
                left_kw -= min(left_kw, 0.0)
            elif len(unknown) == 1 and (name, "power_kw") in lost:
                self._stand_in(filled, name, left_kw, left_kw)

    def _fill_included(self, filled: FilledReadings, load: str) -> None:
        for name in self._site.devices[load].included_devices:
            if "power_kw" not in filled.snapshot.readings.get(name, {}):
                self._hide(filled, name, load, 0.0)

    def _derive_load(
        self, filled: FilledReadings, grid: str, load: str, load_kw: float, others: Collection[str]
    ) -> None:
        snapshot = filled.snapshot
        if load not in snapshot.derived:
            filled.faults[load, "power_kw"] = _worked_out(load)
            ages_ms = {**snapshot.ages_ms, load: snapshot.ages_ms.get(grid, 0.0)} if snapshot.ages_ms else {}
            filled.snapshot = replace(snapshot, ages_ms=ages_ms, derived=(*snapshot.derived, load))
        if snapshot.readings.get(load, {}).get("power_kw") != load_kw:
            filled.put(load, {"power_kw": load_kw}, is_guess=False)
        self._fill_included(filled, load)
        for name in others:
            self._hide(filled, name, load, load_kw)

    def _hide(self, filled: FilledReadings, name: str, load: str, load_kw: float) -> None:
        """Count a device as part of a load."""
        self._stand_in(filled, name, 0.0, load_kw)
        if (name, "power_kw") in filled.guessed:
            filled.guessed.add((load, "power_kw"))
        if not self._devices[name].essential:
            filled.hidden.add(name)

    def _stand_in(self, filled: FilledReadings, name: str, power_kw: float, unexplained_kw: float) -> None:
        device = self._devices[name]
        values = {"power_kw": power_kw}
        if device.essential and "available_kw" in device.needs and not power_kw:
            values["available_kw"] = -power_kw
        if self._is_asleep(name, filled.snapshot.time_ms) and unexplained_kw > -_PRODUCTION_KW:
            filled.put(name, {"power_kw": 0.0, "available_kw": 0.0}, is_guess=False)
            return
        filled.put(name, values, is_guess=True)
        if device.essential:
            filled.guessed.update((name, reading) for reading in device.needs)
        filled.faults.setdefault((name, "power_kw"), _worked_out(name))

    def _is_asleep(self, name: str, time_ms: int) -> bool:
        device, last = self._devices[name], self._last.get((name, "power_kw"))
        if not device.curtails_itself or last is None:
            return False
        return abs(last[0]) < _DARK_SHARE * device.rating_kw and 0 <= time_ms - last[1] < _LONGEST_NIGHT_MS


def _worked_out(name: str) -> Fault:
    return Fault(FaultKind.STALE, f"no fresh reading from {name}, so control goes by the grid's meter", name)
