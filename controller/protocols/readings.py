"""The latest value of each of a link's readings, with its age. Most links need nothing more for `Link.read`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.equipment.inputs import Key, Status
from controller.protocols.link import LinkContext
from controller.realtime.clocks import Beat
from controller.site.site import Site


@dataclass
class _Latest:
    origin: str
    value: float | None = None
    at_ms: float = -math.inf
    # Why no newer value has come, if that is known.
    problem: str = ""
    # Whether the value is known not to hold any longer, however young it is.
    void: bool = False


class Readings:
    def __init__(self, site: Site, context: LinkContext, origins: Mapping[Key, str]) -> None:
        """`origins` says, for people, where each device's reading comes from: "register 40083 at 10.0.0.5"."""
        self._context = context
        self._latest = {key: _Latest(origin) for key, origin in origins.items()}
        self._ranges = {(name, reading): site.devices[name].reading_range(reading) for name, reading in origins}
        self._max_age_ms = site.control.max_reading_age_ms

    def put(self, key: Key, value: float) -> None:
        """A new value in gridhelm's unit and sign. An impossible one is refused, and the last keeps ageing."""
        latest, (lowest, highest) = self._latest[key], self._ranges[key]
        if not lowest <= value <= highest:
            problem = f"{latest.origin} comes to {value:g}, which is not possible here. Check its unit and the rating"
            self.refuse(key, "out_of_range", problem)
            return
        latest.value, latest.at_ms = value + 0.0, self._context.clock.steady_ms()
        latest.problem, latest.void = "", False
        self._context.clock.hurry()

    def confirm(self, key: Key) -> None:
        """The source, which sends only changes, is alive. So its last value holds, unless it has had a problem."""
        latest = self._latest[key]
        if latest.value is not None and not latest.problem:
            latest.at_ms = self._context.clock.steady_ms()

    def refuse(self, key: Key, reason: str, problem: str) -> None:
        """Something unusable came. `reason` is a short fixed word, for a metric."""
        self._context.count_rejection(*key, reason)
        self.miss(key, problem)

    def miss(self, key: Key, problem: str) -> None:
        """No value came. The last one keeps ageing, and `problem` is shown once it is stale."""
        self._latest[key].problem = problem

    def void(self, key: Key, problem: str) -> None:
        """The source says that it has no value, so the last one is stale at once."""
        self._latest[key].problem, self._latest[key].void = problem, True
        self._context.clock.hurry()

    def statuses(self, beat: Beat) -> dict[Key, Status]:
        return {key: self._status(latest, beat) for key, latest in self._latest.items()}

    def _status(self, latest: _Latest, beat: Beat) -> Status:
        if latest.value is None:
            return Status(None, None, latest.origin, latest.problem or "nothing has come yet", bool(latest.problem))
        age_ms = max(beat.steady_ms - latest.at_ms, 0.0)
        if age_ms <= max(self._max_age_ms, beat.step_ms) and not latest.void:
            return Status(latest.value, age_ms, latest.origin, "")
        stale = latest.problem or f"it is older than {self._max_age_ms / 1000:g} s"
        return Status(latest.value, age_ms, latest.origin, stale)
