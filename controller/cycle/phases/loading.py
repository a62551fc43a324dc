"""How near each phase would be to its fuse, if the devices took given powers."""

import math
from collections.abc import Mapping
from dataclasses import replace

from controller.devices.grid.fuse_planning import ABOVE, BELOW
from controller.devices.grid.phases import Phases, Shares
from controller.model.offers import Moment

# The directions in which a phase can be overloaded, as the sign of a device's power that adds to it.
IMPORT, EXPORT = 1, -1
# A tenth of a watt is rounding.
NOTHING_KW = 1e-4


class PhaseLoading:
    def __init__(self, phases: Phases, grid: Moment, powers_kw: Mapping[str, float], direction: int) -> None:
        """`powers_kw` are settled ones, with the grid's among them."""
        self._phases, self._direction = phases, direction
        self.powers_kw = dict.fromkeys(phases.devices, 0.0)
        lost_kw = -sum(powers_kw[name] for name in (phases.grid, *phases.devices))
        keys = (ABOVE if direction == IMPORT else BELOW)[: phases.fuse.phases]
        # By phase. It is negative where the phase is overloaded.
        self.rooms_kw = [
            phases.fuse.phase_kw - direction * (grid.values.get(key, 0.0) + lost_kw / len(keys)) for key in keys
        ]
        for name in phases.devices:
            self.move(name, powers_kw[name])

    @property
    def is_overloaded(self) -> bool:
        return min(self.rooms_kw) < -NOTHING_KW

    def _shares(self, device: str, power_kw: float) -> Shares:
        if self._direction == EXPORT and not self._phases.is_placed(device, power_kw):
            return (0.0,) * len(self.rooms_kw)
        return self._phases.shares(device, power_kw)

    def _rooms_with_kw(self, device: str, power_kw: float) -> list[float]:
        old_kw = self.powers_kw[device]
        parts = zip(self.rooms_kw, self._shares(device, old_kw), self._shares(device, power_kw), strict=True)
        return [room_kw + self._direction * (old * old_kw - new * power_kw) for room_kw, old, new in parts]

    def move(self, device: str, power_kw: float) -> None:
        self.rooms_kw = self._rooms_with_kw(device, power_kw)
        self.powers_kw[device] = power_kw

    def allows(self, device: str, power_kw: float) -> bool:
        """Whether that power would neither overload a phase nor add to an overload."""
        pairs = zip(self._rooms_with_kw(device, power_kw), self.rooms_kw, strict=True)
        return all(new_kw >= min(old_kw, 0.0) - NOTHING_KW for new_kw, old_kw in pairs)

    def room_kw(self, device: str) -> float:
        """How much further it may go on the phases that it has now."""
        pairs = zip(self.rooms_kw, self._shares(device, self.powers_kw[device]), strict=True)
        return min((room_kw / share for room_kw, share in pairs if share), default=math.inf)


def narrowed(phases: Phases, grid: Moment, powers_kw: Mapping[str, float], device: str) -> Moment:
    """The grid's moment, with the limits that the fuse comes to while that device alone moves."""
    limits_kw = {}
    for key, direction in (("max_import_kw", IMPORT), ("max_export_kw", EXPORT)):
        room_kw = PhaseLoading(phases, grid, powers_kw, direction).room_kw(device)
        limits_kw[key] = min(room_kw - direction * powers_kw[phases.grid], grid.values.get(key, math.inf))
    return replace(grid, values={**grid.values, **limits_kw})


def passes_the_fuse(
    phases: Phases | None, moments: Mapping[str, Moment], powers_kw: Mapping[str, float], device: str
) -> bool:
    """Whether the device would overload a phase if it went on as it is, while the others took those powers."""
    if phases is None or device not in phases.devices:
        return False
    loadings = (PhaseLoading(phases, moments[phases.grid], powers_kw, direction) for direction in (IMPORT, EXPORT))
    return not all(loading.allows(device, moments[device].values.get("power_kw", 0.0)) for loading in loadings)
