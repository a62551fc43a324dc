"""A GoodWe ET: a mode and a power, with no timer."""

import math
from collections.abc import Iterable

from plant_sim.dialects.modbus.family import Family, Measured
from plant_sim.dialects.modbus.registers import (
    S32,
    U16,
    U32,
    Point,
    Setting,
    between,
    one_of,
)
from plant_sim.plant.orders import Order

_MODE, _POWER_W = 47511, 47512
_OWN, _ADD_TO_SUN, _DISCHARGE_AFTER_SUN, _IDLE, _IMPORT, _EXPORT, _CHARGE, _DISCHARGE = _MODES = (
    1,
    2,
    3,
    8,
    9,
    10,
    11,
    12,
)

_VOLTS = 400


class GoodWe(Family):
    unit = 247

    def settings(self) -> dict[int, Setting]:
        power = between(0, max(10_000, self.rated_w, self.rated_battery_w))
        return {_MODE: Setting(U16, _OWN, one_of(*_MODES)), _POWER_W: Setting(U16, 0, power)}

    def readings(self, now: Measured) -> Iterable[Point]:
        return [
            *((35105 + 4 * at, U32, power_w) for at, power_w in enumerate(self.strings_w(now, 4))),
            (35180, U16, 10 * _VOLTS),
            (35182, S32, -now.charge_w),
            (36025, S32, -now.import_w),
            (37004, U16, math.ceil(now.max_charge_w / _VOLTS)),
            (37005, U16, math.ceil(now.max_discharge_w / _VOLTS)),
            (37007, U16, now.level_pct),
        ]

    def order(self) -> Order | None:
        mode, power_w = int(self.values[_MODE]), self.values[_POWER_W]
        if mode == _ADD_TO_SUN:
            return self.at_power(self.sun_w + power_w) if power_w else self.balancing(least_w=0.0)
        if mode in (_OWN, _IMPORT, _EXPORT):
            return self.balancing(import_w={_OWN: 0.0, _IMPORT: power_w, _EXPORT: -power_w}[mode])
        return self.at_power({_IDLE: 0.0, _CHARGE: power_w}.get(mode, -power_w), before_sun=mode == _DISCHARGE)
