"""A market's earlier prices, for a backtest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from controller.feeds.decoding import FeedError
from controller.feeds.merging import covers, layered
from controller.feeds.origin import FeedOrigin, Sender
from controller.feeds.paced_requests import PacedRequests
from controller.feeds.poller import NoValuesError, Poller, RefusedError
from controller.timeseries.calendar import DAY_MS, HOUR_MS, iso
from controller.timeseries.series import Recorded

PAST_COLUMN = "price_per_kwh"


@dataclass(frozen=True)
class PastPrices:
    """Per kWh, before the site's `scale`, fees and tax."""

    prices: Recorded
    # The titles of the sources that gave some of them.
    givers: list[str]

    def csv(self, zone: ZoneInfo) -> str:
        rows = zip(self.prices.knots_ms.tolist(), self.prices.values.tolist(), strict=False)
        lines = (f"{iso(at_ms, zone)},{'' if np.isnan(value) else f'{value:.6f}'}\n" for at_ms, value in rows)
        return f"time,{PAST_COLUMN}\n" + "".join(lines)


class _Archive:
    """One sender, asked from the newest weeks to the oldest until it fails or refuses."""

    def __init__(self, sender: Sender, poller: Poller) -> None:
        self.title, self._terms, self._poller = sender.title, sender.past, poller
        self.limit = None if poller.has_past else "it keeps no past prices"
        self.failure: FeedError | None = None

    async def filled(self, whole: Recorded | None, from_ms: int, to_ms: int) -> Recorded | None:
        """`whole`, with what this sender has of the spans that lack prices."""
        first_ms, last_ms = _with_spare_days(from_ms, to_ms)
        if self._terms.since:
            from_ms = max(from_ms, (self._terms.since - date(1970, 1, 1)).days * DAY_MS)
        for end_ms in range(last_ms, first_ms, -self._terms.span_ms):
            start_ms = max(end_ms - self._terms.span_ms, first_ms)
            needed_ms = max(start_ms, from_ms), min(end_ms, to_ms)
            if needed_ms[0] >= needed_ms[1] or covers(whole, *needed_ms):
                continue
            if part := await self._span(start_ms, end_ms):
                whole = layered([whole, part]) if whole else part
        return whole

    async def _span(self, from_ms: int, to_ms: int) -> Recorded | None:
        if self.limit or self.failure:
            return None
        try:
            return await self._poller.fetch_span(from_ms, to_ms, from_ms)
        except NoValuesError:
            pass
        except RefusedError:
            self.limit = "it gives none that old without a key"
        except FeedError as error:
            self.failure = error
        return None


async def download_past(
    origin: FeedOrigin,
    from_ms: int,
    to_ms: int,
    answers: dict[str, str] | None = None,
    say: Callable[[str], None] = lambda news: None,
) -> PastPrices:
    """What the first source lacks comes from the next, and what all lack is a gap. Raises FeedError.

    Each answer is added to `answers`, from which a second try goes on. `say` is told of each long wait.
    """
    assert origin.market is not None
    bare = FeedOrigin((), origin.request, origin.layouts, origin.dimension, None, origin.zone, 1.0, 0.0, 0.0, None)
    archives, whole, givers = [], None, []
    for sender in origin.market.senders:
        requests = PacedRequests(sender, {} if answers is None else answers, say)
        archives.append(archive := _Archive(sender, Poller(bare.through(sender), download=requests.download)))
        if (more := await archive.filled(whole, from_ms, to_ms)) is not whole:
            whole = more
            givers.append(sender.title)
    first = archives[0]
    failure = next((one.failure for one in archives if one.failure and one.title == first.title), None)
    # Only what a source does not have is a gap. What it failed to give, it may give later.
    if failure and not covers(whole, from_ms, to_ms):
        raise failure
    if whole is None or np.isnan((prices := _in_rows(whole, *_with_spare_days(from_ms, to_ms))).values).all():
        raise FeedError(first.limit or "it has none for that zone and time")
    return PastPrices(prices, list(dict.fromkeys(givers)))


def _with_spare_days(from_ms: int, to_ms: int) -> tuple[int, int]:
    """A day to spare at each end covers any zone's midnight, and the last plan's horizon."""
    return (from_ms // DAY_MS - 1) * DAY_MS, (to_ms // DAY_MS + 2) * DAY_MS


def _in_rows(prices: Recorded, from_ms: int, to_ms: int) -> Recorded:
    """Within the span, and with a row at least each hour: a file's reader takes a longer one for a gap."""
    from_ms, to_ms = max(from_ms, int(prices.knots_ms[0])), min(to_ms, int(prices.knots_ms[-1]))
    knots_ms = np.union1d(np.clip(prices.knots_ms, from_ms, to_ms), np.arange(from_ms, to_ms, HOUR_MS))
    return replace(prices, knots_ms=knots_ms, values=prices.values_at(knots_ms[:-1]))
