"""A wallbox's MeterValues. Wallboxes stray from the schema here, so what is unusable is passed over."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from controller.protocols.ocpp.keys import WallboxKeys
from controller.timeseries.calendar import HOUR_MS

ENERGY, POWER, CURRENT, LEVEL = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import", "SoC"

# By measurand and unit. The first unit is the one that is meant where none is given.
_FACTORS = {
    ENERGY: {"Wh": 0.001, "kWh": 1.0},
    POWER: {"W": 0.001, "kW": 1.0},
    CURRENT: {"A": 1.0},
    LEVEL: {"Percent": 1.0},
}
_PHASES = ("L1", "L2", "L3")
# A wallbox may stamp each entry of one sample as it writes it. None samples more often than once a second.
_SAME_SAMPLE_MS = 500

# By measurand, and then by phase or "" for the total.
_Values = dict[str, dict[str, float]]


@dataclass(frozen=True)
class MeterSample:
    """`time_ms` is on the wallbox's clock."""

    time_ms: int
    register_kwh: float | None
    power_kw: float | None
    level_pct: float | None


class SampleReader:
    """For one connector. Some wallboxes send each value in an entry, or even a message, of its own."""

    def __init__(self, keys: WallboxKeys) -> None:
        self._keys = keys
        # The latest sample's time and its values so far, to which the next message may add.
        self._time_ms, self._values = 0, _no_values()
        # The latest sample with a register, and the one before it.
        self._metered: MeterSample | None = None
        self._metered_before: MeterSample | None = None

    def read(self, entries: Any) -> tuple[list[MeterSample], str]:
        """One message's samples, and what was wrong with any entry. `entries` have their keys in snake case."""
        samples: list[MeterSample] = []
        problem = ""
        for entry in entries if isinstance(entries, list) else [entries]:
            try:
                time_ms, values = parse_timestamp(entry["timestamp"]), _by_measurand_and_phase(entry["sampled_value"])
            except (KeyError, TypeError, AttributeError, ValueError):
                problem = "expected a timestamp and a list of sampled values"
                continue
            if abs(time_ms - self._time_ms) > (_SAME_SAMPLE_MS if samples else 0):
                self._time_ms, self._values = time_ms, _no_values()
            elif samples:
                samples.pop()
            for measurand, by_phase in values.items():
                self._values[measurand] |= by_phase
            samples.append(_sample(self._time_ms, self._values, self._keys))
        return [self._with_mean_power(sample) for sample in samples], problem

    def _with_mean_power(self, sample: MeterSample) -> MeterSample:
        """For a wallbox that sends only its register. One that has just sent a power is not such a wallbox."""
        if sample.register_kwh is None:
            return sample
        if self._metered and self._metered.time_ms != sample.time_ms:
            self._metered_before = self._metered
        self._metered, earlier = sample, self._metered_before
        if earlier is None or earlier.register_kwh is None or (earlier.power_kw, sample.power_kw) != (None, None):
            return sample
        hours, energy_kwh = (sample.time_ms - earlier.time_ms) / HOUR_MS, sample.register_kwh - earlier.register_kwh
        return replace(sample, power_kw=energy_kwh / hours) if hours > 0 and energy_kwh >= 0 else sample


def parse_timestamp(text: Any) -> int:
    """One without a zone is in UTC. Raises TypeError or ValueError."""
    moment = datetime.fromisoformat(text)
    return round(1000 * moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _sample(time_ms: int, values: _Values, keys: WallboxKeys) -> MeterSample:
    power_kw = _total(values[POWER])
    if power_kw is None and (currents_a := values[CURRENT]):
        # A current without a phase is that of each.
        phase_currents_a = [currents_a[phase] for phase in _PHASES if phase in currents_a]
        power_kw = sum(phase_currents_a or keys.phases * [currents_a[""]]) * keys.voltage_v / 1000
    # Wallboxes that cannot ask the car send a level of zero, or one past 100.
    level_pct = values[LEVEL].get("", 0.0)
    return MeterSample(time_ms, _total(values[ENERGY]), power_kw, level_pct if 0 < level_pct <= 100 else None)


def _no_values() -> _Values:
    return defaultdict(dict)


def _by_measurand_and_phase(sampled: Any) -> _Values:
    values = _no_values()
    for one in sampled:
        measurand, phase = one.get("measurand") or ENERGY, (one.get("phase") or "").removesuffix("-N")
        try:
            factors = _FACTORS[measurand]
            value = float(one["value"]) * factors[one.get("unit") or next(iter(factors))]
        except (KeyError, TypeError, ValueError, OverflowError):
            continue
        if math.isfinite(value) and phase in ("", *_PHASES) and one.get("format") != "SignedData":
            values[measurand][phase] = value
    return values


def _total(by_phase: dict[str, float]) -> float | None:
    return by_phase.get("", sum(by_phase.values())) if by_phase else None
