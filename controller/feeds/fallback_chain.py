"""Asking a market's other sources for what the first one lacks."""

from dataclasses import dataclass
from datetime import timedelta

from controller.feeds.decoding import FeedError
from controller.feeds.merging import covers, layered
from controller.feeds.origin import FeedOrigin
from controller.feeds.poller import Poller
from controller.timeseries.calendar import HOUR_MS, local_time, wall_instant
from controller.timeseries.series import Recorded

# A market's day ends up to an hour or two before the site's, so a day counts as there if it reaches this far.
_EVENING_MS = 20 * HOUR_MS


@dataclass
class _Source:
    title: str
    poller: Poller
    # Whether it has only hourly means, where the first source has quarter hours.
    is_coarser: bool = False
    asked_ms: int = 0

    def is_resting(self, now_ms: int) -> bool:
        return 0 <= now_ms - self.asked_ms < self.poller.asked_to_wait_ms


class FallbackChain:
    """A feed's poller, and behind it those of any other sources of the same prices."""

    def __init__(self, origin: FeedOrigin, sharers: int = 1) -> None:
        self._origin = origin
        others = [sender for sender in origin.market.senders[1:] if not sender.only_past] if origin.market else []
        self._sources = [_Source("", Poller(origin, sharers))]
        wants_quarters = origin.market is not None and not origin.market.senders[0].is_hourly
        self._sources += [
            _Source(sender.title, Poller(origin.through(sender)), wants_quarters and sender.is_hourly)
            for sender in others
        ]
        # The latest prices in full detail, which no hourly mean may replace.
        self._detailed: Recorded | None = None
        # Who gave the latest prices if the first source did not, and what was wrong with that.
        self.stand_in: str | None = None
        self.lack = ""

    def wait_ms(self, succeeded: bool) -> float:
        """Until one of them may be asked again."""
        return min(source.poller.wait_ms(succeeded) for source in self._sources)

    async def fetch(self, now_ms: int) -> Recorded:
        """Raises FeedError, in the first source's words, if none has anything."""
        first, *others = self._sources
        self.stand_in = None
        if not others:
            return await first.poller.fetch(now_ms)
        news, due_ms = None, self._due_ms(now_ms)
        for source in self._sources:
            if source.is_resting(now_ms):
                continue
            source.asked_ms = now_ms
            try:
                more = await source.poller.fetch(now_ms)
            except FeedError as error:
                self.lack = str(error) if source is first else self.lack
                continue
            if source is first:
                self.lack = "it lacks prices that are due"
            elif news is None or covers(more, now_ms, due_ms):
                self.stand_in = source.title
            if source.is_coarser and self._detailed:
                more = layered([self._detailed, more])
            news = layered([news, more]) if news else more
            if not source.is_coarser:
                self._detailed = news
            if covers(news, now_ms, due_ms):
                break
        if news is None:
            raise FeedError(f"{self.lack}. Nothing came from {' or '.join(source.title for source in others)} either")
        return news

    def _due_ms(self, now_ms: int) -> int:
        """How far the prices should reach by now."""
        zone, market = self._origin.zone, self._origin.market
        assert market is not None
        day = local_time(now_ms, zone).date()
        if now_ms >= wall_instant(day, market.published_ms, zone):
            day += timedelta(days=1)
        return wall_instant(day, _EVENING_MS, zone)
