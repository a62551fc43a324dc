"""Whether times that the header does not explain start or end their rows, as the rows themselves show it."""

from datetime import datetime

import numpy as np

from controller.readers.cells import Indices
from controller.readers.counters import CounterBeside
from controller.readers.headers import Zone
from controller.readers.local_time import to_instants
from controller.readers.spacing import is_regular, usual_step_ms
from controller.readers.stamps import NO_OFFSET, WrittenTimes
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants


def why_times_end_rows(
    written: WrittenTimes, rows: Indices, values: Floats, zone: Zone | None, counter: CounterBeside | None
) -> str | None:
    """The evidence in an owner's words, or None if the times start their rows. `zone` is the file's or the site's."""
    clock_ms = written.clock_ms[rows]
    opening = clock_ms == clock_ms.min()
    # A first reading has no energy, since no reading came before it.
    valued = rows[~opening] if np.isnan(values[opening]).all() and not opening.all() else rows
    # A register may have rows only while it counts, and then the table's other rows show the span.
    spans = [_whole_days(written, some, zone) for some in (valued, np.flatnonzero(written.readable))]
    if spans[0] == "start":
        return None
    if "end" in spans:
        return "they run up to midnight"
    if counter and counter.gained_before:
        return "each value is what the counter beside it gained up to then"
    if zone and (written.offset_ms[rows] == NO_OFFSET).all() and _ends_at_clock_change(clock_ms, values, zone):
        return "one row ends as the clocks go forward"
    return None


def _whole_days(written: WrittenTimes, rows: Indices, zone: Zone | None) -> str | None:
    """`start` for a download that runs from 00:00 to 23:45, and `end` for one from 00:15 to 00:00."""
    clock_ms = written.clock_ms[rows]
    edges = rows[[clock_ms.argmin(), clock_ms.argmax()]]
    views_ms = [written.clock_ms[edges]]
    if zone and (written.offset_ms[edges] != NO_OFFSET).all():
        # Times in UTC may cover the site's whole days.
        instants_ms = views_ms[0] - written.offset_ms[edges]
        offsets = (datetime.fromtimestamp(at_ms / 1000, zone).utcoffset() for at_ms in instants_ms)
        views_ms.append(instants_ms + [round(offset.total_seconds() * 1000) if offset else 0 for offset in offsets])
    times_of_day_ms = [tuple(view_ms % DAY_MS) for view_ms in views_ms]
    if not any(0 in pair for pair in times_of_day_ms) or not 0 < (step_ms := usual_step_ms(clock_ms)) <= HOUR_MS:
        return None
    if (0, DAY_MS - step_ms) in times_of_day_ms:
        return "start"
    return "end" if (step_ms, 0) in times_of_day_ms and is_regular(np.unique(clock_ms)) else None


def _ends_at_clock_change(clock_ms: Instants, values: Floats, zone: Zone) -> bool:
    """Where 02:00 becomes 03:00, only a row that ends then has a value at 02:00, with the next at 03:15."""
    times_ms, skipped = to_instants(clock_ms, values, zone, stamps_end=False)
    # The rows of the skipped hour may be absent, empty or zero.
    for has_value in (~np.isnan(values), np.abs(values) > 0):
        if (at_change_ms := clock_ms[skipped & has_value]).size:
            valued_ms = np.append(np.unique(clock_ms[has_value]), 0)
            following_ms = valued_ms[np.searchsorted(valued_ms[:-1], at_change_ms, "right")]
            if (following_ms - at_change_ms == HOUR_MS + usual_step_ms(times_ms)).all():
                return True
    return False
