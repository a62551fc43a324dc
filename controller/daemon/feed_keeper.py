"""The daemon's feeds: taken in only while the clock can be believed, and kept across restarts and reloads."""

import asyncio
import logging
import math
import time

from controller import limits
from controller.cycle.snapshot import Fault, FaultKind
from controller.daemon.state.recorder import Recorder
from controller.daemon.weather import WeatherWatch
from controller.feeds.files import FileFeeds
from controller.feeds.updates import Feeds
from controller.realtime.clocks import Beat, Clock
from controller.realtime.former_names import FormerNames
from controller.realtime.rate_limit import RateLimit
from controller.site.site import Site
from controller.timeseries.calendar import MINUTE_MS

log = logging.getLogger(__name__)

# Decoding holds up the cycle, so a feed that is sent without pause is read only this often.
_BURST = 10
_EVERY_MS = 1000
# Time for a retained message or a first request, before a feed that has no value counts as a fault.
_PATIENCE_MS = MINUTE_MS


class FeedKeeper:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        recorder: Recorder | None,
        former: FormerNames,
        earlier: Feeds | None = None,
        earlier_weather: WeatherWatch | None = None,
    ) -> None:
        """It goes on from the `earlier` feeds, or else from the state file, before the recorder's first write."""
        self.faults: tuple[Fault, ...] = ()
        self._clock, self._recorder = clock, recorder
        self._decodings = RateLimit(_BURST, _EVERY_MS)
        self._polling: asyncio.Task[None] | None = None
        self._feeds, self._files = Feeds(site), FileFeeds(site)
        self._weather = WeatherWatch(site.weather, clock, recorder, earlier_weather)
        self._sources = set(self._feeds.subscriptions)
        # The latest message from each source, until the cycle takes it.
        self._waiting: dict[str, bytes] = {}
        self._since_ms = math.inf
        for name in self._feeds.series:
            device, _, key = name.rpartition(".")
            forms = (self._stored_form(f"{known_as}.{key}", earlier) for known_as in (device, *former.get(device, ())))
            if stored := next(filter(None, forms), None):
                self._feeds.restore(name, stored)
        self._revisions = self._present_revisions()

    def _stored_form(self, name: str, earlier: Feeds | None) -> str | None:
        if earlier:
            return earlier.stored_form(name) if name in earlier.received_ms else None
        return self._recorder.database.fact(f"feed/{name}", str) if self._recorder else None

    def for_site(self, site: Site, former: FormerNames) -> "FeedKeeper":
        return FeedKeeper(site, self._clock, self._recorder, former, self._feeds, self._weather)

    def stop(self) -> None:
        """Request nothing until the next `update`."""
        self._weather.stop()
        if self._polling:
            self._polling.cancel()
            self._polling = None

    def offer(self, source: str, payload: bytes) -> None:
        if source in self._sources and payload:
            self._waiting[source] = payload[: limits.FEED_BYTES + 1]
            self._clock.hurry()

    def update(self, beat: Beat) -> bool:
        """Call it for each beat whose time is believed. True if a feed has changed since the last."""
        feeds = self._feeds
        of_files = tuple(Fault(FaultKind.FEED, message, name) for name, message in self._files.silent(beat.time_ms))
        has_new_weather = self._weather.update(beat.time_ms)
        of_files += self._weather.faults
        if not feeds.series:
            self.faults = of_files
            return has_new_weather
        # What a URL says of today is of no use on the day that a plant replays.
        if self._polling is None and not self._clock.lock_step:
            self._polling = asyncio.create_task(self._poll())
        while self._waiting and self._decodings.take(time.monotonic() * 1000):
            source = next(iter(self._waiting))
            for name in feeds.take(source, self._waiting.pop(source), beat.time_ms):
                self._keep(name)
        self._since_ms = min(self._since_ms, beat.steady_ms)
        self.faults = of_files + tuple(filter(None, (self._fault(name, beat) for name in feeds.series)))
        before, self._revisions = self._revisions, self._present_revisions()
        return has_new_weather or before != self._revisions

    def _present_revisions(self) -> list[int]:
        return [feed.revision for feed in self._feeds.series.values()]

    async def _poll(self) -> None:
        try:
            await self._feeds.poll(self._clock.time_ms, self._keep)
        except Exception:
            # Control goes on with what has come, and the feeds' running out shows as a fault.
            log.exception("Polling the feeds failed, and stops until the next reload")

    def _keep(self, name: str) -> None:
        if self._recorder:
            self._recorder.facts[f"feed/{name}"] = self._feeds.stored_form(name)
        self._clock.hurry()

    def _fault(self, name: str, beat: Beat) -> Fault | None:
        feed, device = self._feeds.series[name], name.rpartition(".")[0]
        if trouble := self._feeds.troubles.get(name):
            return Fault(FaultKind.FEED, f"{name}: {feed.source} was of no use: {trouble}", device)
        if feed.knots_ms[-1] <= beat.time_ms and beat.steady_ms - self._since_ms > _PATIENCE_MS:
            return Fault(FaultKind.FEED, f"{name}: {feed.source} says nothing of the present", device)
        return None
