"""Prices and forecasts that come from a file, which runs out as a feed does when nobody renews it."""

import math

from controller.feeds.feed import Feed
from controller.fields import site_key
from controller.site.site import Site
from controller.timeseries.series import Recorded


class FileFeeds:
    def __init__(self, site: Site) -> None:
        # The file of a series that is learnt from readings is only its history, and rightly ends in the past.
        self._series = {
            (name, field): series.without_fee()
            for name, spec in site.devices.items()
            for field, series in spec
            if isinstance(series, Recorded) and not isinstance(series, Feed) and field not in spec.uncertain
        }
        self._series |= {
            (name, f"{site_key(field)}.add"): series.fee
            for name, spec in site.devices.items()
            for field, series in spec
            if isinstance(series, Recorded) and isinstance(series.fee, Recorded)
        }

    def silent(self, now_ms: int) -> list[tuple[str, str]]:
        """For each that has no value for the present: its device, and what to tell the owner."""
        return [
            (name, f"{name}.{site_key(field)}: {series.source} says nothing of the present. Renew it, and reload")
            for (name, field), series in self._series.items()
            if _is_silent(field, series, now_ms)
        ]


def _is_silent(field: str, series: Recorded, now_ms: int) -> bool:
    # A forecast of the sun may leave out the nights.
    return bool(series.knots_ms[-1] <= now_ms) if field == "forecast" else math.isnan(series.at(now_ms))
