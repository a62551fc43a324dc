"""Histories and forecasters for a site's uncertain series, and the outlooks made from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.cycle.history import History
from controller.cycle.known import known_means
from controller.cycle.peaks import MONTH_DAYS, PeakGuard, guard_for
from controller.network.offers import Moment
from controller.network.outlook import Outlook
from controller.site.calendar import DAY_MS, Floats, wall_clock_ms
from controller.site.site import Site
from controller.site.specs.stores import StorageSpec
from forecasting.forecaster import Forecaster, Naive, fit
from forecasting.past import Forecast, Past
from forecasting.scenarios import sample

Key = tuple[str, str]


@dataclass(frozen=True)
class Learnt:
    forecasters: Mapping[Key, Forecaster]
    peak_guard: PeakGuard | None = None
    # The start of the period in which it was learnt.
    period_ms: int = 0


class Learning:
    def __init__(self, site: Site, now_ms: int) -> None:
        self._site = site
        self.histories = {
            (name, field): History(site, getattr(spec, field), measure, now_ms)
            for name, spec in site.devices.items()
            for field, measure in spec.uncertain.items()
        }
        self.learnt = Learnt(dict.fromkeys(self.histories, Naive()))
        self._fitted_ms = -math.inf
        self._hold_ms = 0

    def record(self, time_ms: int, hold_ms: int, moments: Mapping[str, Moment]) -> None:
        lasts_ms = max(self._hold_ms, self._site.control.max_reading_age_ms)
        for (name, field), history in self.histories.items():
            reading = self._site.devices[name].measures[field].reading
            values = moments[name].values
            history.record(
                time_ms, math.nan if f"{reading}_is_bound" in values else values.get(reading, math.nan), lasts_ms
            )
        self._hold_ms = hold_ms

    def refit(self, now_ms: int) -> Callable[[], Learnt] | None:
        """Once a day, the work of fitting afresh. It is safe to run in a thread; store it in `learnt`."""
        if abs(now_ms - self._fitted_ms) < DAY_MS:
            return None
        self._fitted_ms = now_ms
        pasts = {key: history.past() for key, history in self.histories.items()}
        periods, period_ms = self._site.control.periods, self._site.period_start_ms(now_ms)
        return lambda: Learnt(
            {key: fit(past, periods) for key, past in pasts.items()}, self._peak_guard(pasts), period_ms
        )

    def _peak_guard(self, pasts: Mapping[Key, Past]) -> PeakGuard | None:
        if not pasts or not self._site.has_demand_charge:
            return None
        per_day = next(iter(pasts.values())).per_day
        loads_kw = [_load_sign(self._site, key) * past.means[-MONTH_DAYS * per_day :] for key, past in pasts.items()]
        stores = [spec for spec in self._site.devices.values() if isinstance(spec, StorageSpec)]
        return guard_for(np.nansum(loads_kw, axis=0), per_day, stores)

    def foresight(self, now_ms: int, start_ms: int, states: Mapping[str, Mapping[str, float]]) -> "Horizon":
        """The horizon from `start_ms`, as it looks at `now_ms`."""
        site = self._site
        offsets_ms = site.control.period_ms * np.arange(site.control.periods + 1)
        # A plan made in mid-period borrows the forecasts of the regular periods.
        clock_days = wall_clock_ms(site.period_start_ms(now_ms) + offsets_ms[:-1], site.zone) / DAY_MS
        forecasts = {
            key: self.learnt.forecasters[key].forecast(history.past(), history.latest, clock_days)
            for key, history in self.histories.items()
        }
        known = {
            (name, field): known_means(series, start_ms + offsets_ms, now_ms, site.zone)
            for name, spec in site.devices.items()
            for field, series in spec.series.items()
            if (name, field) not in forecasts
        }
        peak_kw, reserve_share = 0.0, np.zeros(site.control.periods)
        if guard := self.learnt.peak_guard:
            # A level is held at its period's end, which is the next one's start.
            first = 1 + (site.period_start_ms(now_ms) - self.learnt.period_ms) // site.control.period_ms
            peak_kw, reserve_share = (
                guard.peak_kw,
                guard.reserve_share.take(first + np.arange(site.control.periods), mode="wrap"),
            )
        certain = {key: values[None] for key, values in known.items()}
        return Horizon(
            site, Outlook(start_ms + offsets_ms, np.ones(1), certain, states, True, peak_kw, reserve_share), forecasts
        )


@dataclass(frozen=True, eq=False)
class Horizon:
    """The `Foresight` that policies are given. `known` lacks only the series that are forecast."""

    site: Site
    known: Outlook
    forecasts: Mapping[Key, Forecast]

    def expected(self) -> Outlook:
        return self._outlook(1, [forecast.mean[None] for forecast in self.forecasts.values()])

    def sampled(self, count: int) -> Outlook:
        control = self.site.control
        # One draw a day, so that consecutive plans differ by what was learnt and not by luck.
        seed = control.seed, abs(int(self.known.edges_ms[0]) // DAY_MS)
        signs = [_load_sign(self.site, key) for key in self.forecasts]
        return self._outlook(count, sample(list(self.forecasts.values()), signs, count, control.errors, seed))

    def _outlook(self, count: int, drawn: list[Floats]) -> Outlook:
        series = {key: np.tile(values, (count, 1)) for key, values in self.known.series.items()}
        series |= dict(zip(self.forecasts, drawn, strict=True))
        return replace(self.known, probabilities=np.full(count, 1 / count), series=series)


def _load_sign(site: Site, key: Key) -> float:
    return site.devices[key[0]].measures[key[1]].load_sign
