"""Rows that hold the total of a day, a month or the whole file, among the rows that they add up."""

import numpy as np
from numpy.typing import NDArray

from controller.readers.spacing import usual_step_ms
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS, Floats, Instants

# An hour's row that spans a clock change seems to last two.
_LONGEST_ROW_MS = 2 * HOUR_MS
# A total and the sum of its rounded rows differ by less than this share.
_ROUNDING_SHARE = 0.01
# With fewer rows, one of them may equal the sum of the others by chance.
_LEAST_ROWS = 12


def totals_by_length(starts_ms: Instants, ends_ms: Instants) -> NDArray[np.bool_]:
    """Rows that last far longer than most, provided that shorter rows lie within one of them."""
    lasts_ms = ends_ms - starts_ms
    long = lasts_ms > max(2 * np.median(lasts_ms), _LONGEST_ROW_MS)
    if not long.any():
        return long
    short_ms = np.sort(starts_ms[~long])
    within = np.searchsorted(short_ms, ends_ms[long]) - np.searchsorted(short_ms, starts_ms[long])
    return long if (within > 1).any() else np.zeros_like(long)


def totals_by_sum(clock_ms: Instants, values: Floats) -> NDArray[np.bool_]:
    """Rows that stand out of the sequence, and equal the sum of the rows of their day, month or file."""
    totals = np.zeros(len(values), bool)
    if len(values) <= _LEAST_ROWS:
        return totals
    sizes = np.abs(np.nan_to_num(values))
    suspects = _out_of_sequence(clock_ms, sizes)
    # Where many rows share their times, the column holds several series.
    if not 0 < suspects.sum() <= len(values) / _LEAST_ROWS:
        return totals
    order = np.flatnonzero(~suspects)[np.argsort(clock_ms[~suspects], kind="stable")]
    others_ms, sums = clock_ms[order], np.append(0, np.cumsum(np.nan_to_num(values[order])))
    at_ms, claimed = clock_ms[suspects], values[suspects]
    spans_ms = [(np.full_like(at_ms, others_ms[0]), np.full_like(at_ms, others_ms[-1] + 1))]
    for unit in ("datetime64[D]", "datetime64[M]"):
        # A total at midnight may be of the day that begins or of the one that ends.
        for period in ((at_ms - back).astype("datetime64[ms]").astype(unit) for back in (0, 1)):
            start_ms, end_ms = (edge.astype("datetime64[ms]").astype(np.int64) for edge in (period, period + 1))
            # The other rows may be stamped at their start or at their end.
            spans_ms += [(start_ms, end_ms), (start_ms + 1, end_ms + 1)]
    for span_ms in spans_ms:
        first, last = np.searchsorted(others_ms, span_ms)
        adds_up = np.isclose(sums[last] - sums[first], claimed, rtol=_ROUNDING_SHARE, atol=0)
        totals[suspects] |= adds_up & (last - first >= _LEAST_ROWS)
    return totals


def _out_of_sequence(clock_ms: Instants, sizes: Floats) -> NDArray[np.bool_]:
    """The larger of two rows for one time, a lone row at 23:59, and an earliest or latest row above all between."""
    suspects = np.zeros(len(sizes), bool)
    day_ms = clock_ms % DAY_MS
    if not (clock_ms[1:] > clock_ms[:-1]).all():
        order = np.lexsort((sizes, clock_ms))
        suspects[order[1:]] = (np.diff(clock_ms[order]) == 0) & (np.diff(sizes[order]) > 0)
        # Two rows for a time in the night may be a clock change.
        suspects &= (day_ms == 0) | (day_ms >= DAY_MS - HOUR_MS) | np.isin(clock_ms, clock_ms[order[[0, -1]]])
    if (last_minute := day_ms >= DAY_MS - MINUTE_MS).any() and usual_step_ms(clock_ms) > MINUTE_MS:
        # Some meters end every row a second early, and then 23:59:59 is in sequence.
        suspects |= last_minute & (last_minute.sum() > (day_ms % HOUR_MS >= HOUR_MS - MINUTE_MS).sum() / 2)
    edges, between = [clock_ms.argmin(), clock_ms.argmax()], ~suspects
    between[edges] = False
    suspects[edges] |= sizes[edges] > 2 * sizes[between].max(initial=0)
    return suspects
