"""One measured series' past, averaged into periods."""

import math
from dataclasses import dataclass

import numpy as np

from controller.site.calendar import DAY_MS, Floats, Instants, wall_clock_ms
from controller.site.series import Recorded, Series
from controller.site.site import Site
from controller.site.specs.base import Measure
from forecasting.past import Past

# Half a year gives the regressions ample rows, and the baseline has long forgotten older days.
_KEPT_DAYS = 180
# The bound on memory and fitting time when periods are short.
_KEPT_PERIODS = 20_000
# A period with readings for less than this share of its time is missing.
_LEAST_COVER = 0.5


@dataclass(frozen=True, eq=False)
class Periods:
    """Ended periods of one series, ascending: each one's start, its mean, and its first reading or NaN."""

    starts_ms: Instants
    means: Floats
    openings: Floats


class History:
    """A fixed span of periods. Arrays are replaced, never changed, so a fit may read them from a thread."""

    def __init__(self, site: Site, series: Series, measure: Measure, now_ms: int) -> None:
        self._site = site
        self._measure = measure
        self._period_ms = site.control.period_ms
        self._start_ms = site.period_start_ms(now_ms)
        edges_ms = self._edges_ms(min(_KEPT_DAYS * DAY_MS // self._period_ms + 1, _KEPT_PERIODS))
        # A file gives only what came before the present period.
        self._means = series.means(edges_ms)
        self._openings = series.values_at(edges_ms[:-1]) if isinstance(series, Recorded) else self._means
        self._clock_days = wall_clock_ms(edges_ms[:-1], site.zone) / DAY_MS
        self._time_ms, self._value = now_ms, math.nan
        self._opening, self._sum, self._covered_ms = math.nan, 0.0, 0

    def _edges_ms(self, periods: int) -> Instants:
        return self._start_ms + self._period_ms * np.arange(-periods, 1)

    def record(self, time_ms: int, value: float, lasts_ms: int) -> None:
        """Note the reading now, or NaN. The one before it held until now, but for no more than `lasts_ms`."""
        until_ms = min(time_ms, self._time_ms + lasts_ms)
        closed: list[tuple[float, float]] = []
        while True:
            end_ms = self._start_ms + self._period_ms
            held_ms = min(until_ms, end_ms) - max(self._time_ms, self._start_ms)
            if held_ms > 0 and not math.isnan(self._value):
                self._sum += self._value * held_ms
                self._covered_ms += held_ms
            if time_ms < end_ms or until_ms <= self._start_ms:
                break
            covered = self._covered_ms >= _LEAST_COVER * self._period_ms
            closed.append((self._sum / self._covered_ms if covered else math.nan, self._opening))
            self._start_ms, self._opening, self._sum, self._covered_ms = end_ms, math.nan, 0.0, 0
        skipped = max(time_ms - self._start_ms, 0) // self._period_ms
        self._start_ms += skipped * self._period_ms
        if closed or skipped:
            self._append(closed + [(math.nan, math.nan)] * min(skipped, len(self._means)))
        if math.isnan(self._opening):
            self._opening = value
        self._time_ms, self._value = time_ms, value

    def _append(self, periods: list[tuple[float, float]]) -> None:
        means, openings = np.array(periods).T
        clock_days = wall_clock_ms(self._edges_ms(len(periods))[:-1], self._site.zone) / DAY_MS
        self._means, self._openings, self._clock_days = (
            np.append(old, new)[len(new) :]
            for old, new in ((self._means, means), (self._openings, openings), (self._clock_days, clock_days))
        )

    def ended_since(self, time_ms: int) -> Periods:
        """The periods with a value that start at or after `time_ms`."""
        count = int(np.clip((self._start_ms - time_ms) // self._period_ms, 0, len(self._means)))
        means, openings = (values[len(values) - count :] for values in (self._means, self._openings))
        known = ~np.isnan(means)
        return Periods(self._edges_ms(count)[:-1][known], means[known], openings[known])

    def restore(self, periods: Periods) -> None:
        """Take back what an earlier run saw. Periods that are too old, or lie ahead, are left out."""
        at = (periods.starts_ms - self._start_ms) // self._period_ms
        kept = (at >= -len(self._means)) & (at < 0)
        self._means, self._openings = self._means.copy(), self._openings.copy()
        self._means[at[kept]], self._openings[at[kept]] = periods.means[kept], periods.openings[kept]

    @property
    def latest(self) -> float:
        """The reading now, or NaN."""
        return self._value

    def past(self) -> Past:
        lowest = self._measure.lowest
        if self._measure.keeps_sign and not (self._means < 0).any() and not self._value < 0:
            lowest = 0.0
        per_day = max(1, round(DAY_MS / self._period_ms))
        end = self._start_ms // self._period_ms
        return Past(self._means, self._openings, self._clock_days, end, per_day, lowest, self._measure.highest)
