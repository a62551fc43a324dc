"""A price's `add` and `tax`: it is (source x scale + add) x (1 + tax)."""

from dataclasses import replace
from itertools import product

import numpy as np

from controller.timeseries.live import LiveSeries
from controller.timeseries.series import Constant, Daily, DayTable, Recorded, Series


def scaled(series: Series, factor: float) -> Series:
    """For a constant, a daily table or a file."""
    if isinstance(series, Daily):
        tables = (replace(t, entries=tuple((ms, factor * value) for ms, value in t.entries)) for t in series.tables)
        return replace(series, tables=tuple(tables))
    if isinstance(series, Recorded):
        return replace(series, values=factor * series.values, fee=series.fee and scaled(series.fee, factor))
    return Constant(factor * series.at(0))


def with_fee(price: Series, fee: Series) -> Series:
    """Their sum. The price is a daily table, a file or a feed, and the fee anything but a feed."""
    if isinstance(price, LiveSeries) and not price.has_past:
        # It holds only its `usual` price, which already has the fee in it.
        return replace(price, values=price.values - np.mean(fee.extremes()), fee=fee)
    if isinstance(price, Recorded):
        return replace(price, fee=with_fee(price.fee, fee) if price.fee else fee)
    if isinstance(fee, Recorded):
        return with_fee(fee, price)
    assert isinstance(price, Daily)
    fees = fee.tables if isinstance(fee, Daily) else (DayTable(((0, fee.at(0)),)),)
    return replace(price, tables=tuple(_table_of_both(*pair) for pair in product(price.tables, fees)))


def _table_of_both(first: DayTable, second: DayTable) -> DayTable:
    times_ms = sorted({time_ms for time_ms, _ in (*first.entries, *second.entries)})
    entries = tuple((time_ms, _value_at(first, time_ms) + _value_at(second, time_ms)) for time_ms in times_ms)
    return DayTable(entries, first.weekdays & second.weekdays, first.months & second.months)


def _value_at(table: DayTable, time_ms: int) -> float:
    """Before the first entry, the last one still holds."""
    return next((value for start_ms, value in reversed(table.entries) if start_ms <= time_ms), table.entries[-1][1])
