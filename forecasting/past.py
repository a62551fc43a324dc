"""What is known of one series."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Past:
    """Consecutive periods, oldest first, with NaN where a value is missing.

    `openings` holds the reading at each period's start, which is all that a controller knows of the
    period that it is planning. `clock_days` is the local time of each start, in days since 1970.
    `end` numbers the period that comes next, on any count that never restarts.
    """

    means: Floats
    openings: Floats
    clock_days: Floats
    end: int
    per_day: int
    lowest: float = -math.inf
    highest: float = math.inf

    @property
    def whole_days(self) -> int:
        """The days since the first value."""
        known = np.flatnonzero(~np.isnan(self.means))
        return (len(self.means) - int(known[0])) // self.per_day if known.size else 0

    def by_day(self, values: Floats) -> Floats:
        """One of the arrays, with a row for each whole day counted back from the end."""
        return values[len(values) - self.whole_days * self.per_day :].reshape(-1, self.per_day)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The expected path, and how it can be wrong.

    Each row of `errors` is a past forecast's error from the same time of day, newest first and scaled
    to today. `spread` is the usual size of an error, for when there are too few of those.
    """

    mean: Floats
    errors: Floats
    spread: Floats
    lowest: Floats
    highest: Floats
    per_day: int
