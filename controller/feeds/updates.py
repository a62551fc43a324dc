"""A site's feeds, kept up to date from MQTT messages and URLs."""

import asyncio
import logging
import time
from collections.abc import Callable

from controller.feeds import content
from controller.feeds.decoding import FeedError, decode, parse_message
from controller.feeds.fallback_chain import FallbackChain
from controller.feeds.feed import Feed
from controller.feeds.origin import FeedOrigin
from controller.feeds.quotas import sharers
from controller.fields import site_key
from controller.site.site import Site
from controller.timeseries.series import Recorded

log = logging.getLogger(__name__)

# How soon a waiting request notices that the clock has been set.
_GLANCE_S = 1.0


class Feeds:
    """Each feed is named `device.key`. Times are the wall clock's, or the plant's when that is followed."""

    def __init__(self, site: Site) -> None:
        self.series = {
            f"{name}.{site_key(field)}": series
            for name, spec in site.devices.items()
            for field, series in spec
            if isinstance(series, Feed)
        }
        self._origins: dict[str, FeedOrigin] = {name: feed.origin for name, feed in self.series.items() if feed.origin}
        self._pollers = {
            name: FallbackChain(self._origins[name], count) for name, count in sharers(self._origins).items()
        }
        # When each last arrived in good order, and why the latest attempt failed if it did.
        self.received_ms: dict[str, int] = {}
        self.troubles: dict[str, str] = {}

    @property
    def subscriptions(self) -> list[str]:
        return list(dict.fromkeys(topic for origin in self._origins.values() for topic in origin.topics))

    @property
    def polled(self) -> list[str]:
        return list(self._pollers)

    def stand_in(self, name: str) -> str | None:
        """The second source that a feed's latest prices came from, if they did."""
        return self._pollers[name].stand_in if name in self._pollers else None

    def take(self, topic: str, payload: bytes, now_ms: int) -> list[str]:
        """Take a message, retained or not, since its slots are dated. Gives the feeds that it changed."""
        changed = []
        for name, origin in self._origins.items():
            # An empty message only clears what was retained.
            if topic in origin.topics and payload:
                try:
                    if (news := decode([parse_message(payload)], origin)) and self._accept(name, news, now_ms):
                        changed.append(name)
                except FeedError as error:
                    self.troubles[name] = str(error)
        return changed

    async def fetch(self, name: str, now_ms: int) -> bool:
        """Request one feed once, and say whether a good answer came."""
        chain, before = self._pollers[name], self.stand_in(name)
        try:
            self._accept(name, await chain.fetch(now_ms), now_ms)
        except FeedError as error:
            self.troubles[name] = str(error)
        if chain.stand_in and chain.stand_in != before:
            log.warning("%s: %s stands in for %s: %s", name, chain.stand_in, self.series[name].source, chain.lack)
        return name not in self.troubles

    async def poll(self, clock_ms: Callable[[], int], on_received: Callable[[str], None]) -> None:
        """Keep every URL feed fresh until cancelled. `on_received` is told of each good answer."""

        async def keep_fresh(name: str) -> None:
            poller = self._pollers[name]
            # A restart, or a loop of them, does not spend the sender's quota again.
            if name in self.received_ms and (age_ms := clock_ms() - self.received_ms[name]) >= 0:
                await _wait(poller.wait_ms(True) - age_ms, clock_ms, clock_ms())
            while True:
                asked_ms, asked_s = clock_ms(), time.monotonic()
                if succeeded := await self.fetch(name, asked_ms):
                    on_received(name)
                # The clock may have been set while the request was under way.
                await _wait(poller.wait_ms(succeeded), clock_ms, asked_ms + 1000 * (time.monotonic() - asked_s))

        async with asyncio.TaskGroup() as group:
            for name in self._pollers:
                group.create_task(keep_fresh(name))

    def _accept(self, name: str, news: Recorded, now_ms: int) -> bool:
        changed = content.update(self.series[name], news, now_ms)
        self.received_ms[name] = now_ms
        self.troubles.pop(name, None)
        return changed

    def stored_form(self, name: str) -> str:
        """The last good content of a feed that has arrived, as JSON."""
        return content.to_json(self.series[name], self.received_ms[name])

    def restore(self, name: str, stored: str) -> None:
        """Take back a `stored_form`. One that no longer fits the site file is passed over."""
        if name in self.series:
            try:
                self.received_ms[name] = content.restore(self.series[name], stored)
            except FeedError as error:
                log.warning("%s: the stored feed is not used, because %s", name, error)


async def _wait(wait_ms: float, clock_ms: Callable[[], int], from_ms: float) -> None:
    """Until that long has passed by either clock.

    The wall clock leaps when a time service sets it or the machine wakes, and what the feed holds is then that much
    older. Only the steady clock goes on when the other is set back.
    """
    end_s = time.monotonic() + wait_ms / 1000
    while True:
        left_s = min(end_s - time.monotonic(), (from_ms + wait_ms - clock_ms()) / 1000)
        if left_s <= 0:
            return
        await asyncio.sleep(min(left_s, _GLANCE_S))
