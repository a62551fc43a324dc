"""The daemon's weather: kept fresh from Open-Meteo, and kept across restarts and reloads."""

import asyncio
import logging
import math
from dataclasses import dataclass

from controller.cycle.snapshot import Fault, FaultKind
from controller.daemon.state.recorder import Recorder
from controller.feeds.decoding import FeedError
from controller.feeds.open_meteo import NO_HOURS, LimitedError, ReceivedWeather, as_series, fetch_forecast, fetch_past
from controller.realtime.clocks import Clock
from controller.site.weather import OpenMeteo, Weather
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS
from controller.timeseries.series import Recorded

log = logging.getLogger(__name__)

# The quickest of its models runs hourly. That is 24 of the 10,000 calls that a day allows.
_EVERY_MS = HOUR_MS
# After a failure the wait doubles from this, up to the usual.
_FIRST_RETRY_MS = 2 * MINUTE_MS
# A forecast of this age is about as good as a new one, so until then a failure troubles nobody.
_PATIENCE_MS = 6 * HOUR_MS
# A roof is learnt from a year.
_PAST_DAYS = 365
# The past is a large request and is not urgent, so after a failure it is left for this long.
_PAST_RETRY_MS = 6 * HOUR_MS
# State files keep these names.
_LATEST, _PAST = "weather/latest", "weather/past"


@dataclass
class _Attempt:
    """When something was last asked for, how long to leave it, and why that failed if it did."""

    at_ms: float = -math.inf
    wait_ms: float = 0.0
    trouble: str = ""

    def is_due(self, now_ms: int) -> bool:
        """A clock that was set back must not put it off."""
        return abs(now_ms - self.at_ms) >= self.wait_ms


class WeatherWatch:
    def __init__(
        self, weather: Weather | None, clock: Clock, recorder: Recorder | None, earlier: "WeatherWatch | None" = None
    ) -> None:
        """It goes on from the `earlier` one, or else from the state file, before the recorder's first write."""
        self.faults: tuple[Fault, ...] = ()
        self._weather, self._clock, self._recorder = weather, clock, recorder
        self._service = weather.service if weather else None
        self._asking: asyncio.Task[None] | None = None
        self._received: dict[str, ReceivedWeather] = {}
        self._attempts = {_LATEST: _Attempt(), _PAST: _Attempt()}
        self._has_news = False
        if self._service is None:
            return
        if earlier and earlier._service == self._service:
            self._received, self._attempts = earlier._received, earlier._attempts
        elif recorder and not earlier:
            stored = {
                key: ReceivedWeather.restored(recorder.database.fact(key, str), self._service) for key in self._attempts
            }
            self._received = {key: received for key, received in stored.items() if received}
            # A restart, or a loop of them, does not ask again.
            if latest := self._received.get(_LATEST):
                self._attempts[_LATEST] = _Attempt(latest.at_ms, _EVERY_MS)
        self._hand_over()

    def stop(self) -> None:
        if self._asking:
            self._asking.cancel()
            self._asking = None

    def update(self, now_ms: int) -> bool:
        """Call it for each beat whose time is believed. True if the weather has changed since the last."""
        self.faults = tuple(Fault(FaultKind.FEED, f"weather: {trouble}") for trouble in self._troubles(now_ms))
        # What the service says of today is of no use on the day that a plant replays.
        is_free = not self._clock.lock_step and (self._asking is None or self._asking.done())
        if self._service and is_free and (key := self._due(now_ms)):
            self._asking = asyncio.create_task(self._ask(self._service, key, now_ms))
        has_news, self._has_news = self._has_news, False
        return has_news

    def _due(self, now_ms: int) -> str | None:
        if self._attempts[_LATEST].is_due(now_ms):
            return _LATEST
        wants_past = _PAST not in self._received and not self._attempts[_LATEST].trouble
        return _PAST if wants_past and self._attempts[_PAST].is_due(now_ms) else None

    async def _ask(self, service: OpenMeteo, key: str, now_ms: int) -> None:
        last = self._attempts[key]
        retry_ms = min(2 * last.wait_ms, _EVERY_MS) if last.trouble else _FIRST_RETRY_MS
        # Whatever ends this request, a reload included, the next one waits.
        attempt = self._attempts[key] = _Attempt(now_ms, retry_ms if key == _LATEST else _PAST_RETRY_MS, last.trouble)
        try:
            if key == _LATEST:
                hours = await fetch_forecast(service, now_ms)
            else:
                hours = await fetch_past(service, now_ms - _PAST_DAYS * DAY_MS, now_ms, days_back=1)
        except FeedError as error:
            attempt.trouble = str(error)
            if isinstance(error, LimitedError):
                attempt.wait_ms = max(attempt.wait_ms, error.wait_ms or _EVERY_MS)
            if key == _PAST:
                log.warning("No past weather came, so for now roofs are learnt only from today on: %s", error)
            return
        self._attempts[key], self._received[key] = _Attempt(now_ms, _EVERY_MS), ReceivedWeather(hours, now_ms)
        if self._recorder:
            self._recorder.facts[key] = self._received[key].stored_form(service)
        self._hand_over()
        self._has_news = True
        self._clock.hurry()

    def _hand_over(self) -> None:
        assert self._weather is not None
        page_history, latest = (self._received.get(key, ReceivedWeather(NO_HOURS, 0)) for key in (_PAST, _LATEST))
        self._weather.irradiance, self._weather.temperature_c = as_series(
            page_history.hours, latest.hours, latest.at_ms
        )
        self._weather.has_past = _PAST in self._received

    def _troubles(self, now_ms: int) -> list[str]:
        if self._weather is None:
            return []
        if self._service is None:
            files = [
                one for one in (self._weather.irradiance, self._weather.temperature_c) if isinstance(one, Recorded)
            ]
            ended = [one.source for one in files if one.knots_ms[-1] <= now_ms]
            return [f"{source} says nothing of the present. Renew it, and reload" for source in ended[:1]]
        trouble, latest = self._attempts[_LATEST].trouble, self._received.get(_LATEST)
        if not trouble or (latest and now_ms - latest.at_ms < _PATIENCE_MS):
            return []
        has_some = latest and now_ms < latest.hours.stamps_ms[-1]
        meanwhile = "Its last forecast is in use" if has_some else "Forecasts rest on the site's own past"
        return [f"{OpenMeteo.title} was of no use: {trouble}. {meanwhile}"]
