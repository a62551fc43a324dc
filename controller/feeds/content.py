"""What a feed holds: how news is merged into it, and its stored form."""

import hashlib
import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from controller import limits
from controller.feeds.decoding import FeedError
from controller.feeds.feed import Feed
from controller.timeseries.calendar import DAY_MS, Instants
from controller.timeseries.series import Recorded, Series

# A price that is not yet known is estimated from the last week, and a spare week bridges an outage.
KEPT_MS = 14 * DAY_MS
# Past any horizon. Slots beyond it come from a wrong clock or a wrong unit of time.
_AHEAD_MS = 31 * DAY_MS
_FORMAT = 1


def update(feed: Feed, news: Recorded, now_ms: int) -> bool:
    """Lay `news` over what the feed holds, and say whether that changed anything. Raises FeedError."""
    # Cutting at whole days keeps the ends still, so that the same news is no change.
    today_ms = now_ms - now_ms % DAY_MS
    knots_ms = np.unique(np.clip(news.knots_ms, today_ms - KEPT_MS, today_ms + _AHEAD_MS))
    fresh = news.values_at(knots_ms[:-1])
    if np.isnan(fresh).all():
        raise FeedError("its times are all weeks away from now. Check the sender and this machine's clock")
    knots_ms = np.union1d(knots_ms, feed.knots_ms[feed.knots_ms >= today_ms - KEPT_MS])
    knots_ms = knots_ms[-2 * limits.FEED_SLOTS :]
    merged = _laid_over(news, feed, knots_ms, news.spacing_ms)
    assert merged is not None
    known = np.flatnonzero(~np.isnan(merged.values))
    knots_ms = knots_ms[known[0] : known[-1] + 2]
    # Old quantiles do not describe a new value.
    renewed = ~np.isnan(news.values_at(knots_ms[:-1]))
    low, high = (
        _laid_over(new, old, knots_ms, news.spacing_ms, renewed)
        for new, old in ((news.low, feed.low), (news.high, feed.high))
    )
    merged = replace(merged, knots_ms=knots_ms, values=merged.values[known[0] : known[-1] + 1], low=low, high=high)
    pairs = ((merged, feed), (low, feed.low), (high, feed.high))
    if feed.revision and all(np.array_equal(_at(a, knots_ms), _at(b, knots_ms), equal_nan=True) for a, b in pairs):
        return False
    feed.replace_content(merged)
    return True


def _at(series: Series | None, knots_ms: Instants) -> Any:
    return series.values_at(knots_ms[:-1]) if isinstance(series, Recorded) else np.full(len(knots_ms) - 1, np.nan)


def _laid_over(
    new: Series | None, old: Series | None, knots_ms: Instants, spacing_ms: int, renewed: Any = None
) -> Recorded | None:
    above = _at(new, knots_ms)
    values = np.where(~np.isnan(above) if renewed is None else renewed, above, _at(old, knots_ms))
    return None if np.isnan(values).all() else Recorded("", knots_ms, values, spacing_ms)


def _fingerprint(feed: Feed) -> str:
    """What was stored under other settings, such as another fee or bidding zone, is not this feed's."""
    origin = feed.origin
    assert origin is not None
    source = (origin.request.url, origin.request.body) if origin.request else origin.topics
    layouts = [layout.model_dump(include={"path", "value", "unit"}) for layout in origin.layouts]
    settings = [source, layouts, origin.unit, origin.scale, origin.added, origin.tax]
    return hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:16]


def to_json(feed: Feed, received_ms: int) -> str:
    parts = {"values": feed, "low": feed.low, "high": feed.high}
    listed = {
        key: [None if math.isnan(value) else value for value in _at(series, feed.knots_ms).tolist()]
        for key, series in parts.items()
        if series is not None
    }
    heading = {"format": _FORMAT, "settings": _fingerprint(feed), "received_ms": received_ms}
    return json.dumps(heading | {"spacing_ms": feed.spacing_ms, "knots_ms": feed.knots_ms.tolist()} | listed)


def restore(feed: Feed, text: str) -> int:
    """Take back what `to_json` gave, and say when it was received. Raises FeedError, and then changes nothing."""
    try:
        stored = json.loads(text)
        if stored["format"] != _FORMAT:
            raise FeedError(f"it was stored in another format than {_FORMAT}")
        if stored["settings"] != _fingerprint(feed):
            raise FeedError("it was stored under other settings")
        knots_ms, spacing_ms = np.array(stored["knots_ms"], np.int64), int(stored["spacing_ms"])
        parts = {
            key: Recorded("", knots_ms, np.array(stored[key], np.float64), spacing_ms)
            for key in ("values", "low", "high")
            if key in stored
        }
        sound = all(
            part.values.shape == (len(knots_ms) - 1,) and not np.isinf(part.values).any() for part in parts.values()
        )
        if not sound or knots_ms.ndim != 1 or (np.diff(knots_ms) <= 0).any() or np.isnan(parts["values"].values).all():
            raise FeedError("what was stored is damaged")
        received_ms = int(stored["received_ms"])
    except FeedError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise FeedError("what was stored is damaged") from None
    feed.replace_content(replace(parts["values"], low=parts.get("low"), high=parts.get("high")))
    return received_ms
