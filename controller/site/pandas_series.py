"""pandas Series in the settings given to `make_site`. Whoever has one has imported pandas, so this never does."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.site.document import Document, Key
from controller.timeseries import units
from controller.timeseries.series import Recorded


@dataclass(frozen=True, repr=False)
class PandasInput:
    """Stands in the site's document for a checked pandas Series."""

    series: Recorded

    def __repr__(self) -> str:
        return "a pandas Series"


def with_series_checked(data: Any, document: Document, key: Key = ()) -> Any:
    """A copy of `data` with a `PandasInput` for each pandas Series. Raises InputError."""
    if (pandas := sys.modules.get("pandas")) is None:
        return data
    if isinstance(data, dict):
        return {name: with_series_checked(inner, document, (*key, str(name))) for name, inner in data.items()}
    if isinstance(data, list):
        return [with_series_checked(inner, document, (*key, str(at))) for at, inner in enumerate(data)]
    if isinstance(data, pandas.DataFrame):
        raise document.error(key, 'this is a DataFrame. Give one of its columns, like frame["load_kw"]')
    if not isinstance(data, pandas.Series):
        return data
    try:
        _check_index(data.index, pandas)
        return PandasInput(_recorded(data, pandas))
    except ValueError as error:
        raise document.error(key, str(error)) from None


def _check_index(index: Any, pandas: Any) -> None:
    if not isinstance(index, pandas.DatetimeIndex):
        raise ValueError("its index does not hold times. Give it a DatetimeIndex with the start of each value")
    if index.tz is None:
        raise ValueError('its index has no time zone. Say which it is in, like series.tz_localize("UTC")')
    if index.hasnans:
        raise ValueError("its index has NaT in it. Drop those rows, with series[series.index.notna()]")
    if len(index) < 2:
        raise ValueError("it needs two rows or more, to show how long each lasts. Give more, or write a constant")
    if index.has_duplicates:
        raise ValueError(f"its index has {index[index.duplicated()][0]} twice. Keep one row for each time")
    if not index.is_monotonic_increasing:
        raise ValueError("its index is not in ascending order. Sort it, with series.sort_index()")


def _recorded(series: Any, pandas: Any) -> Recorded:
    if not pandas.api.types.is_numeric_dtype(series) or pandas.api.types.is_complex_dtype(series):
        raise ValueError(f"its values are {series.dtype} and not numbers. Convert them, with series.astype(float)")
    values, times_ms = series.to_numpy(float, copy=True, na_value=np.nan), series.index.as_unit("ms").asi8.copy()
    if (missing := np.isnan(values)).any():
        raise ValueError(
            f"it has NaN in {missing.sum():,} of its rows, first at {series.index[missing][0]}. "
            "Fill them, like series.interpolate()"
        )
    if (huge := np.abs(values) > units.LARGEST).any():
        raise ValueError(f"its value at {series.index[huge][0]} is too large. Check it, and its unit")
    if not np.diff(times_ms).all():
        raise ValueError("some of its times are less than a millisecond apart. Resample it")
    recorded = Recorded.from_rows("the pandas Series", times_ms, values)
    if (holes := np.isnan(recorded.values)).any():
        after = int(holes.argmax())
        raise ValueError(
            f"it has no rows between {series.index[after - 1]} and {series.index[after]}. "
            f'Fill the gap, like series.asfreq("{recorded.spacing_ms / 1000:g}s").interpolate()'
        )
    return recorded
