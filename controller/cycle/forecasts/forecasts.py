"""The cycle's forecasts: what they learn from, and what of it outlives a restart or a change of the clock."""

from collections.abc import Callable, Mapping

from pydantic import TypeAdapter

from controller.cycle.checkpoint import Identity, Saved
from controller.cycle.forecasts.custom import forecaster_for
from controller.cycle.forecasts.history import OpenPeriod, Periods
from controller.cycle.forecasts.horizon import Horizon, Key
from controller.cycle.forecasts.known_series import known_until_ms
from controller.cycle.forecasts.models import Learnt, Models
from controller.cycle.forecasts.weather import WEATHER
from controller.model.offers import Moment
from controller.site.site import Site
from controller.timeseries.issued import Issued
from controller.timeseries.series import Recorded
from forecasting.pv_forecast import RoofFindings

ALL_TIME_MS = 2**53
_OPEN_PERIOD = TypeAdapter(OpenPeriod)


class Forecasts:
    """Ended periods are many, so they are stored apart: see `ended_since` and `recall`. The open one is saved.

    History is kept under any policy, so that a change to one that plans starts well informed.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._custom = forecaster_for(site)
        self._published = [
            series
            for spec in site.devices.values()
            for series in spec.series.values()
            if isinstance(series, Recorded) and series.published_ms is not None
        ]
        given = [spec.outside_forecast(spec.forecast_of[0]) for spec in site.devices.values() if spec.forecast_of]
        given += [site.weather.irradiance, site.weather.temperature_c] if site.weather else []
        self._issued = [series for series in given if isinstance(series, Issued)]
        # The models are made at the first snapshot, since they need the time. Until then the past waits here.
        self._models: Models | None = None
        self._ended: Mapping[Key, Periods] = {}
        self._open: Mapping[Key, OpenPeriod] = {}

    def record(self, time_ms: int, hold_ms: int, moments: Mapping[str, Moment]) -> None:
        if self._models is None:
            self._models = Models(self._site, time_ms, self._custom)
            for key, history in self._models.histories.items():
                if key in self._ended:
                    history.restore(self._ended[key])
                if key in self._open:
                    history.resume(self._open[key], self._site.control.max_reading_age_ms)
            self._ended, self._open = {}, {}
        self._models.record(time_ms, hold_ms, moments)

    def published_until_ms(self, now_ms: int) -> list[int]:
        """How far each series that is published day by day now reaches, and when each forecast was last issued."""
        reaches_ms = [known_until_ms(series, now_ms, self._site.zone) for series in self._published]
        return reaches_ms + [series.last_issued_ms(now_ms) for series in self._issued]

    def refit(self, now_ms: int) -> Callable[[], Learnt] | None:
        return self._models.refit(now_ms) if self._models else None

    def adopt(self, learnt: Learnt) -> None:
        if self._models:
            self._models.learnt = learnt

    @property
    def roofs(self) -> dict[str, RoofFindings]:
        return self._models.learnt.roofs if self._models else {}

    def horizon(self, now_ms: int, start_ms: int, states: Mapping[str, Mapping[str, float]]) -> Horizon:
        assert self._models is not None
        return self._models.foresight(now_ms, start_ms, states)

    def clock_was_set(self) -> None:
        """Begin again at the next snapshot, from as much of the history as then lies in the past."""
        self._ended, self._open, self._models = self.ended_since(-ALL_TIME_MS), {}, None

    def ended_since(self, time_ms: int) -> dict[Key, Periods]:
        if self._models is None:
            return {key: periods.since(time_ms) for key, periods in self._ended.items()}
        return {key: history.ended_since(time_ms) for key, history in self._models.histories.items()}

    def recall(self, history: Mapping[Key, Periods], identities: Mapping[str, Identity]) -> None:
        """Take an earlier run's ended periods. A renamed device has those of its former names too."""
        ended = {key: periods for key, periods in history.items() if key[0] == WEATHER}
        for name, identity in identities.items():
            for known_as in (*(former for former in identity.former_names if former not in identities), name):
                for (device, field), periods in history.items():
                    if device == known_as:
                        earlier = ended.get((name, field))
                        ended[name, field] = earlier.joined(periods) if earlier else periods
        self._ended = ended

    def save(self) -> Saved:
        periods = {key: h.open_period for key, h in self._models.histories.items()} if self._models else self._open
        saved: dict[str, dict[str, list[float]]] = {}
        for (device, field), period in periods.items():
            saved.setdefault(device, {})[field] = list(period)
        return saved

    def restore(self, saved: Saved) -> None:
        self._open = {
            (device, field): _OPEN_PERIOD.validate_python(period)
            for device, fields in saved.items()
            for field, period in fields.items()
        }
