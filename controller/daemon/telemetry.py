"""The latest good value of each reading, and how old it is."""

from collections import defaultdict

from controller.site.site import Site
from controller.site.specs.base import FLAGS
from controller.site.units import NUMBER

_LONGEST_PAYLOAD = 64
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}

# A device and one of its readings.
Reading = tuple[str, str]


class RejectedError(ValueError):
    """A payload that is ignored. `reason` is a short fixed word, fit for a metric's label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def parse_reading(reading: str, payload: bytes) -> float:
    """The number in a payload on one of gridhelm's own topics. Raises RejectedError."""
    if len(payload) > _LONGEST_PAYLOAD:
        raise RejectedError("too_long", f"it is longer than {_LONGEST_PAYLOAD} bytes. Send a bare number")
    text = payload.decode("ascii", "replace").strip()
    if reading in FLAGS and text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if not NUMBER.fullmatch(text):
        raise RejectedError("not_a_number", "it is not a number")
    return float(text)


class Telemetry:
    """Ages are on whichever clock the caller passes in."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._latest: dict[Reading, tuple[float, float]] = {}
        self._since_tick: set[Reading] = set()

    def take(self, device: str, reading: str, value: float, now_ms: float) -> None:
        """Store a reading. Raises RejectedError, and the last good value keeps ageing."""
        lowest, highest = self._site.devices[device].reading_range(reading)
        if not lowest <= value <= highest:
            in_watts = reading.endswith("_kw") and lowest <= value / 1000 <= highest
            hint = ". It looks like watts: send kW" if in_watts else ""
            raise RejectedError("out_of_range", f"{value:g} is outside {lowest:g} to {highest:g}{hint}")
        self._latest[device, reading] = value, now_ms
        self._since_tick.add((device, reading))

    def tick(self, now_ms: float) -> None:
        """A plant sends its readings ahead of the tick that dates them."""
        self._latest |= {key: (self._latest[key][0], now_ms) for key in self._since_tick}
        self._since_tick.clear()

    def change_site(self, site: Site) -> None:
        self._site = site
        known = {(name, reading) for name, spec in site.devices.items() for reading in spec.all_readings}
        self._latest = {key: latest for key, latest in self._latest.items() if key in known}
        self._since_tick &= known

    def ages_ms(self, now_ms: float) -> dict[Reading, float]:
        """Safe to call from another thread."""
        return {key: now_ms - at_ms for key, (_, at_ms) in self._latest.copy().items()}

    def fresh(self, now_ms: float, step_ms: int = 0) -> dict[str, dict[str, float]]:
        """A reading that comes once a step lasts for at least that long."""
        oldest_ms = now_ms - max(self._site.control.max_reading_age_ms, step_ms)
        readings: dict[str, dict[str, float]] = defaultdict(dict)
        for (device, reading), (value, at_ms) in self._latest.items():
            if at_ms >= oldest_ms:
                readings[device][reading] = value
        return dict(readings)
