"""Past weather forecasts for a backtest, as they were issued, for a site that has `weather: open_meteo`."""

import asyncio
import sys
import time
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from controller.cli.downloads import downloads_folder, keep, short_hash
from controller.feeds.decoding import FeedError
from controller.feeds.open_meteo import FIRST_KEPT_MS, HourlyValues, ReceivedWeather, as_series, fetch_past
from controller.site.site import Site
from controller.site.weather import OpenMeteo, Weather
from controller.timeseries.calendar import DAY_MS
from controller.timeseries.issued import Issued
from controller.timeseries.series import Recorded

# A roof is learnt from up to a year before the window.
_HISTORY_MS = 365 * DAY_MS
# The last plan's horizon reaches past the window's end.
_BEYOND_MS = 2 * DAY_MS


def with_past_weather(site: Site) -> Site:
    """Raises InputError."""
    if site.weather is None or (service := site.weather.service) is None or site.window is None:
        return site
    measured = [getattr(spec, field) for spec in site.devices.values() for field in spec.uncertain]
    first_ms = min([site.window.from_ms, *(int(one.knots_ms[0]) for one in measured if isinstance(one, Recorded))])
    first_ms = max(first_ms, site.window.from_ms - _HISTORY_MS)
    last_ms = min(site.window.to_ms + _BEYOND_MS, round(1000 * time.time()))
    try:
        series = _series(service, first_ms // DAY_MS, last_ms // DAY_MS, downloads_folder())
    except FeedError as error:
        problem = f"no past forecasts came: {error}. Try later, or do without them: --set weather="
        raise site.document.error(("weather",), problem) from None
    return replace(site, weather=Weather(*series, service, has_past=True))


@lru_cache(maxsize=4)
def _series(service: OpenMeteo, first_day: int, last_day: int, folder: Path) -> tuple[Issued, Issued]:
    """A sweep's variants share them."""
    hours = _kept_or_downloaded(service, first_day, last_day, folder)
    if first_day * DAY_MS < FIRST_KEPT_MS or hours.is_empty:
        had = "none" if hours.is_empty else "only some"
        warning = f"{service.title} has {had} of these days, since it keeps forecasts from about 2024 on"
        print(f"Warning: {warning}. Without weather the saving is understated.", file=sys.stderr)
    if not hours.is_empty:
        print(f"{service.credit} ({service.licence}).", file=sys.stderr)
    return as_series(hours)


def _kept_or_downloaded(service: OpenMeteo, first_day: int, last_day: int, folder: Path) -> HourlyValues:
    asked = f"{service.past_server} {service.place} {first_day} {last_day}"
    path = folder / f"weather-{short_hash(asked)}.json"
    if path.is_file() and (kept := ReceivedWeather.restored(path.read_text("utf-8", "replace"), service)):
        return kept.hours
    hours = asyncio.run(fetch_past(service, first_day * DAY_MS, last_day * DAY_MS, days_back=2))
    if not hours.is_empty:
        keep(path, ReceivedWeather(hours, 0).stored_form(service), "the weather")
    return hours
