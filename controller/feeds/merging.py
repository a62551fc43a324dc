"""Several answers about one feed as one series."""

from collections.abc import Sequence

import numpy as np

from controller.timeseries.series import Recorded, Series


def layered(parts: Sequence[Recorded]) -> Recorded:
    """Each part counts only where those before it have no value. Quantiles are kept if all have them."""
    knots_ms = np.unique(np.concatenate([part.knots_ms for part in parts]))
    values = np.full(len(knots_ms) - 1, np.nan)
    for part in parts:
        values = np.where(np.isnan(values), part.values_at(knots_ms[:-1]), values)
    low, high = _quantile([part.low for part in parts]), _quantile([part.high for part in parts])
    return Recorded("", knots_ms, values, min(part.spacing_ms for part in parts), None, low, high)


def _quantile(parts: list[Series | None]) -> Recorded | None:
    given = [part for part in parts if isinstance(part, Recorded)]
    return layered(given) if len(given) == len(parts) else None


def covers(series: Recorded | None, from_ms: int, to_ms: int) -> bool:
    """Whether it has a value for all of that time."""
    if series is None:
        return False
    inner_ms = series.knots_ms[(series.knots_ms > from_ms) & (series.knots_ms < to_ms)]
    return not np.isnan(series.values_at(np.append(from_ms, inner_ms))).any()
