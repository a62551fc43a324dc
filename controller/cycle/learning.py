"""Histories and forecasters for a site's uncertain series, and the outlooks made from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from controller.cycle.history import History
from controller.cycle.known import known_means
from controller.network.offers import Moment
from controller.network.outlook import Outlook
from controller.site.calendar import DAY_MS, Floats, Instants, wall_clock_ms
from controller.site.site import Site
from forecasting.forecaster import Forecaster, Naive, fit
from forecasting.past import Forecast
from forecasting.scenarios import sample

Key = tuple[str, str]
Forecasters = dict[Key, Forecaster]


class Learning:
    def __init__(self, site: Site, now_ms: int) -> None:
        self._site = site
        self._histories = {
            (name, field): History(site, getattr(spec, field), measure, now_ms)
            for name, spec in site.devices.items()
            for field, measure in spec.uncertain.items()
        }
        self.forecasters: Forecasters = dict.fromkeys(self._histories, Naive())
        self._fitted_ms = -math.inf
        self._hold_ms = 0

    def record(self, time_ms: int, hold_ms: int, moments: Mapping[str, Moment]) -> None:
        lasts_ms = max(self._hold_ms, self._site.control.max_reading_age_ms)
        for (name, field), history in self._histories.items():
            reading = self._site.devices[name].measures[field].reading
            values = moments[name].values
            history.record(
                time_ms,
                math.nan if f"{reading}_is_bound" in values else values.get(reading, math.nan),
                lasts_ms,
            )
        self._hold_ms = hold_ms

    def refit(self, now_ms: int) -> Callable[[], Forecasters] | None:
        """Once a day, the work of fitting afresh. It is safe to run in a thread; store it in `forecasters`."""
        if abs(now_ms - self._fitted_ms) < DAY_MS:
            return None
        self._fitted_ms = now_ms
        pasts = {key: history.past() for key, history in self._histories.items()}
        return lambda: {key: fit(past, self._site.control.periods) for key, past in pasts.items()}

    def foresight(self, now_ms: int, start_ms: int, states: Mapping[str, Mapping[str, float]]) -> "Horizon":
        """The horizon from `start_ms`, as it looks at `now_ms`."""
        site = self._site
        offsets_ms = site.control.period_ms * np.arange(site.control.periods + 1)
        # A plan made in mid-period borrows the forecasts of the regular periods.
        clock_days = wall_clock_ms(site.period_start_ms(now_ms) + offsets_ms[:-1], site.zone) / DAY_MS
        forecasts = {
            key: self.forecasters[key].forecast(history.past(), history.latest, clock_days)
            for key, history in self._histories.items()
        }
        known = {
            (name, field): known_means(series, start_ms + offsets_ms, now_ms, site.zone)
            for name, spec in site.devices.items()
            for field, series in spec.series.items()
            if (name, field) not in forecasts
        }
        return Horizon(site, start_ms + offsets_ms, known, forecasts, states)


@dataclass(frozen=True, eq=False)
class Horizon:
    """The `Foresight` that policies are given."""

    site: Site
    edges_ms: Instants
    known: Mapping[Key, Floats]
    forecasts: Mapping[Key, Forecast]
    states: Mapping[str, Mapping[str, float]]

    def expected(self) -> Outlook:
        return self._outlook(1, [forecast.mean[None] for forecast in self.forecasts.values()])

    def sampled(self, count: int) -> Outlook:
        control = self.site.control
        # One draw a day, so that consecutive plans differ by what was learnt and not by luck.
        seed = control.seed, abs(int(self.edges_ms[0]) // DAY_MS)
        return self._outlook(count, sample(list(self.forecasts.values()), count, control.errors, seed))

    def _outlook(self, count: int, drawn: list[Floats]) -> Outlook:
        series = {key: np.tile(values, (count, 1)) for key, values in self.known.items()}
        series |= dict(zip(self.forecasts, drawn, strict=True))
        return Outlook(self.edges_ms, np.full(count, 1 / count), series, self.states, rolling=True)
