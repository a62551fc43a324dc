"""Readings that stand still although something should have moved them.

Every reading is watched in the same way, and only the witness differs: the device's own model for a temperature or a
state of charge, the other meters for a power, the device's power for a flag, and the passing of time for the weather.
A frozen reading is withheld from the cycle, so nothing is learnt from it, until it changes.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from controller.cycle.health.meter_witness import MeterWitness
from controller.cycle.health.recent_commands import RecentCommands
from controller.cycle.snapshot import Fault, FaultKind, Snapshot
from controller.devices.network import Network
from controller.model.expectations import VISIBLE_CHANGES, ExpectedChange
from controller.model.offers import Moment
from controller.timeseries.calendar import DAY_MS, HOUR_MS

# A witness must speak in this many readings, since one may be an old value that stands in for a lost one.
_READINGS = 2
# A model drifts by a few percent with each cycle, so an estimate is trusted for no longer.
_TRUSTED_MS = 2 * HOUR_MS
# Outdoor air does not keep one temperature for a day, nor the sun, the wind or a load one power for six hours.
_LONGEST_STILL_MS = {"c": DAY_MS, "kw": 6 * HOUR_MS}
# That holds only for a reading that has changed this often, and is not this near its device's rating.
_LIVELY_CHANGES = 12
_RATED_SHARE = 0.9

_WORDS = {
    "level_pct": "state of charge",
    "temperature_c": "temperature",
    "ambient_c": "ambient temperature",
    "outside_c": "outdoor temperature",
    "power_kw": "power reading",
    "available_kw": "available power",
    "wanted_kw": "wanted power",
    "plugged": "plug status",
}

Key = tuple[str, str]


@dataclass
class _Watch:
    """One reading, since it last changed."""

    value: float = math.nan
    changes: int = 0
    still_ms: int = 0
    # For how long, and in how many readings, a witness has said that it should have moved.
    missed_ms: int = 0
    missed_readings: int = 0
    is_frozen: bool = False
    # From a model: the change that it has missed, how much of that is beyond the model's error, and whether the
    # reading plus that change now stands in for it.
    drift: float = 0.0
    sure_drift: float = 0.0
    is_estimated: bool = False
    estimated_ms: int = 0

    def miss(self, is_missed: bool, elapsed_ms: int, patience_ms: float) -> None:
        self.missed_ms = self.missed_ms + elapsed_ms if is_missed else 0
        self.missed_readings = self.missed_readings + 1 if is_missed else 0
        self.is_frozen |= self.missed_ms >= patience_ms and self.missed_readings >= _READINGS

    def add(self, change: ExpectedChange, visible: float, elapsed_ms: int) -> None:
        """A cumulative sum test: changes that the model's error could explain wear the evidence down."""
        if self.is_estimated:
            self.estimated_ms += elapsed_ms
            self.drift += change.amount
        else:
            sign = math.copysign(1.0, self.sure_drift or change.amount)
            sure = max(sign * (self.sure_drift + change.amount) - change.error, 0.0)
            self.sure_drift, self.drift = sign * sure, self.drift + change.amount if sure else 0.0
            self.missed_readings = self.missed_readings + 1 if sure and change.amount else 0
            self.is_estimated = sure > visible and self.missed_readings >= _READINGS
        self.is_frozen = self.is_estimated and self.estimated_ms >= change.patience_ms


class FrozenReadings:
    def __init__(self, network: Network, commands: Mapping[str, RecentCommands], lag_ms: int) -> None:
        self._devices, self._commands, self._lag_ms = network.devices, commands, lag_ms
        self._watches = {
            (name, reading): _Watch()
            for name, device in network.devices.items()
            for reading in device.spec.all_readings
            if reading in _WORDS
        }
        self._weather = [
            (name, measure.reading)
            for name, device in network.devices.items()
            for measure in device.spec.uncertain.values()
            if measure.reading in _WORDS
        ]
        self._weather += [(name, "power_kw") for name, reading in self._weather if reading == "available_kw"]
        self._witnesses = [MeterWitness(network, grid, commands, lag_ms) for grid in network.grids.values()]

    def screen(self, snapshot: Snapshot, before: Mapping[str, Moment], elapsed_ms: int) -> Snapshot:
        """The snapshot without the readings that are frozen. `before` are the moments of the last one."""
        still = set(self._note_changes(snapshot, elapsed_ms))
        if elapsed_ms:
            self._ask_models(snapshot, before, still, elapsed_ms)
        believed = self._without_frozen(snapshot)
        still_ms = {name: self._watches[name, reading].still_ms for name, reading in still if reading == "power_kw"}
        witnessed: set[str] = set()
        for witness in self._witnesses:
            if name := witness.frozen_meter(believed, still_ms, elapsed_ms):
                self._watches[name, "power_kw"].is_frozen = True
            witnessed |= witness.witnessed
        for key in still.intersection(self._weather):
            self._ask_the_clock(key, key[0] in witnessed)
        return self._without_frozen(snapshot)

    def _note_changes(self, snapshot: Snapshot, elapsed_ms: int) -> Iterator[Key]:
        """Gives the readings that have come again unchanged."""
        for (name, reading), watch in self._watches.items():
            value = snapshot.readings.get(name, {}).get(reading)
            if value is None or (name in snapshot.derived and reading == "power_kw"):
                continue
            if value == watch.value:
                watch.still_ms += elapsed_ms
                yield name, reading
            elif math.isfinite(value):
                self._watches[name, reading] = _Watch(value, watch.changes + 1)

    def _ask_models(self, snapshot: Snapshot, before: Mapping[str, Moment], still: set[Key], elapsed_ms: int) -> None:
        for name, reading in still:
            if reading not in VISIBLE_CHANGES:
                continue
            device, watch, commands = self._devices[name], self._watches[name, reading], self._commands.get(name)
            held_kw = commands.power_kw if commands and commands.state is None else None
            is_metered = not self._watches[name, "power_kw"].is_frozen
            power_kw = snapshot.readings[name].get("power_kw", held_kw) if is_metered else held_kw
            # After a restart there is no earlier moment.
            values = {**snapshot.readings[name], reading: watch.value + watch.drift}
            moment = before.get(name) or Moment(snapshot.time_ms, snapshot.hold_ms, values)
            if power_kw is not None and device.is_ready(moment):
                changes = device.expected_changes(moment, power_kw, elapsed_ms / HOUR_MS, held_kw is not None)
                if reading in changes:
                    watch.add(changes[reading], VISIBLE_CHANGES[reading], elapsed_ms)

    def _ask_the_clock(self, key: Key, is_witnessed: bool) -> None:
        watch, unit = self._watches[key], key[1].rpartition("_")[2]
        if watch.still_ms < _LONGEST_STILL_MS[unit] or watch.changes < _LIVELY_CHANGES:
            return
        if unit == "kw":
            is_at_an_end = not 0 < abs(watch.value) < _RATED_SHARE * self._devices[key[0]].rating_kw
            has_better_witness = is_witnessed and key[1] != "wanted_kw"
            if is_at_an_end or has_better_witness:
                return
        watch.is_frozen = True

    def ask_device(self, name: str, moment: Moment, elapsed_ms: int, may_be_curtailed: bool) -> None:
        """Let a device's measured power speak against its other readings. It must be ready."""
        contradicted = self._devices[name].contradicted(moment, may_be_curtailed)
        for reading in ("available_kw", "plugged", *contradicted):
            if (watch := self._watches.get((name, reading))) and watch.still_ms:
                watch.miss(reading in contradicted, elapsed_ms, self._lag_ms)

    def _without_frozen(self, snapshot: Snapshot) -> Snapshot:
        frozen = [key for key, watch in self._watches.items() if watch.is_frozen]
        if not frozen:
            return snapshot
        readings = {
            name: {reading: value for reading, value in values.items() if (name, reading) not in frozen}
            for name, values in snapshot.readings.items()
        }
        return replace(snapshot, readings=readings)

    def estimates(self, snapshot: Snapshot) -> dict[Key, float]:
        """What stands in for doubted readings of a state, for as long as they go on coming and the model is of use."""
        return {
            (name, reading): watch.value + watch.drift
            for (name, reading), watch in self._watches.items()
            if watch.is_estimated and watch.estimated_ms < _TRUSTED_MS
            if reading in snapshot.readings.get(name, {})
        }

    @property
    def faults(self) -> dict[Key, Fault]:
        faults = {}
        for (name, reading), watch in self._watches.items():
            if watch.is_frozen:
                kind = FaultKind.FROZEN_LEVEL if reading == "level_pct" else FaultKind.FROZEN_READING
                if not watch.is_estimated:
                    problem = "is frozen, so it is not used"
                elif watch.estimated_ms < _TRUSTED_MS:
                    problem = "is frozen, so it is estimated from the power"
                else:
                    problem = "has been frozen for too long"
                faults[name, reading] = Fault(kind, f"the {_WORDS[reading]} of {name} {problem}", name)
        return faults

    def save(self, device: str) -> dict[str, Any]:
        """Only readings against which there is evidence."""
        return {
            reading: dict(vars(watch))
            for (name, reading), watch in self._watches.items()
            if name == device and (watch.sure_drift or watch.is_frozen)
        }

    def restore(self, device: str, saved: Mapping[str, Any]) -> None:
        blank = vars(_Watch())
        for reading, values in saved.items():
            if (device, reading) in self._watches:
                self._watches[device, reading] = _Watch(**{key: type(blank[key])(values[key]) for key in values})


def from_first_format(saved: Mapping[str, Any], capacity_kwh: float) -> dict[str, Any]:
    """Checkpoints of formats 1 and 2 have only a store's state of charge."""
    if saved["shown_pct"] is None or not saved["change_kwh"]:
        return {}
    drift_pct, is_frozen = 100 * saved["change_kwh"] / capacity_kwh, saved["frozen_ms"] is not None
    evidence = {"drift": drift_pct, "sure_drift": drift_pct, "missed_readings": saved["flowing_readings"]}
    frozen = {"is_frozen": is_frozen, "is_estimated": is_frozen, "estimated_ms": saved["frozen_ms"] or 0}
    return {"level_pct": {"value": saved["shown_pct"], **evidence, **frozen}}
