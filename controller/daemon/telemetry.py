"""The latest good value of each reading, and how old it is."""

import math
from collections import defaultdict

from controller.site.site import Site
from controller.site.specs.base import Spec
from controller.site.units import NUMBER

_LONGEST_PAYLOAD = 64
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
# Equipment overshoots its rating a little; twice the rating is a wrong unit or a glitch.
_OVERSHOOT = 2.0
# Ten gigawatts: no site's reading, whatever its ratings.
_LARGEST_KW = 1e7
_RANGES = {
    "level_pct": (0.0, 100.0),
    "plugged": (0.0, 1.0),
    "temperature_c": (-90.0, 200.0),
    "ambient_c": (-90.0, 200.0),
}


class RejectedError(ValueError):
    """A payload that is ignored. The message is a short fixed word, fit for a metric's label."""


class Telemetry:
    """Ages are on whichever clock the caller passes in."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._latest: dict[tuple[str, str], tuple[float, float]] = {}

    def take(self, device: str, reading: str, payload: bytes, now_ms: float) -> None:
        """Store a reading. Raises RejectedError, and the last good value keeps ageing."""
        text = payload[: _LONGEST_PAYLOAD + 1].decode("ascii", "replace").strip()
        if reading == "plugged" and text.lower() in _WORDS:
            value = _WORDS[text.lower()]
        elif len(payload) <= _LONGEST_PAYLOAD and NUMBER.fullmatch(text):
            value = float(text)
        else:
            raise RejectedError("not_a_number")
        lowest, highest = _RANGES.get(reading) or _power_range_kw(self._site.devices[device])
        if not lowest <= value <= highest:
            raise RejectedError("out_of_range")
        self._latest[device, reading] = value, now_ms

    def stamp_unstamped(self, now_ms: int) -> None:
        """Date the readings that were taken with NaN for their time, as those ahead of a tick are."""
        self._latest = {
            key: (value, now_ms if math.isnan(at_ms) else at_ms) for key, (value, at_ms) in self._latest.items()
        }

    def ages_ms(self, now_ms: float) -> dict[tuple[str, str], float]:
        return {key: now_ms - at_ms for key, (_, at_ms) in self._latest.items()}

    def fresh(self, now_ms: float) -> dict[str, dict[str, float]]:
        readings: dict[str, dict[str, float]] = defaultdict(dict)
        for (device, reading), (value, at_ms) in self._latest.items():
            if 0 <= now_ms - at_ms <= self._site.control.max_reading_age_ms:
                readings[device][reading] = value
        return dict(readings)


def _power_range_kw(spec: Spec) -> tuple[float, float]:
    largest_kw = min(_OVERSHOOT * max(map(abs, spec.power_range_kw)), _LARGEST_KW)
    return -largest_kw, largest_kw
