"""The site file's `topic` and `url` forms of a series."""

import math
import re
from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import urlsplit

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from controller.feeds.decoding import unit_factor
from controller.feeds.feed import Feed
from controller.feeds.origin import FeedOrigin, Layout, Request, named_shapes
from controller.feeds.sources import find_market
from controller.feeds.url_templates import has_part
from controller.fields import Context, Duration, Settings, Share, Texts, WrongKeyError, blame, listed
from controller.site.file_series import FileForm, read_form
from controller.site.payloads import Topic
from controller.site.series_forms import LiveForm
from controller.text import suggest
from controller.timeseries import units
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS
from controller.timeseries.series import Recorded

# No price or forecast changes faster, and senders ban those who ask more often.
_SHORTEST_GAP_MS = MINUTE_MS


class FeedForm(Settings):
    topic: Annotated[tuple[Topic, ...], BeforeValidator(listed)] = ()
    url: str | None = None
    # In place of `url` and `shape`.
    source: str | None = None
    zone: str | None = None
    server: str | None = None
    fallback: Texts = ()
    shape: Annotated[str | Layout, BeforeValidator(lambda data, info: _layout_or_name(data, info))]
    prefer: dict[str, str] = Field(default_factory=dict)
    unit: str | None = None
    scale: float = 1.0
    add: str | None = None
    tax: Share = 0.0
    usual: str | None = None
    past: FileForm | None = None
    # Tomorrow's prices come once a day at no exact time, and an hour's delay costs nothing.
    every_ms: Duration = HOUR_MS
    # Generous for a slow mobile link.
    timeout_ms: Duration = 30_000
    headers: dict[str, str] = Field(default_factory=dict)
    body: str | None = None


def _layout_or_name(data: object, info: ValidationInfo) -> object:
    """Checked here, so that a mistake in a layout is not reported as its being no name."""
    if isinstance(data, dict | Layout):
        layout = Layout.model_validate(data)
        if (layout.time is None) != (layout.value is None):
            raise ValueError("give both time and value, or neither for an object of times and values")
        return layout
    if str(data) not in named_shapes():
        raise ValueError(f"{str(data)[:40]!r} is not a known shape. {suggest(str(data), named_shapes())}")
    return data


def parse_feed(data: dict[str, Any], dimension: units.Dimension, needs_estimate: bool, context: Context) -> Feed:
    market = None
    if "source" in data:
        if clash := sorted({"url", "shape", "topic", "unit"} & set(data)):
            raise WrongKeyError(clash[0], "`source` sets this. Remove one of the two")
        market = find_market(data, context.currency)
        data = data | {"url": market.senders[0].url, "shape": market.senders[0].layouts[0]}
    elif stray := sorted({"zone", "server", "fallback"} & set(data)):
        raise WrongKeyError(stray[0], "this key goes with `source`. Remove it")
    form = FeedForm.model_validate(data)
    if bool(form.topic) == bool(form.url):
        raise WrongKeyError("topic", "give either a topic or a url")
    layouts = named_shapes()[form.shape] if isinstance(form.shape, str) else (form.shape,)
    layouts = tuple(layout.model_copy(update={"prefer": layout.prefer | form.prefer}) for layout in layouts)
    for layout in layouts:
        if (unit := form.unit or layout.unit) is None:
            raise WrongKeyError("unit", f"this key is missing. Add one of {', '.join(dimension.factors)}")
        blame("unit" if form.unit else "shape", unit_factor, unit, dimension)
    added = 0.0 if form.add is None else blame("add", dimension.parse, form.add)
    usual = None if form.usual is None else blame("usual", dimension.parse, form.usual)
    if needs_estimate and usual is None and form.past is None:
        raise WrongKeyError(
            "usual",
            f"this key is missing. It is planned with until the feed first arrives. Add it, like {dimension.example}",
        )
    request = _request(form, layouts[0], context)
    origin = FeedOrigin(
        form.topic, request, layouts, dimension, form.unit, context.zone, form.scale, added, form.tax, usual
    )
    origin = replace(origin, market=market)
    source = f"the feed from {urlsplit(form.url).hostname}" if form.url else f"the feed on {form.topic[0]}"
    if form.past is None:
        seed = np.array([math.nan if usual is None else usual])
        return Feed(source, np.array([0, 1]), seed, HOUR_MS, origin=origin)
    past = blame("past", read_form, form.past, dimension, True, context)

    def priced(series: object) -> Recorded | None:
        if not isinstance(series, Recorded):
            return None
        return replace(series, values=(series.values * form.scale + added) * (1 + form.tax))

    whole = priced(past)
    assert whole is not None
    parts = whole.knots_ms, whole.values, whole.spacing_ms, whole.published_ms, priced(past.low), priced(past.high)
    return Feed(source, *parts, origin=origin, has_past=True, filled_ms=whole.filled_ms)


def _request(form: FeedForm, layout: Layout, context: Context) -> Request | None:
    if form.url is None:
        for key in ("every_ms", "timeout_ms", "headers", "body"):
            if key in form.model_fields_set:
                raise WrongKeyError(key.removesuffix("_ms"), "only a url is requested. Remove this key")
        return None
    # Errors never repeat the URL, which may hold a key.
    if not re.fullmatch(r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?([/?].*)?", form.url) or not _has_port(
        form.url
    ):
        raise WrongKeyError(
            "url", "expected https://HOST/PATH, with no login or secret before the path. Use headers for a login"
        )
    if not all(re.fullmatch(r"[A-Za-z0-9_-]+", name) for name in form.headers):
        raise WrongKeyError("headers", "one has no proper name. Write each like Authorization: Bearer ${TOKEN}")
    if has_part(form.url, "stamp") != bool(layout.index):
        raise WrongKeyError("url", "{stamp} in the url and `index` in the shape go together. Give both or neither")
    min_gap_ms = max(layout.min_gap_ms, _SHORTEST_GAP_MS)
    if "every_ms" in form.model_fields_set and form.every_ms < min_gap_ms:
        raise WrongKeyError(
            "every", f"this sender must be left {min_gap_ms / MINUTE_MS:g} min between requests. Raise it"
        )
    return Request(
        form.url,
        tuple(form.headers.items()),
        form.body or layout.body,
        max(form.every_ms, min_gap_ms),
        min_gap_ms,
        form.timeout_ms,
        context.folder.absolute(),
    )


def _has_port(url: str) -> bool:
    try:
        return urlsplit(url).port != 0
    except ValueError:
        return False


FEED_FORM = LiveForm(frozenset({"topic", "url", "source"}), parse_feed, ("{topic: T, shape: S}", "{url: U, shape: S}"))
