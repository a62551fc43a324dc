"""From a feed's message to a series."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller import limits
from controller.feeds.origin import FeedOrigin, Layout
from controller.site.payloads import ABSENT, as_instant, as_number, as_word, follow, parse_json
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS, Floats, Instants
from controller.timeseries.series import Recorded

# A day's median price is never this many times the usual one, and cents for euros is 100 times.
_WRONG_UNIT_RATIO = 30
# Keeps that test fair where the usual price is next to nothing, as for exports.
_LEAST_USUAL = 0.1
# The ends of a slot that has none: 1970, and the year 2286.
_EVER_MS = (0, 10**13)


class FeedError(ValueError):
    """A feed's message is of no use, and the last good one stands. The message never holds a secret."""


def unit_factor(unit: str, dimension: units.Dimension) -> tuple[float, bool]:
    """The factor to the unit used inside, and whether values are the energy of their slot."""
    unit = units.without_currency(unit)
    if dimension == units.POWER and unit in units.ENERGY.factors:
        return units.ENERGY.factor(unit), True
    return dimension.factor(unit), False


def parse_message(payload: bytes) -> Any:
    if len(payload) > limits.FEED_BYTES:
        raise FeedError(f"it is larger than the limit of {limits.FEED_BYTES // 1_000_000} MB. Ask for fewer days")
    try:
        return parse_json(payload)
    except ValueError as error:
        raise FeedError(str(error)) from None


def decode(pages: Sequence[Any], origin: FeedOrigin) -> Recorded | None:
    """The slots of one message's pages, or None if it rightly has none yet. Raises FeedError."""
    for layout in origin.layouts:
        lists = [found for page in pages for path in layout.path if (found := _slots(page, path, layout)) is not None]
        slots = [slot for found in lists for slot in found]
        if len(slots) > limits.FEED_SLOTS:
            raise FeedError(f"it has more than the limit of {limits.FEED_SLOTS:,} slots. Ask for fewer days")
        if lists and not slots:
            return None
        if slots and ABSENT not in (follow(slots[0], layout.time or "0"), follow(slots[0], layout.value or "1")):
            return _series(_preferred(slots, layout), pages[0], layout, origin)
    layout = origin.layouts[0]
    keys = f" with {layout.time!r} and {layout.value!r}" if layout.time else ""
    raise FeedError(f"it has no slots{keys} at {' or '.join(repr(path) for path in layout.path)}. Check the shape")


def _slots(page: Any, path: str, layout: Layout) -> list[Any] | None:
    found = follow(page, path)
    if layout.parallel and layout.time and layout.value:
        times, values = follow(found, layout.time), follow(found, layout.value)
        if not (isinstance(times, list) and isinstance(values, list) and len(times) == len(values)):
            return None
        return [{layout.time: time, layout.value: value} for time, value in zip(times, values, strict=True)]
    if layout.time is None:
        return [list(pair) for pair in found.items()] if isinstance(found, dict) else None
    return found if isinstance(found, list) else None


def _preferred(slots: list[Any], layout: Layout) -> list[Any]:
    for key, wanted in layout.prefer.items():
        words = [None if (sent := follow(slot, key)) in (None, ABSENT) else as_word(sent) for slot in slots]
        if wanted.lower() in words:
            slots = [slot for slot, word in zip(slots, words, strict=True) if word in (None, wanted.lower())]
    return slots


def _series(slots: list[Any], page: Any, layout: Layout, origin: FeedOrigin) -> Recorded | None:
    factor, is_energy = unit_factor(origin.unit or _own_unit(page, layout), origin.dimension)
    starts_ms, ends_ms = _spans(slots, layout, _zone(page, layout, origin.zone), is_energy)
    knots_ms = np.union1d(starts_ms, ends_ms)
    lasting = np.flatnonzero(ends_ms > starts_ms)
    if not lasting.size:
        raise FeedError("its slots have no length. Check the shape's end and stamps")
    spacing_ms = min(int(np.median((ends_ms - starts_ms)[lasting])), DAY_MS)
    firsts, lasts = np.searchsorted(knots_ms, starts_ms), np.searchsorted(knots_ms, ends_ms)

    def column(key: str) -> Recorded:
        sent, values = _numbers(slots, key), np.full(len(knots_ms) - 1, np.nan)
        for at in lasting[~np.isnan(sent[lasting])]:
            value = sent[at] * factor * (HOUR_MS / (ends_ms[at] - starts_ms[at]) if is_energy else 1)
            held = values[firsts[at] : lasts[at]]
            if (np.abs(held - value) > 1e-9).any():
                raise FeedError("it has two different values for one time. Ask the sender for one tariff or site")
            held[:] = value
        return Recorded("", knots_ms, (values * origin.scale + origin.added) * (1 + origin.tax), spacing_ms)

    values = column(layout.value or "1").values
    if np.isnan(values).all():
        return None
    _refuse_wrong_unit(values, origin)
    low, high = (column(key) if key else None for key in (layout.low, layout.high))
    both = low is not None and high is not None and not (np.isnan(low.values) | np.isnan(high.values)).all()
    return Recorded("", knots_ms, values, spacing_ms, None, *((low, high) if both else (None, None)))


def _numbers(slots: list[Any], key: str) -> Floats:
    sent = [follow(slot, key) for slot in slots]
    numbers = [as_number(value) for value in sent]
    if any(number is None and value not in (None, ABSENT) for value, number in zip(sent, numbers, strict=True)):
        raise FeedError(f"a slot's {key!r} is not a number")
    return np.array([math.nan if number is None else number for number in numbers])


def _own_unit(page: Any, layout: Layout) -> str:
    for path, assumed in layout.unit_assumes.items():
        if (shown := follow(page, path)) is not ABSENT and as_word(shown) != assumed.lower():
            raise FeedError(f"its {path} is not {assumed}, so its unit is not {layout.unit}. Give the feed's `unit`")
    return layout.unit or ""


def _zone(page: Any, layout: Layout, default: ZoneInfo) -> ZoneInfo:
    if layout.timezone_path is None or (name := follow(page, layout.timezone_path)) is ABSENT:
        return ZoneInfo(layout.timezone) if layout.timezone else default
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise FeedError(f"its {layout.timezone_path} is not a time zone") from None


def _instants(slots: list[Any], key: str, zone: ZoneInfo) -> Instants:
    try:
        return np.array([as_instant(follow(slot, key), zone) for slot in slots])
    except ValueError:
        raise FeedError(f"a slot's {key!r} is not a time, or lacks its offset in a clock change") from None


def _spans(slots: list[Any], layout: Layout, zone: ZoneInfo, is_energy: bool) -> tuple[Instants, Instants]:
    """Each slot's start and end. Its length comes from the data, never from a guess at the market's."""
    if layout.end:
        return _stated_spans(slots, layout.time or "0", layout.end, zone)
    stamps_ms = _instants(slots, layout.time or "0", zone)
    way = -1 if layout.stamps == "end" else 1
    if layout.length:
        others_ms = stamps_ms + way * np.array([_length_ms(follow(slot, layout.length)) for slot in slots])
    else:
        times_ms = np.unique(way * stamps_ms)
        if len(times_ms) < 2:
            raise FeedError("one slot does not show how long a slot lasts")
        # Energy since the stamp before covers all that time, however long, as through a night.
        since = is_energy and way < 0
        knots_ms = (
            np.append(times_ms, times_ms[-1])
            if since
            else Recorded.from_rows("", times_ms, np.zeros(len(times_ms))).knots_ms
        )
        others_ms = way * knots_ms[np.searchsorted(knots_ms, way * stamps_ms) + 1]
    starts_ms, ends_ms = np.minimum(stamps_ms, others_ms), np.maximum(stamps_ms, others_ms)
    if layout.stamps == "middle":
        # Each instant takes the nearest sample, so the mean between two samples is that of a line through them.
        half_ms = int(np.min(ends_ms - starts_ms)) // 2
        meets = np.isin(ends_ms, starts_ms)
        halves_ms = np.where(meets, (ends_ms - starts_ms) // 2, half_ms)
        before_ms = dict(zip(ends_ms[meets].tolist(), halves_ms[meets].tolist(), strict=True))
        return starts_ms - np.array([before_ms.get(at, half_ms) for at in starts_ms.tolist()]), starts_ms + halves_ms
    return starts_ms, ends_ms


def _stated_spans(slots: list[Any], start_key: str, end_key: str, zone: ZoneInfo) -> tuple[Instants, Instants]:
    """A null start is since ever. A null end is until a later slot starts, or until further notice."""

    def stated(key: str, null_ms: int) -> Instants:
        given = np.array([follow(slot, key) is not None for slot in slots])
        times_ms = np.full(len(slots), null_ms)
        times_ms[given] = _instants(list(itertools.compress(slots, given)), key, zone)
        return times_ms

    starts_ms, ends_ms = stated(start_key, _EVER_MS[0]), stated(end_key, _EVER_MS[1])
    later_ms = np.append(np.unique(starts_ms), _EVER_MS[1])
    nexts_ms = later_ms[np.searchsorted(later_ms[:-1], starts_ms, "right")]
    return starts_ms, np.where(ends_ms == _EVER_MS[1], nexts_ms, ends_ms)


def _length_ms(written: object) -> int:
    match = re.fullmatch(r"PT(?:([0-9]{1,3})H)?(?:([0-9]{1,4})M)?", str(written))
    if match is None:
        raise FeedError("a slot's length is not a duration such as PT30M")
    return int(match[1] or 0) * HOUR_MS + int(match[2] or 0) * MINUTE_MS


def _refuse_wrong_unit(values: Floats, origin: FeedOrigin) -> None:
    typical = float(np.nanmedian(np.abs(values)))
    if origin.usual is not None and typical > _WRONG_UNIT_RATIO * max(abs(origin.usual), _LEAST_USUAL):
        raise FeedError(f"its values are about {typical:.4g}, and `usual` is {origin.usual:g}. Check the feed's `unit`")
