"""Series that are not forecast from readings: settings, tariffs and published prices."""

import math
from zoneinfo import ZoneInfo

import numpy as np

from controller.timeseries.calendar import DAY_MS, Floats, Instants
from controller.timeseries.series import Recorded, Series

# A week averages out one odd day, and holds each weekday once.
_ESTIMATE_DAYS = 7


def known_until_ms(series: Recorded, now_ms: int, zone: ZoneInfo) -> int:
    return min(series.known_until_ms(now_ms, zone), int(series.knots_ms[-1]))


def known_mean(series: Series, start_ms: int, end_ms: int, zone: ZoneInfo) -> float:
    """As `known_means`, for one span that starts now."""
    mean = series.mean(start_ms, end_ms)
    if isinstance(series, Recorded) and (math.isnan(mean) or end_ms > known_until_ms(series, start_ms, zone)):
        return float(known_means(series, np.array([start_ms, end_ms]), start_ms, zone)[0])
    return mean


def known_means(series: Series, edges_ms: Instants, now_ms: int, zone: ZoneInfo) -> Floats:
    """The means between edges as known at `now_ms`, never NaN.

    A price that is not yet published, or is missing, is the mean of that time on the last known days.
    """
    if isinstance(series, Recorded) and series.fee is not None:
        price, fee = (known_means(part, edges_ms, now_ms, zone) for part in (series.without_fee(), series.fee))
        return price + fee
    means = series.means(edges_ms)
    if not isinstance(series, Recorded):
        return means
    until_ms = known_until_ms(series, now_ms, zone)
    unknown = np.isnan(means) | (edges_ms[1:] > until_ms)
    if not unknown.any():
        return means
    times_ms = (edges_ms[:-1] + edges_ms[1:])[unknown] // 2
    days_back = np.maximum((times_ms - until_ms) // DAY_MS + 1, 1) + np.arange(_ESTIMATE_DAYS)[:, None]
    earlier = series.values_at(times_ms - days_back * DAY_MS)
    counts = np.count_nonzero(~np.isnan(earlier), axis=0)
    means[unknown] = np.where(counts, np.nansum(earlier, axis=0) / np.maximum(counts, 1), _usual(series, until_ms))
    return means


def _usual(series: Recorded, until_ms: int) -> float:
    """The mean of the last known rows; the first row if the file has yet to begin."""
    known = series.values[: np.searchsorted(series.knots_ms, until_ms)][-1000:]
    known = known[~np.isnan(known)]
    return float(known.mean() if known.size else series.values[~np.isnan(series.values)][0])
