"""The latest good value of each reading, and how old it is."""

import math
from collections import defaultdict

from controller.site.site import Site
from controller.site.specs.base import FLAGS
from controller.site.units import NUMBER

_LONGEST_PAYLOAD = 64
_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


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
        if reading in FLAGS and text.lower() in _WORDS:
            value = _WORDS[text.lower()]
        elif len(payload) <= _LONGEST_PAYLOAD and NUMBER.fullmatch(text):
            value = float(text)
        else:
            raise RejectedError("not_a_number")
        lowest, highest = self._site.devices[device].reading_range(reading)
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
