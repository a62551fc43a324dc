"""The operator's overrides, each of which expires."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum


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


@dataclass(frozen=True)
class Override:
    """`device` is `SITE` for the whole site. `values` join the device's `Moment.values`."""

    device: str
    action: Action
    until_ms: int
    values: Mapping[str, float] = field(default_factory=dict)


class Overrides:
    """`in_force` is replaced at every change, so its identity tells whether there was one."""

    def __init__(self, in_force: Iterable[Override] = ()) -> None:
        self.in_force = tuple(in_force)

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
        if any(override.until_ms <= now_ms for override in self.in_force):
            self.in_force = tuple(override for override in self.in_force if override.until_ms > now_ms)

    def on(self, device: str) -> Iterator[Override]:
        return (override for override in self.in_force if override.device == device)

    def pauses(self, device: str) -> bool:
        return any(override.action is Action.PAUSE for override in self.on(device))

    def values(self, device: str) -> dict[str, float]:
        return {key: value for override in self.on(device) for key, value in override.values.items()}
