"""What the plant's meters send, and what a listener then holds: cadence, noise, rounding and faulty telemetry."""

import math
from collections import deque
from collections.abc import Collection, Mapping

import numpy as np

from controller.site.simulation_settings import Cadence
from controller.site.site import Site
from plant_sim.plant.devices.base import within
from plant_sim.plant.faults import Faults
from plant_sim.plant.interval import Interval

# A device, a reading and its value, which is NaN where the meter says that it is unavailable.
Message = tuple[str, str, float]
Truth = Mapping[str, Mapping[str, float]]


class _SlowMeter:
    """It reports on a beat of its own, and what it reports was true a while ago."""

    def __init__(self, cadence: Cadence, phase: float) -> None:
        self._cadence, self._phase = cadence, phase
        self._due_ms: float | None = None
        # What was true in each stretch of time, by its end.
        self._past: deque[tuple[int, Mapping[str, float]]] = deque()

    def witness(self, end_ms: int, readings: Mapping[str, float]) -> None:
        self._past.append((end_ms, readings))
        while self._past[0][0] < end_ms - self._cadence.delay_ms:
            self._past.popleft()

    def report(self, time_ms: int, present: Mapping[str, float]) -> Mapping[str, float]:
        """Nothing, unless a report is due. The first comes at once."""
        every_ms = self._cadence.every_ms
        if self._due_ms is None:
            self._due_ms = time_ms + self._phase * every_ms
        elif time_ms < self._due_ms:
            return {}
        else:
            self._due_ms = max(self._due_ms + every_ms, time_ms)
        return self._past[0][1] if self._past else present


class Meters:
    def __init__(self, site: Site, faults: Faults) -> None:
        self._site, self._faults = site, faults
        self._random = np.random.default_rng([site.simulation.seed, 3])
        phases = np.random.default_rng([site.simulation.seed, 4])
        self._slow = {name: _SlowMeter(keys, phases.random()) for name, keys in site.simulation.sensors.cadence.items()}
        self._shown: dict[tuple[str, str], float] = {}
        self._under_way: list[tuple[int, Message]] = []
        self._heard: dict[tuple[str, str], tuple[float, int]] = {}

    def witness(self, end_ms: int, truth: Truth) -> None:
        """Note what was true in the stretch of time that has just ended."""
        for name, meter in self._slow.items():
            meter.witness(end_ms, truth[name])

    def send(self, step: Interval, truth: Truth, silent: Collection[str] = ()) -> list[Message]:
        """The messages that arrive as `step` begins. Devices that are `silent` send none."""
        sent = [message for due_ms, message in self._under_way if due_ms <= step.start_ms]
        self._under_way = [entry for entry in self._under_way if entry[0] > step.start_ms]
        for device, present in truth.items():
            readings = self._slow[device].report(step.start_ms, present) if device in self._slow else present
            for reading, value in () if device in silent else readings.items():
                sent += self._messages(step, device, reading, self._sensed(reading, value))
        self._heard |= {(device, key): (value, step.start_ms) for device, key, value in sent if not math.isnan(value)}
        return sent

    def _sensed(self, reading: str, value: float) -> float:
        sensors = self._site.simulation.sensors
        if reading == "level_pct":
            value += 100 * sensors.level_noise * self._random.standard_normal() if sensors.level_noise else 0.0
            return within(_rounded(value, 100 * sensors.level_step), 0.0, 100.0)
        if reading in ("power_kw", "available_kw", "wanted_kw"):
            value *= 1 + sensors.power_noise * self._random.standard_normal() if sensors.power_noise else 1.0
            return _rounded(value, sensors.power_step_kw)
        return _rounded(value, sensors.temperature_step_k) if reading.endswith("_c") else value

    def _messages(self, step: Interval, device: str, reading: str, value: float) -> list[Message]:
        if not self._faults.kinds:
            self._shown[device, reading] = value
            return [(device, reading, value)]
        frozen, unavailable, lost, late, duplicate = (
            self._faults.striking(kind, step, device, reading)
            for kind in ("frozen", "unavailable", "lost", "late", "duplicate")
        )
        if frozen:
            value = self._shown.get((device, reading), value) if frozen.value is None else frozen.value
        self._shown[device, reading] = value
        if lost:
            return []
        messages = [(device, reading, math.nan if unavailable else value)] * (2 if duplicate else 1)
        if late:
            self._under_way += [(step.start_ms + late.delay_ms, message) for message in messages]
        return [] if late else messages

    def held(self, time_ms: int) -> dict[str, dict[str, float]]:
        """The last good value of each reading, unless it is past the site's age limit."""
        readings: dict[str, dict[str, float]] = {name: {} for name in self._site.devices}
        for (device, reading), (value, heard_ms) in self._heard.items():
            if time_ms - heard_ms <= self._site.control.max_reading_age_ms:
                readings[device][reading] = value
        return readings

    def ages_ms(self, time_ms: int) -> dict[str, float]:
        """By device: how long ago its power was last heard."""
        return {device: time_ms - heard_ms for (device, key), (_, heard_ms) in self._heard.items() if key == "power_kw"}


def _rounded(value: float, step: float) -> float:
    return round(value / step) * step if step else value
