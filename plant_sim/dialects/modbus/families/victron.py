"""A Victron GX device over Modbus: a grid target in memory that never lapses, and stored settings beside it."""

import math
from collections.abc import Iterable
from itertools import repeat

from plant_sim.dialects.modbus.family import HOLDING, INPUT, Family, Measured
from plant_sim.dialects.modbus.registers import (
    S16,
    S32,
    U16,
    Point,
    Setting,
    between,
)
from plant_sim.plant.orders import Order

_OWN_TARGET_W, _MOST_INVERTED, _TARGET_W, _LEAST_LEVEL = 2700, 2704, 2716, 2901


class VictronGx(Family):
    unit = 100
    reading_functions = (HOLDING, INPUT)
    dynamic_ess_mode = 0

    def settings(self) -> dict[int, Setting]:
        return {
            _OWN_TARGET_W: Setting(S16, stored=True),
            _MOST_INVERTED: Setting(U16, math.ceil(self.rated_discharge_w / 10), stored=True),
            _TARGET_W: Setting(S32),
            _LEAST_LEVEL: Setting(U16, 0, between(0, 1000), stored=True),
        }

    def readings(self, now: Measured) -> Iterable[Point]:
        return [
            *zip((850, *range(808, 814)), repeat(U16), self.strings_w(now, 7)),
            *((820 + phase, S16, now.import_w / 3) for phase in range(3)),
            # Dynamic ESS steers only while it has a schedule.
            (5400, U16, 0),
            (5423, U16, self.dynamic_ess_mode),
            (842, S16, now.charge_w),
            (843, U16, now.level_pct),
        ]

    def order(self) -> Order | None:
        values = self.values
        empty = values[_LEAST_LEVEL] and 10 * self.level_pct <= values[_LEAST_LEVEL]
        least_w = 0.0 if empty else -10 * values[_MOST_INVERTED]
        return self.balancing(least_w, import_w=values[_TARGET_W] or values[_OWN_TARGET_W])
