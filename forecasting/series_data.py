"""A forecaster's inputs and output: a series' history, its covariates, and the forecast."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Covariates:
    """What is known of consecutive periods before they come.

    `clock_days` is the local time of each start, in days since 1970. `clear_sky` is the sun's strength
    without cloud, where 1 is full sun. `outside` is someone else's forecast and `outside_width` the
    distance between its 10 % and 90 % quantiles, both NaN where it gave none. So are `irradiance`,
    a forecast on the scale of `clear_sky`, and the air's forecast `temperature_c`. Each row of `sun`
    points at the sun: east, north and up.
    """

    clock_days: Floats
    clear_sky: Floats | None = None
    outside: Floats | None = None
    outside_width: Floats | None = None
    irradiance: Floats | None = None
    temperature_c: Floats | None = None
    sun: Floats | None = None

    def __getitem__(self, periods: slice) -> "Covariates":
        return Covariates(*(None if values is None else values[periods] for values in self._arrays))

    def then(self, later: "Covariates") -> "Covariates":
        pairs = zip(self._arrays, later._arrays, strict=True)
        return Covariates(*(None if a is None or b is None else np.concatenate([a, b]) for a, b in pairs))

    @property
    def dark(self) -> Flags:
        """The periods in which the sun is down. It needs `clear_sky`."""
        assert self.clear_sky is not None
        return self.clear_sky == 0

    @property
    def _arrays(self) -> list[Floats]:
        return list(vars(self).values())


@dataclass(frozen=True, eq=False)
class SeriesHistory:
    """Consecutive periods, oldest first, with NaN where a value is missing.

    `openings` holds the reading at each period's start, which is all that a controller knows of the
    period that it is planning. `end` numbers the period that comes next, on any count that never
    restarts. `weather_driven` marks sun or wind, whose `highest` is a fair guess at their size.
    `covariates` has the weather as it was first forecast, and `lately` that of the last periods as it was last.
    """

    means: Floats
    openings: Floats
    covariates: Covariates
    end: int
    per_day: int
    lowest: float = -math.inf
    highest: float = math.inf
    weather_driven: bool = False
    lately: Covariates | None = None

    @property
    def whole_days(self) -> int:
        """The days since the first value."""
        known = ~np.isnan(self.means)
        return (len(known) - int(known.argmax())) // self.per_day if known.any() else 0

    def last(self, periods: int) -> "SeriesHistory":
        kept = slice(max(len(self.means) - periods, 0), None)
        return replace(self, means=self.means[kept], openings=self.openings[kept], covariates=self.covariates[kept])

    def as_last_forecast(self) -> Covariates:
        """Its covariates, with the weather of `lately` if that reaches back far enough."""
        if self.lately is None or len(self.lately.clock_days) < len(self.means):
            return self.covariates
        lately = self.lately[len(self.lately.clock_days) - len(self.means) :]
        return replace(self.covariates, irradiance=lately.irradiance, temperature_c=lately.temperature_c)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The expected path, and equally likely ways that it could go.

    Row k of `paths` repeats the residuals of the k-th latest day that can serve, the same day for
    every series. `ranks` orders each lead's rows. Row k of `totals` sums that day's surprise over
    the horizon from several times of day, NaN if too much of it is missing; it changes only at a refit.
    """

    mean: Floats
    paths: Floats
    ranks: Floats
    totals: Floats
