"""What every random process needs in order to draw its values."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from controller import limits
from controller.site.simulated import DrawnSeries, Process
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, Floats, Instants, wall_clock_ms
from controller.timeseries.series import Recorded

# Drawn before the window, for the forecasts to learn from, unless the steps are so short that it is too many.
_HISTORY_DAYS = 28
_HISTORY_STEPS = 50_000
_MOST_STEPS = 10 * limits.WINDOW_PERIODS


@dataclass(frozen=True)
class ProcessContext:
    site: Site
    process: Process
    # Names the series, so that two with the same seed are still independent.
    stream: str

    def times_ms(self, step_ms: int | None = None) -> Instants:
        """The start of each step, in the window and the weeks before."""
        step_ms = step_ms or self.process.step_ms
        start_ms, end_ms = self.site.window_edges_ms()[[0, -1]]
        if (end_ms - start_ms) // step_ms > _MOST_STEPS:
            raise ValueError(f"the window holds over {_MOST_STEPS:,} of its steps. Lengthen `step`")
        return np.arange(start_ms - step_ms * min(_HISTORY_DAYS * DAY_MS // step_ms, _HISTORY_STEPS), end_ms, step_ms)

    def local_days(self, times_ms: Instants) -> Floats:
        return wall_clock_ms(times_ms, self.site.zone) / DAY_MS

    def slots(self, times_ms: Instants, step_ms: int) -> Instants:
        """Which of the local day's steps each time falls in."""
        return wall_clock_ms(times_ms, self.site.zone) % DAY_MS // step_ms

    def random(self, purpose: int = 0, stream: str | None = None) -> np.random.Generator:
        name = self.stream if stream is None else stream
        return np.random.default_rng([self.site.simulation.seed, self.process.seed, purpose, *name.encode()])

    def drawn(self, times_ms: Instants, values: Floats, regimes: Instants | None = None) -> DrawnSeries:
        step_ms = int(times_ms[1] - times_ms[0])
        rows = f"the simulated {self.process.simulate}", np.append(times_ms, times_ms[-1] + step_ms)
        numbers = None if regimes is None else Recorded(*rows, regimes.astype(float), step_ms)
        return DrawnSeries(*rows, values, step_ms, regimes=numbers)


def evenly(sample: Recorded) -> tuple[Instants, Floats]:
    """A file's values at its usual spacing."""
    edges_ms = np.arange(sample.knots_ms[0], sample.knots_ms[-1] + 1, sample.spacing_ms)[-_MOST_STEPS:]
    return edges_ms[:-1], sample.means(edges_ms)


@singledispatch
def draw(process: Process, context: ProcessContext) -> DrawnSeries:
    """Raises ValueError with the remedy."""
    raise TypeError(f"no way to draw {type(process).__name__} is registered")
