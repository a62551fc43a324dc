"""How a series is spread about its baseline at each time of day, and the normal scores that even this out.

A home's load has a long upper tail in the evening, and sun has a ceiling. In normal scores every time
of day looks alike, so one autoregression and one stock of past errors serve them all.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from forecasting.baseline import fading_sums
from forecasting.series_data import Floats, Indices

# Long enough for a stable size of error at each time of day, and short enough to follow the sun.
_SPREAD_MEMORY_DAYS = 20.0
# No time of day counts as calmer than this share of the mean, or its noise would be magnified.
_CALMEST_SHARE = 0.1
# The shape needs more data than the spread: it is taken from more days, and more hours either side.
_SHAPE_DAYS = 60
_SHAPE_HOURS = 1.0
_SPREAD_HOURS = 0.5
# The scores at which a shape is tabulated.
SCORES = np.arange(-10, 11) * 0.3
SHARES = np.array([NormalDist().cdf(score) for score in SCORES])
# A residual beyond the table scores at most this much more, so that one wild reading moves little.
_TAIL = 1.0
# The normal shape counts as this many residuals.
_NORMAL_PRIOR = 2.0


def _nearby(by_slot: Floats, hours: float) -> list[Floats]:
    """The columns turned by each number of periods up to `hours` either way, but by no more than nine."""
    reach = int(hours * by_slot.shape[1] / 24)
    return [np.roll(by_slot, shift, axis=1) for shift in range(-reach, reach + 1, max(1, -(-reach // 4)))]


def usual_spread(residuals: Floats) -> Floats:
    """For each day and time of day, the root mean square of residuals near that time up to that day."""
    squares, counts = (
        sum(_nearby(fading_sums(by_day, _SPREAD_MEMORY_DAYS), _SPREAD_HOURS))
        for by_day in (np.nan_to_num(residuals) ** 2, 1.0 - np.isnan(residuals))
    )
    variance = squares / np.maximum(counts, 1e-9)
    return np.sqrt(variance + _CALMEST_SHARE**2 * variance.mean(axis=1, keepdims=True) + 1e-12)


@dataclass(frozen=True, eq=False)
class Margins:
    """For each time of day, the residual at each of the tabulated scores."""

    table: Floats

    @classmethod
    def of(cls, residuals: Floats) -> "Margins":
        """From a row of residuals for each day, in units of their spread."""
        pooled = np.sort(np.concatenate(_nearby(residuals[-_SHAPE_DAYS:], _SHAPE_HOURS)).T, axis=1)
        counts = np.count_nonzero(~np.isnan(pooled), axis=1)[:, None]
        places = np.clip(SHARES * counts - 0.5, 0, np.maximum(counts - 1, 0))
        below, above = (np.take_along_axis(pooled, side(places).astype(int), 1) for side in (np.floor, np.ceil))
        seen = np.nan_to_num(below + (above - below) * (places % 1))
        trust = counts / (counts + _NORMAL_PRIOR)
        return cls(trust * seen + (1 - trust) * SCORES)

    @property
    def spread(self) -> Floats:
        """For each row, the standard deviation of a normal shape that is as wide in the middle."""
        middle = len(SCORES) // 2
        return (self.table[:, middle + 4] - self.table[:, middle - 4]) / (2 * SCORES[middle + 4])

    def scores(self, residuals: Floats, slots: Indices) -> Floats:
        rows = self.table[slots]
        upper = np.clip((rows < residuals[:, None]).sum(axis=1), 1, len(SCORES) - 1)
        low, high = (rows[np.arange(len(slots)), at] for at in (upper - 1, upper))
        inside = SCORES[upper - 1] + np.clip((residuals - low) / (high - low), 0, 1) * (SCORES[1] - SCORES[0])
        return inside + np.clip(residuals - np.clip(residuals, rows[:, 0], rows[:, -1]), -_TAIL, _TAIL)

    def residuals(self, scores: Floats, slots: Indices) -> Floats:
        """The inverse of `scores`, for rows with a column for each slot."""
        inside = np.clip(scores, SCORES[0], SCORES[-1] - 1e-9)
        places = (inside - SCORES[0]) / (SCORES[1] - SCORES[0])
        lower = places.astype(np.intp)
        at, flat = lower + slots * len(SCORES), self.table.ravel()
        low = flat[at]
        return low + (flat[at + 1] - low) * (places - lower) + (scores - inside)
