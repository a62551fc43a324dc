"""Series that a home's flows do not need, since another series of the same table says the same."""

from collections.abc import Mapping

import numpy as np

from controller.readers.channels import Channel
from controller.readers.column_meaning import without_register
from controller.readers.counters import SCALES
from controller.readers.options import ReadOptions
from controller.readers.rows import ColumnRows
from controller.readers.spacing import usual_step_ms
from controller.readers.table import Table
from controller.readers.time_columns import times_of
from controller.timeseries.calendar import DAY_MS, HOUR_MS

# A daily reading may be stamped a row or two away from the rows that it covers.
_SAME_SHARE = 0.1


def daily_beside_finer(table: Table, roles: Mapping[Channel, str | None], options: ReadOptions) -> list[Channel]:
    """Series with a row a day or fewer, where the table has the same flow in hours or finer."""
    if len({(channel.rows[0], len(channel.rows)) for channel in roles}) < 2:
        return []
    clocks_ms = {c: times_of(table, c.column, options).written(table, options).clock_ms[c.rows] for c in roles}
    fine = {roles[c] for c, clock_ms in clocks_ms.items() if 0 < usual_step_ms(clock_ms) <= HOUR_MS}
    return [
        channel
        for channel, clock_ms in clocks_ms.items()
        if fine
        and (len(clock_ms) > 1 or not channel.labels)
        and not (clock_ms % DAY_MS).any()
        and roles[channel] in (None, "consumption", *fine)
    ]


def counts_up(counter: ColumnRows, usage: ColumnRows) -> bool:
    """Whether `counter` is the running total of `usage`, and the poorer of the two: read less often, or in no unit."""
    known = ~np.isnan(counter.values)
    times_ms, readings = counter.times_ms[known], counter.values[known]
    if len(readings) < 2 or (np.diff(readings) < 0).any() or readings[-1] == readings[0]:
        return False
    if counter.unit and len(readings) > np.count_nonzero(~np.isnan(usage.values)) / 2:
        return False
    used = np.nansum(np.abs(usage.values[(usage.times_ms > times_ms[0]) & (usage.times_ms <= times_ms[-1])]))
    return any(np.isclose(scale * (readings[-1] - readings[0]), used, rtol=_SAME_SHARE) for scale in SCALES)


def is_covered(name: str, role: str, others: Mapping[str, str]) -> bool:
    """Whether the series in `others`, with their roles, give the flows without this one."""
    stem, is_part = without_register(name)
    roles = set(others.values())
    if role not in ("load", "solar") and {"load", "solar"} <= roles:
        return True
    alike = {"consumption", "import", "load"} if role == "consumption" else {role}
    # Another tariff or phase does not stand in for this one.
    stems = [without_register(other) for other, its_role in others.items() if its_role in alike]
    return bool(stems) and not any(
        other_stem == stem or (is_part and other_is_part) for other_stem, other_is_part in stems
    )
