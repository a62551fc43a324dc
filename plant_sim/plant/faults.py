"""When each of the site file's faults strikes."""

from collections.abc import Iterator

import numpy as np

from controller.site.site import Site
from controller.site.trials import Fault
from plant_sim.plant.devices.base import Interval


class Faults:
    """Ask about steps in order. A fault takes the whole of any step that it touches."""

    def __init__(self, site: Site, start_ms: int) -> None:
        self._faults = site.trial.faults
        self.kinds = {fault.kind for fault in self._faults}
        self._randoms = [np.random.default_rng([site.trial.seed, 2, at]) for at in range(len(self._faults))]
        self._spans = [_spans(*pair, start_ms) for pair in zip(self._faults, self._randoms, strict=True)]
        self._next = [next(spans) for spans in self._spans]

    def striking(self, kind: str, step: Interval, device: str, reading: str | None = None) -> Fault | None:
        """A fault of that kind that holds in this step. Ask once, since a `share` is drawn anew each time."""
        for at, fault in enumerate(self._faults if kind in self.kinds else ()):
            if (
                fault.kind != kind
                or fault.device not in (None, device)
                or (reading and fault.reading not in (None, reading))
            ):
                continue
            while self._next[at][1] <= step.start_ms:
                self._next[at] = next(self._spans[at])
            if self._randoms[at].random() < fault.share if fault.share else self._next[at][0] < step.end_ms:
                return fault
        return None


def _spans(fault: Fault, random: np.random.Generator, time_ms: float) -> Iterator[tuple[float, float]]:
    duration_ms = fault.duration_ms or 0
    if fault.at_ms is not None:
        yield fault.at_ms, fault.at_ms + duration_ms
    while fault.every_ms:
        time_ms += random.exponential(fault.every_ms)
        yield time_ms, time_ms + duration_ms
    yield np.inf, np.inf
