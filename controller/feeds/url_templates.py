"""The parts of a feed's URL that are filled in for each request."""

import re
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

from controller.timeseries.calendar import local_time, wall_instant


def fill(text: str, parts: dict[str, str]) -> str:
    """A secret's `${NAME}` is left alone."""
    return re.sub(r"(?<!\$)\{(\w+)\}", lambda match: parts.get(match[1], match[0]), text)


def has_part(url: str, name: str) -> bool:
    return fill(url, {name: ""}) != url


def dated(url: str, from_ms: int, to_ms: int) -> str:
    """Fill in the span that a URL asks for."""
    parts: dict[str, str] = {}
    for end, time_ms in (("from", from_ms), ("to", to_ms)):
        moment = datetime.fromtimestamp(time_ms / 1000, UTC)
        parts |= {f"{end}_ms": str(time_ms), f"{end}_date": f"{moment:%Y-%m-%d}", f"{end}_time": f"{moment:%FT%TZ}"}
    return fill(url, parts)


def is_dated(url: str) -> bool:
    """Whether it can ask for any time but the present."""
    return dated(url, 0, 0) != url or has_part(url, "day") or has_part(url, "stamp")


def with_query(url: str, query: str | None) -> str:
    """Add `query`, unless the URL has one of its keys already."""
    own = urlsplit(url).query
    if not query or dict(parse_qsl(query)).keys() & dict(parse_qsl(own)).keys():
        return url
    return f"{url}&{query}" if own else f"{url.removesuffix('?')}?{query}"


def daily(url: str, from_ms: int, to_ms: int, zone: ZoneInfo) -> dict[str, int]:
    """The address of each of that zone's days in the span, and when the day starts."""
    first, last = (local_time(time_ms, zone).date() for time_ms in (from_ms, to_ms - 1))
    days = (first + timedelta(days=count) for count in range((last - first).days + 1))
    return {fill(url, {"day": day.isoformat()}): wall_instant(day, 0, zone) for day in days}
