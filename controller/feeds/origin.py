"""Where a feed comes from, and how its messages are laid out."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import yaml
from pydantic import AfterValidator, Field

from controller.examples import CONFIG
from controller.fields import Duration, Settings, Texts
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name[:40]!r} is not a time zone. Write it like Europe/Berlin") from None
    return name


class Layout(Settings):
    """`path` leads to lists of slots, and the keys after it into each slot.

    Without `time` and `value` it leads to an object of times and values.
    """

    path: Texts = ("",)
    time: str | None = None
    value: str | None = None
    end: str | None = None
    length: str | None = None
    low: str | None = None
    high: str | None = None
    # `time` and `value` lead to two lists of one length.
    parallel: bool = False
    stamps: Literal["start", "middle", "end"] = "start"
    # Where a time has a slot for each value of a key, such as a way to pay: the value to go by.
    prefer: dict[str, str] = Field(default_factory=dict)
    unit: str | None = None
    # Options of the sender that `unit` is only right for, where the message shows them.
    unit_assumes: dict[str, str] = Field(default_factory=dict)
    timezone_path: str | None = None
    timezone: Annotated[str, AfterValidator(_check_zone)] | None = None
    next: str | None = None
    # Added to a URL that has none of its keys.
    query: str | None = None
    # The address of a list of the times that `{stamp}` may be, and the path to that list.
    index: str | None = None
    index_path: str = ""
    # The sender's rate limit.
    min_gap_ms: Duration = 0
    body: str | None = None


@dataclass(frozen=True)
class Request:
    """As the site file writes it: secrets are named here, and only looked up for each request."""

    url: str
    headers: tuple[tuple[str, str], ...]
    body: str | None
    every_ms: int
    min_gap_ms: int
    timeout_ms: int
    folder: Path


class PastTerms(Settings):
    """How a source is asked for past prices."""

    # What one request, or one run of daily or weekly files, covers. Four weeks of half hours fit one page of the
    # sender that pages. An answer must stay within the limits on a feed's bytes and slots.
    span_ms: Duration = 28 * DAY_MS
    # The usual limit is two requests a second.
    pause_ms: Duration = 600
    # It has no prices before this day, in UTC.
    since: date | None = None


@dataclass(frozen=True)
class Sender:
    """One place to ask for a market's prices. `factor` brings them to the tax that the first one's include."""

    title: str
    url: str
    layouts: tuple[Layout, ...]
    factor: float
    only_past: bool
    past: PastTerms
    # Whether it gives only each hour's mean, where the market has quarter hours.
    is_hourly: bool


@dataclass(frozen=True)
class Market:
    """One zone's prices in one currency, and who gives them: first the source that the site file names."""

    source: str
    zone: str
    currency: str
    published_ms: int
    senders: tuple[Sender, ...]


@dataclass(frozen=True)
class FeedOrigin:
    """A value is (what was sent x `scale` + `added`) x (1 + `tax`), in the units used inside."""

    topics: tuple[str, ...]
    request: Request | None
    layouts: tuple[Layout, ...]
    dimension: units.Dimension
    unit: str | None
    zone: ZoneInfo
    scale: float
    added: float
    tax: float
    usual: float | None
    market: Market | None = field(default=None, kw_only=True)

    def through(self, sender: Sender) -> "FeedOrigin":
        """The same prices, with the same fees and tax, from one of the market's senders."""
        assert self.request is not None
        request = replace(self.request, url=sender.url)
        layouts = self.layouts if sender.url == self.request.url else sender.layouts
        return replace(self, request=request, layouts=layouts, scale=self.scale * sender.factor)


@cache
def named_shapes() -> dict[str, tuple[Layout, ...]]:
    shapes = yaml.safe_load((CONFIG / "feed-shapes.yaml").read_bytes())["shapes"]
    return {name: tuple(map(Layout.model_validate, layouts)) for name, layouts in shapes.items()}
