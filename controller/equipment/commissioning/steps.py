"""The steps of an exercise, each chosen from what the equipment can do and what the site allows just then."""

import math
from dataclasses import dataclass

from controller.cycle.snapshot import Command
from controller.devices.grid.spec import grids_of
from controller.devices.storage.spec import StorageSpec
from controller.site.behaviours import Behaviour
from controller.site.site import Site

STEP_NAMES = ("hold", "charge", "discharge", "release")
_REASON = "commissioning"
# The nearest first.
_BEHAVIOURS = {
    "hold": (Behaviour.HOLD, Behaviour.IDLE, Behaviour.GRID_TARGET),
    "charge": (Behaviour.CHARGE, Behaviour.GRID_TARGET, Behaviour.FULL_CHARGE),
    "discharge": (Behaviour.DISCHARGE, Behaviour.GRID_TARGET),
}
# A management system tapers the power within about this much of full and of empty.
_LEVEL_MARGIN_PCT = 5.0
# An inverter's own draw, its losses between AC and DC, and its meter's error: the larger of the two.
_TOLERANCE_KW, _TOLERANCE_SHARE = 0.1, 0.15
# Half of it must still stand out from the tolerance.
LEAST_POWER_KW = 0.5


class SkippedError(Exception):
    """A step cannot be taken. The message says why."""


def tolerance_kw(power_kw: float) -> float:
    return max(_TOLERANCE_KW, _TOLERANCE_SHARE * abs(power_kw))


@dataclass(frozen=True)
class MeasuredPowers:
    """Powers into the battery and into the grid."""

    battery_kw: float
    grid_kw: float | None
    level_pct: float

    @property
    def surplus_kw(self) -> float | None:
        """What the rest of the site leaves for the battery and the grid to share."""
        return None if self.grid_kw is None else self.battery_kw + self.grid_kw


@dataclass(frozen=True)
class ExerciseStep:
    """`power_kw` is what the battery should do if nothing else changes. A release has no behaviour."""

    name: str
    behaviour: Behaviour | None
    power_kw: float
    grid_kw: float | None = None

    def command(self, now: MeasuredPowers) -> Command:
        if self.behaviour is None:
            return Command(None, _REASON)
        power_kw = max(now.surplus_kw or 0.0, 0.0) if self.behaviour is Behaviour.HOLD else self.expected_kw(now)
        return Command(power_kw, _REASON, self.behaviour, self.grid_kw)

    def expected_kw(self, now: MeasuredPowers) -> float:
        if self.grid_kw is not None and now.surplus_kw is not None:
            return now.surplus_kw - self.grid_kw
        return self.power_kw

    def is_met(self, now: MeasuredPowers) -> bool:
        if self.behaviour is Behaviour.HOLD:
            # Whether it also takes the surplus depends on how full it is.
            return now.battery_kw >= -_TOLERANCE_KW
        if self.behaviour is Behaviour.FULL_CHARGE:
            # The management system decides how fast.
            return now.battery_kw >= max(now.surplus_kw or 0.0, 0.0) + self.power_kw / 4
        return abs(now.battery_kw - self.expected_kw(now)) <= tolerance_kw(self.power_kw)


class BatteryUnderTest:
    """The store that is exercised, and the one grid on its net if there is one."""

    def __init__(self, site: Site, name: str) -> None:
        spec = site.devices[name]
        assert isinstance(spec, StorageSpec)
        self.name, self.spec, self.behaviours = name, spec, site.behaviours(name)
        grids = {other: grid for other, grid in grids_of(site).items() if grid.net == site.ac_net(name)}
        self.grid = next(iter(grids)) if len(grids) == 1 else None
        self._grid_spec = grids[self.grid] if self.grid else None

    def step(self, name: str, power_kw: float, now: MeasuredPowers) -> ExerciseStep:
        """Any step but the release. Raises SkippedError."""
        behaviour = next((one for one in _BEHAVIOURS[name] if one in self.behaviours), None)
        if behaviour is None:
            raise SkippedError("the equipment cannot be told to")
        if behaviour is Behaviour.GRID_TARGET and now.surplus_kw is None:
            raise SkippedError("a grid target needs the grid's power as a reading")
        wanted_kw = 0.0 if name == "hold" else self._gentle_kw(name, behaviour, power_kw, now)
        if (
            self._grid_spec
            and now.surplus_kw is not None
            and wanted_kw - now.surplus_kw > self._grid_spec.max_import_kw
        ):
            raise SkippedError("it would pass the grid's import limit. Try again when less is being used")
        grid_kw = (now.surplus_kw or 0.0) - wanted_kw if behaviour is Behaviour.GRID_TARGET else None
        return ExerciseStep(name, behaviour, wanted_kw, grid_kw)

    def _gentle_kw(self, name: str, behaviour: Behaviour, power_kw: float, now: MeasuredPowers) -> float:
        sign = 1.0 if name == "charge" else -1.0
        if not self.has_room(sign, now):
            raise SkippedError(f"it is nearly {'full' if sign > 0 else 'empty'}. Try again at another level")
        allowed_kw = self._allowed_kw(sign, now)
        wanted_kw = self.spec.max_charge_kw if behaviour is Behaviour.FULL_CHARGE else min(power_kw, allowed_kw)
        if not LEAST_POWER_KW <= wanted_kw <= allowed_kw:
            raise SkippedError("the site file's limits leave too little room for it just now")
        if abs(sign * wanted_kw - now.battery_kw) <= 2 * tolerance_kw(wanted_kw):
            # It is doing that already, which would prove nothing.
            wanted_kw = wanted_kw if behaviour is Behaviour.FULL_CHARGE else wanted_kw / 2
        return sign * wanted_kw

    def _allowed_kw(self, sign: float, now: MeasuredPowers) -> float:
        surplus_kw = now.surplus_kw or 0.0
        if sign > 0:
            return min(self.spec.max_charge_kw, math.inf if self.spec.may_charge_from_grid else surplus_kw)
        export_kw = self._grid_spec.max_export_kw if self._grid_spec else math.inf
        return min(self.spec.max_discharge_kw, (export_kw if self.spec.may_export else 0.0) - surplus_kw)

    def has_room(self, sign: float, now: MeasuredPowers) -> bool:
        """Whether it can charge, or for a negative sign discharge."""
        percent_kwh = self.spec.capacity_kwh / 100
        if sign > 0:
            return now.level_pct <= self.spec.ceiling_kwh / percent_kwh - _LEVEL_MARGIN_PCT
        floor_kwh = max(self.spec.min_level_kwh, self.spec.reserve_kwh.extremes()[1])
        return now.level_pct >= floor_kwh / percent_kwh + _LEVEL_MARGIN_PCT

    def self_consumes(self, now: MeasuredPowers) -> bool:
        """Whether it leaves the grid as near zero as it can."""
        if now.surplus_kw is None:
            return False
        lowest_kw, highest_kw = self.spec.power_range_kw
        own_kw = min(max(now.surplus_kw, lowest_kw), highest_kw)
        return abs(now.battery_kw - own_kw) <= tolerance_kw(own_kw)
