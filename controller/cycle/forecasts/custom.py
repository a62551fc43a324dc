"""Forecasters from other packages, for the measured series: loads, sun, wind and temperatures."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.errors import PlanError
from controller.plugins import Plugins
from controller.site.control import BUILT_IN
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, Floats
from forecasting.forecaster import Forecaster, fit
from forecasting.scenarios import TOTALS_A_DAY
from forecasting.series_data import Covariates, Forecast, SeriesHistory

LocalTimes = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False)
class Observations:
    """One series up to now: the mean of each ended period since its first value, with NaN for a gap."""

    # Such as `house.power_kw`.
    series: str
    # Each period's start on the site's wall clock.
    times: LocalTimes
    values: Floats
    # The reading now, or NaN.
    latest: float
    periods_per_day: int


class CustomForecaster(ABC):
    """Subclassing with a `name` adds a forecaster. Each series gets a new instance every day."""

    name: ClassVar[str]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" in vars(cls):
            _FORECASTERS.register(cls.name, cls)

    def fit(self, past: Observations) -> None:
        """Called once, before any `forecast`. It runs beside the control loop, so slow work belongs here."""
        return

    @abstractmethod
    def forecast(self, past: Observations, times: LocalTimes) -> ArrayLike | None:
        """A value for each of `times`, or equally likely rows of them. None leaves it to the built-in forecaster."""


_FORECASTERS = Plugins[CustomForecaster]("forecaster", "gridhelm.forecasters")


def forecaster_named(name: str) -> type[CustomForecaster] | None:
    """None for the built-in one. Raises ValueError with the remedy."""
    return None if name == BUILT_IN else _FORECASTERS.find(name, (BUILT_IN,))


def forecaster_for(site: Site) -> type[CustomForecaster] | None:
    """Raises InputError."""
    try:
        return forecaster_named(site.control.forecaster)
    except ValueError as error:
        raise site.document.error(("control", "forecaster"), str(error)) from None


class FittedCustomForecaster:
    """A `CustomForecaster` that has been fitted to one series. If that failed, so does every forecast."""

    def __init__(self, kind: type[CustomForecaster], series: str, past: SeriesHistory, leads: int) -> None:
        self._name, self._series = kind.name, series
        self._built_in: Forecaster = fit(past, leads)
        self._failure = ""
        try:
            with _FORECASTERS.failing_the_plan(kind.name):
                self._custom = kind()
                self._custom.fit(self._observations(past, np.nan))
        except PlanError as error:
            self._failure = str(error)

    def forecast(self, past: SeriesHistory, opening: float, ahead: Covariates) -> Forecast:
        """Raises PlanError."""
        if self._failure:
            raise PlanError(self._failure)
        times = _local_times(ahead.clock_days)
        with _FORECASTERS.failing_the_plan(self._name):
            answer = self._custom.forecast(self._observations(past, opening), times)
            paths = None if answer is None else self._checked(answer, len(times))
        if paths is None:
            return self._built_in.forecast(past, opening, ahead)
        paths = np.clip(paths, past.lowest, past.highest)
        return Forecast(paths.mean(axis=0), paths, ranks=paths, totals=np.empty((0, TOTALS_A_DAY)))

    def _checked(self, answer: ArrayLike, leads: int) -> Floats:
        paths = np.array(answer, float, ndmin=2)
        if paths.shape[1:] != (leads,) or not paths.size or not np.isfinite(paths).all():
            raise PlanError(f"{self._series} needs a finite value for each of the {leads} periods, or rows of those")
        return paths

    def _observations(self, past: SeriesHistory, latest: float) -> Observations:
        """Of copies: through a slice, a plugin could change the history, or reach the rest of a scored file."""
        known = ~np.isnan(past.means)
        first = int(known.argmax()) if known.any() else len(known)
        times = _local_times(past.covariates.clock_days[first:])
        return Observations(self._series, times, past.means[first:].copy(), float(latest), past.per_day)


def _local_times(clock_days: Floats) -> LocalTimes:
    return np.round(clock_days * DAY_MS).astype(np.int64).astype("datetime64[ms]")
