"""What a device does, as spans of time with a name: in the past from its meters, and ahead from the plan."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import groupby

from controller.site.spec import Spec
from controller.site.store import Store

# Below this share of its rating a device is at rest. A plan's mean over its scenarios is seldom exactly zero.
_ACTIVE_SHARE = 0.03
# A store trades once the grid carries this share of its power. Less is the spread of the scenarios.
_TRADE_SHARE = 0.4
# A store this close to its lowest level has nothing to keep.
_EMPTY_PCT = 3.0


class Activity(StrEnum):
    CHARGE = "charge"
    STORE = "store"
    SUPPLY = "supply"
    SELL = "sell"
    HOLD = "hold"
    RUN = "run"


# By what a device is drawn as: its activity while it takes power, and while it gives. A battery's depend on the grid.
_WHILE_ON = {
    "ev": (Activity.CHARGE, Activity.SUPPLY),
    **dict.fromkeys(("flexible_load", "generator"), (Activity.RUN, Activity.RUN)),
}


@dataclass(frozen=True)
class ActivitySpan:
    device: str
    activity: Activity
    from_ms: int
    until_ms: int


def has_activities(spec: Spec) -> bool:
    return spec.commanded and spec.drawn_as in ("storage", *_WHILE_ON)


def activity(spec: Spec, power_kw: float, import_kw: float, level_pct: float) -> Activity | None:
    """None while it rests. `import_kw` is the whole site's."""
    least_kw = _ACTIVE_SHARE * max(map(abs, spec.power_range_kw))
    is_on = abs(power_kw) > least_kw
    if spec.drawn_as in _WHILE_ON:
        return _WHILE_ON[spec.drawn_as][power_kw < 0] if is_on else None
    if not is_on:
        has_energy = isinstance(spec, Store) and level_pct > 100 * spec.floor_kwh / spec.capacity_kwh + _EMPTY_PCT
        return Activity.HOLD if has_energy and import_kw > least_kw else None
    trades = import_kw / power_kw > _TRADE_SHARE
    if power_kw > 0:
        return Activity.CHARGE if trades else Activity.STORE
    return Activity.SELL if trades else Activity.SUPPLY


def spans(device: str, edges_ms: Sequence[int], activities: Iterable[Activity | None]) -> Iterator[ActivitySpan]:
    """Join the periods in a row that have the same activity."""
    start = 0
    for doing, run in groupby(activities):
        end = start + len(list(run))
        if doing:
            yield ActivitySpan(device, doing, edges_ms[start], edges_ms[end])
        start = end
