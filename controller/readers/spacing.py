"""How far apart rows are."""

import numpy as np

from controller.timeseries.calendar import Instants

# A logger's clock wanders by a few percent of its interval.
_JITTER_SHARE = 0.1


def usual_step_ms(times_ms: Instants) -> int:
    """Of times in any order, which may repeat. 0 if they are all the same."""
    gaps_ms = np.diff(np.sort(times_ms, kind="stable")).astype(np.int64, copy=False)
    gaps_ms = gaps_ms[gaps_ms > 0]
    middle = (len(gaps_ms) - 1) // 2
    return int(np.partition(gaps_ms, middle)[middle]) if len(gaps_ms) else 0


def is_regular(times_ms: Instants) -> bool:
    """Whether at least half the rows keep the usual spacing, or that of the row before."""
    gaps_ms = np.diff(times_ms)
    if gaps_ms.min() == gaps_ms.max():
        return True
    usual_ms = np.quantile(gaps_ms, 0.5, method="lower")
    steady = np.abs(gaps_ms - usual_ms) <= _JITTER_SHARE * usual_ms
    steady[1:] |= gaps_ms[1:] == gaps_ms[:-1]
    return bool(steady.mean() >= 0.5)
