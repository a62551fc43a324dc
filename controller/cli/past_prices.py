"""Past prices for a replay, downloaded for each price that names a `source` and no `past`."""

import asyncio
import json
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from controller.cli.downloads import downloads_folder, keep, short_hash
from controller.errors import InputError
from controller.feeds.decoding import FeedError
from controller.feeds.keys import parse_feed
from controller.feeds.merging import covers
from controller.feeds.origin import FeedOrigin
from controller.feeds.past_prices import PAST_COLUMN, PastPrices, download_past
from controller.feeds.sources import price_sources
from controller.fields import Context
from controller.loading import load_site
from controller.site.document import Key
from controller.site.site import Site
from controller.timeseries import units

# Beyond a fortnight the market is another, and the gap is left open.
_COPIED = "14 d"
# The keys that say which prices are meant. With `scale`, any currency will do.
_NAMING = ("source", "zone", "server", "fallback", "scale")
_UNFINISHED_FORMAT = 1
# After a day a source has published more, so an answer that reached the present is out of date.
_UNFINISHED_KEPT_S = 86_400


def load_with_past_prices(path: Path, overrides: Sequence[str]) -> Site:
    site = load_site(path, overrides)
    more = [
        f"{'.'.join(key)}.past={json.dumps(past_keys(keys['source'], str(_kept_file(site, key, keys))))}"
        for key, keys in _sources_without_past(site.document.data["devices"], ("devices",))
        if site.window
    ]
    return load_site(path, [*overrides, *more]) if more else site


def past_keys(source: str, file: str) -> dict[str, str]:
    return {"file": file, "column": PAST_COLUMN, "published": price_sources()[source].published, "copy_days": _COPIED}


def origin_of(keys: dict[str, Any], zone: ZoneInfo, currency: str) -> FeedOrigin:
    """Raises WrongKeyError."""
    naming = {key: keys[key] for key in _NAMING if key in keys}
    origin = parse_feed(naming, units.PRICE, False, Context(Path(), zone, currency=currency)).origin
    assert origin is not None
    return origin


def download_aloud(origin: FeedOrigin, from_ms: int, to_ms: int) -> PastPrices:
    """What has come is kept if it fails or is interrupted, and the next try goes on from there. Raises FeedError."""
    assert origin.market is not None
    first, *others = origin.market.senders
    path = downloads_folder() / f"{_download_name(origin, from_ms, to_ms)}-unfinished.json"
    answers = _earlier_answers(path)
    _say(f"{'Going on with the' if answers else 'Downloading'} past prices from {first.title}.")
    count = len(answers)
    try:
        past = asyncio.run(download_past(origin, from_ms, to_ms, answers, _say))
    except (FeedError, KeyboardInterrupt):
        if len(answers) > count:
            # The download's own failure is the one to report.
            with suppress(InputError):
                keep(path, json.dumps({"format": _UNFINISHED_FORMAT, "answers": answers}), "prices")
                _say("What has come is kept for a day, and the same command goes on from there.")
        raise
    with suppress(OSError):
        path.unlink()
    stand_ins = [one for one in others if one.title in past.givers and one.title != first.title]
    if titles := dict.fromkeys(f"{one.title}, as hourly means" if one.is_hourly else one.title for one in stand_ins):
        _say(f"What it lacked came from {' and '.join(titles)}.")
    return past


def _say(news: str) -> None:
    print(news, file=sys.stderr)


def _download_name(origin: FeedOrigin, from_ms: int, to_ms: int) -> str:
    assert origin.market is not None
    asked = json.dumps([[sender.url for sender in origin.market.senders], [from_ms, to_ms]])
    return f"prices-{origin.market.source}-{short_hash(asked)}"


def _earlier_answers(path: Path) -> dict[str, str]:
    """By address. Empty if the file is missing, old or damaged."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        kept = json.loads(path.read_bytes())
        if kept["format"] == _UNFINISHED_FORMAT and time.time() - path.stat().st_mtime < _UNFINISHED_KEPT_S:
            return {url: body for url, body in kept["answers"].items() if isinstance(body, str)}
    return {}


def _sources_without_past(data: object, key: Key) -> Iterator[tuple[Key, dict[str, Any]]]:
    if isinstance(data, dict):
        if str(data.get("source")) in price_sources() and "zone" in data and "past" not in data:
            yield key, data
        for name, inner in data.items():
            yield from _sources_without_past(inner, (*key, name))


def _kept_file(site: Site, key: Key, keys: dict[str, Any]) -> Path:
    """Prices that cover the window are downloaded once. Those with a gap are asked for again next time."""
    origin = origin_of(keys, site.zone, site.currency)
    assert site.window is not None
    span_ms = site.window.from_ms, site.window.to_ms
    path = downloads_folder() / f"{_download_name(origin, *span_ms)}.csv"
    if path.exists():
        return path
    try:
        past = download_aloud(origin, *span_ms)
    except FeedError as error:
        problem = f"no past prices came: {error}. Try later, or add a file like past: {{file: F, column: C}}"
        raise site.document.error(key, problem) from None
    if not covers(past.prices, *span_ms):
        path = path.with_stem(f"{path.stem}-with-gaps")
    keep(path, past.csv(site.zone), "prices")
    return path
