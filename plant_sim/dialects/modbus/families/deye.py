"""A three-phase Deye or Sunsynk: stored settings in amperes, and a remote mode with a watchdog."""

import math
from collections.abc import Iterable, Mapping
from functools import partial

from controller.timeseries.calendar import local_time
from plant_sim.dialects.base import Presets
from plant_sim.dialects.modbus.family import Family, Measured
from plant_sim.dialects.modbus.registers import (
    S16,
    S32,
    U16,
    U32,
    Point,
    Setting,
    between,
    one_of,
)
from plant_sim.plant.devices.base import within
from plant_sim.plant.orders import Order
from plant_sim.plant.plant import Plant

_MOST_CHARGE_A, _MOST_DISCHARGE_A, _TARGET_PCT, _GRID_CHARGE_A, _FROM_GRID = 108, 109, 127, 128, 130
_PRIORITY, _WORK_MODE, _SELLS_SUN, _TIMETABLE, _SLOT_W, _SLOT_PCT = 141, 142, 145, 146, 154, 166
_REMOTE, _WATCHDOG_S, _SIDE, _QUANTITY, _POWER = 1100, 1101, 1104, 1105, 1109
_SELLING_FIRST, _BATTERY_SIDE, _BY_POWER = 0, 1, 2
_SLOTS, _SLOT_H = 6, 4
_LOW_VOLTS = 51.2
_LOW_VOLTAGE_HYBRID, _HIGH_VOLTAGE_HYBRID = 0x500, 0x601


class Deye(Family):
    low_first = True

    def __init__(self, plant: Plant, presets: Presets) -> None:
        # High-voltage models count the panels and the battery in tens of watts, and in tenths of a volt.
        self._scale = max(float(preset.get("scale", 1)) for preset in presets.values())
        self._volts = self._scale * _LOW_VOLTS
        self.device_type = _LOW_VOLTAGE_HYBRID if self._scale == 1 else _HIGH_VOLTAGE_HYBRID
        super().__init__(plant, presets)

    def power_on(self) -> None:
        # The remote power that it acts on, which is not always the one that reads back.
        self._permille = 0.0

    def settings(self) -> dict[int, Setting]:
        stored, remote = partial(Setting, U16, stored=True, functions=(16,)), partial(Setting, functions=(16,))
        return {
            _MOST_CHARGE_A: stored(math.ceil(self.rated_charge_w / self._volts)),
            _MOST_DISCHARGE_A: stored(math.ceil(self.rated_discharge_w / self._volts)),
            _TARGET_PCT: stored(0, between(0, 100)),
            _GRID_CHARGE_A: stored(math.ceil(self.rated_charge_w / self._volts)),
            _FROM_GRID: stored(0, one_of(0, 1)),
            _PRIORITY: stored(1),
            _WORK_MODE: stored(2, one_of(0, 1, 2)),
            _SELLS_SUN: stored(1, one_of(0, 1)),
            _TIMETABLE: stored(0x00FF),
            **{_SLOT_W + slot: stored(self.rated_discharge_w) for slot in range(_SLOTS)},
            **{_SLOT_PCT + slot: stored(0, between(0, 100)) for slot in range(_SLOTS)},
            _REMOTE: remote(U16, 0, one_of(0, 1)),
            _WATCHDOG_S: remote(U16, 0),
            _SIDE: remote(U16, 0, one_of(0, 1, 2)),
            _QUANTITY: remote(U16, 0, between(0, 5)),
            _POWER: remote(S16, 0, between(-1200, 1200)),
        }

    def readings(self, now: Measured) -> Iterable[Point]:
        low, high = (S16.value([word], False) for word in S32.words(now.import_w, low_first=True))
        return [
            (0, U16, self.device_type),
            (20, U32, 10 * self.rated_w),
            (587, U16, 100 * _LOW_VOLTS),
            (588, U16, now.level_pct),
            (590, S16, -now.charge_w / self._scale),
            *((address, S16, low) for address in (619, 625)),
            *((address, S16, high) for address in (690, 708)),
            *((672 + at, U16, power_w / self._scale) for at, power_w in enumerate(self.strings_w(now, 4))),
        ]

    def accept(self, values: Mapping[int, float]) -> None:
        # It ignores a power of zero, unless that follows the least discharge that there is.
        if _POWER in values and (values[_POWER] or self._permille in (0, 1)):
            self._permille = values[_POWER]

    def lapse(self) -> None:
        if 0 < self.values[_WATCHDOG_S] <= self.age_s(_REMOTE, _WATCHDOG_S, _POWER):
            self.values[_REMOTE] = 0

    def order(self) -> Order | None:
        values, slot = self.values, local_time(self.plant.time_ms, self.plant.site.zone).hour // _SLOT_H
        least_w, most_w = -self._volts * values[_MOST_DISCHARGE_A], self._volts * values[_MOST_CHARGE_A]
        if values[_REMOTE] and (values[_SIDE], values[_QUANTITY]) == (_BATTERY_SIDE, _BY_POWER):
            return self.at_power(within(-self._permille * self.rated_w / 1000, least_w, most_w))
        if not int(values[_TIMETABLE]) & 1:
            charging = values[_FROM_GRID] and self.level_pct < values[_TARGET_PCT]
            return self.balancing(self._volts * values[_GRID_CHARGE_A] if charging else 0.0, most_w)
        if values[_SLOT_PCT + slot] and self.level_pct <= values[_SLOT_PCT + slot]:
            return self.balancing(0.0, most_w)
        least_w = max(least_w, -values[_SLOT_W + slot])
        return self.at_power(least_w) if values[_WORK_MODE] == _SELLING_FIRST else self.balancing(least_w, most_w)
