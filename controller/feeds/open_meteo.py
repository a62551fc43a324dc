"""Asking Open-Meteo for the weather: its latest forecast, and its earlier ones as they were issued."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlencode

import numpy as np

from controller.feeds.decoding import FeedError, parse_message
from controller.feeds.download import download
from controller.site.weather import IRRADIANCE_RANGE, TEMPERATURE_RANGE_C, OpenMeteo
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants
from controller.timeseries.issued import Issued, IssuedValues

_RADIATION, _TEMPERATURE = "shortwave_radiation", "temperature_2m"
_HEADERS = {"User-Agent": "gridhelm", "Accept": "application/json"}
_TIMEOUT_S = 30.0
# Enough for a horizon of two days and an outage of one more.
_FORECAST_DAYS = 4
# 1 January 2024, from when it has kept most models' runs.
FIRST_KEPT_MS = 19_723 * DAY_MS
# A year then takes four requests, each of which counts as seven calls of the 10,000 that a day allows.
_SPAN_DAYS = 92
# By suffix: how long before its hour such a value was forecast.
_PAST_LEADS_MS = {"_previous_day1": DAY_MS, "_previous_day2": 2 * DAY_MS}
# A global model runs every six hours, and a run is public up to six hours after it starts.
_RUN_EVERY_MS = _DELIVERY_MS = 6 * HOUR_MS
_ADVICE = {400: ". Check the location and this machine's clock", 429: ": too many requests"}


class LimitedError(FeedError):
    """It has had too many requests from this address, or is too busy. `wait_ms` is its `Retry-After`, or 0."""

    def __init__(self, words: str, wait_ms: float) -> None:
        super().__init__(words)
        self.wait_ms = wait_ms


@dataclass(frozen=True, eq=False)
class HourlyValues:
    """An answer's stamps, and by the service's names its values at each, NaN where it has none."""

    stamps_ms: Instants
    columns: Mapping[str, Floats]

    @classmethod
    def from_json(cls, message: Any) -> "HourlyValues":
        """Raises FeedError."""
        try:
            columns = {str(name): np.array(values, dtype=float) for name, values in message["hourly"].items()}
            stamps_s = columns.pop("time")
        except (TypeError, ValueError, KeyError, AttributeError, OverflowError):
            raise FeedError("the answer has no lists of numbers under `hourly`. Check the server") from None
        if stamps_s.ndim != 1 or any(values.shape != stamps_s.shape for values in columns.values()):
            raise FeedError("the answer's lists differ in length")
        # Before 1970 or after 2100 is no forecast.
        if (
            not ((stamps_s > 0) & (stamps_s < 4.1e9)).all()
            or (stamps_s % 3600).any()
            or (np.diff(stamps_s) != 3600).any()
        ):
            raise FeedError("the answer's times are not consecutive hours")
        return cls(1000 * stamps_s.astype(np.int64), columns)

    def to_json(self) -> dict[str, Any]:
        """As the service writes it."""
        lists = {
            name: [v if np.isfinite(v) else None for v in values.tolist()] for name, values in self.columns.items()
        }
        return {"hourly": {"time": (self.stamps_ms // 1000).tolist(), **lists}}

    @property
    def is_empty(self) -> bool:
        return not any(np.isfinite(values).any() for values in self.columns.values())


NO_HOURS = HourlyValues(np.zeros(0, np.int64), {})


async def fetch_forecast(service: OpenMeteo, now_ms: int) -> HourlyValues:
    """Raises FeedError."""
    hours = await _ask(service, service.server, [_RADIATION, _TEMPERATURE], {"forecast_days": _FORECAST_DAYS})
    if hours.is_empty or not hours.stamps_ms[0] - DAY_MS <= now_ms < hours.stamps_ms[-1]:
        raise FeedError("it says nothing of the present. Check this machine's clock")
    return hours


async def fetch_past(service: OpenMeteo, from_ms: int, to_ms: int, days_back: int) -> HourlyValues:
    """What was forecast one day before, or also two, for each hour of those days. Raises FeedError."""
    names = [name + suffix for suffix in list(_PAST_LEADS_MS)[:days_back] for name in (_RADIATION, _TEMPERATURE)]
    first_day, last_day = max(from_ms, FIRST_KEPT_MS) // DAY_MS, to_ms // DAY_MS
    parts = []
    for day in range(first_day, last_day + 1, _SPAN_DAYS):
        end_day = min(day + _SPAN_DAYS - 1, last_day)
        parts.append(
            await _ask(service, service.past_server, names, {"start_date": _date(day), "end_date": _date(end_day)})
        )
        if not np.array_equal(parts[-1].stamps_ms, np.arange(day * DAY_MS, (end_day + 1) * DAY_MS, HOUR_MS)):
            raise FeedError("it answered for other days than were asked for")
    if not parts:
        return NO_HOURS
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
    return HourlyValues(np.concatenate([part.stamps_ms for part in parts]), columns)


def _date(day: int) -> str:
    return datetime.fromtimestamp(day * DAY_MS / 1000, UTC).date().isoformat()


async def _ask(service: OpenMeteo, server: str, names: Sequence[str], span: Mapping[str, object]) -> HourlyValues:
    query = {"latitude": service.latitude, "longitude": service.longitude, "hourly": ",".join(names), **span}
    query |= {"timeformat": "unixtime", "timezone": "GMT"}
    answer = await download(f"{server}/v1/forecast?{urlencode(query, safe=',')}", _HEADERS, None, _TIMEOUT_S)
    if answer.status != 200:
        words = f"the server answered {answer.status}{_ADVICE.get(answer.status, '')}"
        wait_ms = answer.retry_after_ms(round(1000 * time.time())) or 0.0
        raise LimitedError(words, wait_ms) if wait_ms or answer.status == 429 else FeedError(words)
    hours = HourlyValues.from_json(parse_message(answer.body))
    if missing := [name for name in names if name not in hours.columns]:
        raise FeedError(f"the answer has no {missing[0]}. Check the server")
    return HourlyValues(hours.stamps_ms, {name: hours.columns[name] for name in names})


def as_series(past: HourlyValues, latest: HourlyValues = NO_HOURS, received_ms: int = 0) -> tuple[Issued, Issued]:
    """The irradiance and the temperature. The latest forecast is known from when it was received."""
    # Each is some hours, the suffix of their columns, and when each value was issued.
    said = [(latest, "", np.full(len(latest.stamps_ms), received_ms))]
    for suffix, lead_ms in _PAST_LEADS_MS.items():
        public_ms = past.stamps_ms - lead_ms + _DELIVERY_MS
        said.append((past, suffix, public_ms + -public_ms % _RUN_EVERY_MS))
    return _issued(said, _RADIATION), _issued(said, _TEMPERATURE)


def _issued(said: Sequence[tuple[HourlyValues, str, Instants]], name: str) -> Issued:
    given = [
        (hours.stamps_ms, issued_ms, _hour_before(name, hours.columns[name + suffix]))
        for hours, suffix, issued_ms in said
        if name + suffix in hours.columns and len(hours.stamps_ms)
    ]
    if not given:
        return Issued.unsaid(OpenMeteo.title)
    stamps_ms, issued_ms, values = (np.concatenate(parts) for parts in zip(*given, strict=True))
    knots_ms = np.arange(stamps_ms.min() - HOUR_MS, stamps_ms.max() + 1, HOUR_MS)
    rows = (stamps_ms - knots_ms[1]) // HOUR_MS
    return Issued.of(OpenMeteo.title, knots_ms, HOUR_MS, IssuedValues(rows, issued_ms, values))


def _hour_before(name: str, values: Floats) -> Floats:
    """The mean of the hour that ends at each stamp, which radiation is already. A temperature is the stamp's own."""
    values, (lowest, highest) = (
        (values / 1000, IRRADIANCE_RANGE) if name == _RADIATION else (values, TEMPERATURE_RANGE_C)
    )
    values = np.where((values >= lowest) & (values <= highest), values, np.nan)
    return values if name == _RADIATION else (values + np.append(np.nan, values[:-1])) / 2


@dataclass(frozen=True, eq=False)
class ReceivedWeather:
    hours: HourlyValues
    at_ms: int

    def stored_form(self, service: OpenMeteo) -> str:
        stored = {"format": 1, "place": service.place, "at_ms": self.at_ms, **self.hours.to_json()}
        return json.dumps(stored, separators=(",", ":"))

    @classmethod
    def restored(cls, text: str | None, service: OpenMeteo) -> "ReceivedWeather | None":
        """None if it is of another place, or cannot be read: it is then asked for again."""
        try:
            stored = json.loads(text or "")
            fits = stored["format"] == 1 and stored["place"] == service.place
            return cls(HourlyValues.from_json(stored), int(stored["at_ms"])) if fits else None
        except (FeedError, ValueError, TypeError, KeyError, OverflowError):
            return None
