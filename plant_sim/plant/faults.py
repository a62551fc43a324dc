"""When each of the site file's faults strikes."""

from collections.abc import Iterator

import numpy as np

from controller.site.simulation_settings import Fault
from controller.site.site import Site
from plant_sim.plant.interval import Interval


class Faults:
    """Ask about steps in order. A fault takes the whole of any step that it touches."""

    def __init__(self, site: Site, start_ms: int) -> None:
        self.kinds: set[str] = set()
        self._seed, self._start_ms = site.simulation.seed, start_ms
        self._faults: list[Fault] = []
        self._randoms: list[np.random.Generator] = []
        self._spans: list[Iterator[tuple[float, float]]] = []
        self._next: list[tuple[float, float]] = []
        for fault in site.simulation.faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        self._randoms.append(np.random.default_rng([self._seed, 2, len(self._faults)]))
        self._spans.append(_spans(fault, self._randoms[-1], self._start_ms))
        self._next.append(next(self._spans[-1]))
        self._faults.append(fault)
        self.kinds.add(fault.kind)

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
