"""A site's readings at one instant, with the age of each and why any is missing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from controller.cycle.snapshot import Snapshot
from controller.site.site import Site

# A device and one of its readings.
Key = tuple[str, str]

# Readings that a device cannot be controlled without, beside those that it is forecast from.
_STATES = ("level_pct", "temperature_c")


@dataclass(frozen=True)
class Status:
    """One input as a person wants to see it. `trouble` is empty while the value is fresh."""

    value: float | None
    age_ms: float | None
    origin: str
    trouble: str
    heard: bool = True


@dataclass(frozen=True)
class Inputs:
    """Nothing in it changes, so any thread may read it. `at_ms` is on the clock that the ages are on."""

    site: Site
    at_ms: float
    statuses: Mapping[Key, Status]
    # The loads that were worked out from the others.
    derived: Sequence[str] = ()

    @cached_property
    def fresh(self) -> dict[str, dict[str, float]]:
        """The readings of a `Snapshot`."""
        readings: dict[str, dict[str, float]] = defaultdict(dict)
        for (device, reading), status in self.statuses.items():
            if status.value is not None and not status.trouble:
                readings[device][reading] = status.value
        return dict(readings)

    def snapshot(self, time_ms: int, hold_ms: int) -> Snapshot:
        ages_ms = {device: age_ms for (device, key), age_ms in self.ages_ms(self.at_ms).items() if key == "power_kw"}
        return Snapshot(time_ms, hold_ms, self.fresh, ages_ms, self.derived)

    def ages_ms(self, now_ms: float) -> dict[Key, float]:
        since_ms = now_ms - self.at_ms
        return {key: status.age_ms + since_ms for key, status in self.statuses.items() if status.age_ms is not None}

    def heard_ms(self) -> dict[str, float]:
        """When each device last showed that it is there."""
        heard_ms: dict[str, float] = {}
        for (device, _), age_ms in sorted(self.ages_ms(self.at_ms).items(), key=lambda item: item[1]):
            heard_ms.setdefault(device, self.at_ms - age_ms)
        return heard_ms

    def of_note(self) -> dict[Key, Status]:
        """Those that have come, and those that should have."""
        return {key: status for key, status in self.statuses.items() if status.heard or self._is_needed(*key)}

    def _is_needed(self, device: str, reading: str) -> bool:
        site = self.site
        connection = site.connections.get(device)
        if connection and connection.may_lack(reading):
            return False
        if reading in site.devices[device].countable_readings:
            return not self.statuses[device, "power_kw"].heard or bool(connection and connection.maps(reading))
        if reading in _STATES or (connection and connection.maps(reading)):
            return True
        forecast = any(m.reading == reading and not m.is_optional for m in site.devices[device].uncertain.values())
        # Production stands in for what is available.
        stood_in = reading == "available_kw" and (
            self.statuses[device, "power_kw"].heard or self._is_needed(device, "power_kw")
        )
        return forecast and not stood_in
