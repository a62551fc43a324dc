"""The operator's overrides, each of which expires."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from controller.cycle.checkpoint import Saved, numbers
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS

# Long enough for a holiday. Anything for longer belongs in the site file, where it is not forgotten.
LONGEST_DAYS = 31


class Action(StrEnum):
    CHARGE = "charge"
    HOLD = "hold"
    DISCHARGE = "discharge"
    RESERVE = "reserve"
    TARGET = "target"
    PAUSE = "pause"


# These all say what a device does, so each replaces the others. A reserve or a target stands beside them.
_RIVALS = (Action.CHARGE, Action.HOLD, Action.DISCHARGE, Action.PAUSE)
SITE = ""
# The values that were asked for as a share of the capacity, and those that repeat the override's end.
_LEVELS = ("kept_kwh", "target_kwh")
_ENDS = ("kept_until_ms", "forced_until_ms")


@dataclass(frozen=True)
class Override:
    """`device` is `SITE` for the whole site. `values` join the device's `Moment.values`."""

    device: str
    action: Action
    until_ms: int
    values: Mapping[str, float] = field(default_factory=dict)
    # It never has longer than this to run, so a clock that is set back does not prolong it by the jump.
    longest_ms: int = LONGEST_DAYS * DAY_MS

    def ending_by(self, time_ms: int) -> "Override":
        if self.until_ms <= time_ms:
            return self
        values = {key: time_ms if key in _ENDS else value for key, value in self.values.items()}
        return replace(self, until_ms=time_ms, values=values)


class Overrides:
    """`in_force` is replaced at every change, so its identity tells whether there was one."""

    def __init__(self, site: Site) -> None:
        self.in_force: tuple[Override, ...] = ()
        self._site = site
        self._stores = site.stores

    def put(self, new: Override) -> None:
        replaced = _RIVALS if new.action in _RIVALS else (new.action,)
        self.in_force = (*(o for o in self.in_force if o.device != new.device or o.action not in replaced), new)

    def clear(self, device: str, only: Collection[str] | None = None) -> None:
        """End a device's overrides, and for `SITE` every device's too; or `only` its own with those actions."""
        if only is None:
            self.in_force = tuple(o for o in self.in_force if device not in (SITE, o.device))
        else:
            self.in_force = tuple(o for o in self.in_force if o.device != device or o.action not in only)

    def expire(self, now_ms: int) -> None:
        if not all(0 < o.until_ms - now_ms <= o.longest_ms for o in self.in_force):
            self.in_force = tuple(o.ending_by(now_ms + o.longest_ms) for o in self.in_force if o.until_ms > now_ms)

    def on(self, device: str) -> Iterator[Override]:
        return (override for override in self.in_force if override.device == device)

    def pauses(self, device: str) -> bool:
        return any(override.action is Action.PAUSE for override in self.on(device))

    def values(self, device: str) -> dict[str, float]:
        return {key: value for override in self.on(device) for key, value in override.values.items()}

    def save(self) -> Saved:
        saved: dict[str, list[dict[str, object]]] = {}
        for o in self.in_force:
            keys = {"action": o.action.value, "until_ms": o.until_ms, "values": o.values, "longest_ms": o.longest_ms}
            size = {"capacity_kwh": self._stores[o.device].capacity_kwh} if o.device in self._stores else {}
            saved.setdefault(o.device, []).append({**keys, **size})
        return saved

    def restore(self, saved: Saved) -> None:
        devices = [device for device in saved if device == SITE or device in self._site.devices]
        self.in_force = tuple(self._restored(device, keys) for device in devices for keys in saved[device])

    def _restored(self, device: str, keys: Mapping[str, Any]) -> Override:
        """A level stays the same share of a capacity that has changed, as far as the highest level allows."""
        values = numbers(keys["values"])
        for key in values.keys() & _LEVELS:
            store = self._stores[device]
            growth = store.capacity_kwh / (keys.get("capacity_kwh") or store.capacity_kwh)
            values[key] = min(values[key] * growth, store.ceiling_kwh)
        longest_ms = int(keys.get("longest_ms", Override.longest_ms))
        return Override(device, Action(keys["action"]), int(keys["until_ms"]), values, longest_ms)
