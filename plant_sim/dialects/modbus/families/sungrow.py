"""A Sungrow SH: a forced mode with no timer, and an external one that counts down."""

import math
from collections.abc import Iterable
from functools import partial

from plant_sim.dialects.base import Presets
from plant_sim.dialects.modbus.family import INPUT, Family, Measured
from plant_sim.dialects.modbus.registers import (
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

_MODE, _COMMAND, _POWER_W, _HEARTBEAT_S, _MOST_CHARGE, _MOST_DISCHARGE = 13049, 13050, 13051, 13079, 33046, 33047
_OWN, _FORCED, _EXTERNAL = 0, 2, 3
_SIGNS: dict[float, int] = {0xAA: 1, 0xBB: -1, 0xCC: 0}
_LIMIT_STEP_W = 10
_CHARGING, _DISCHARGING = 2, 4


class Sungrow(Family):
    low_first = True
    reading_functions = (INPUT,)
    has_old_firmware = False

    def __init__(self, plant: Plant, presets: Presets) -> None:
        super().__init__(plant, presets)
        # The rating of its battery converter.
        self.converter_w = 100 * math.ceil(self.rated_battery_w / 100)

    def settings(self) -> dict[int, Setting]:
        setting = partial(Setting, U16, functions=(6,))
        return {
            _MODE: setting(_OWN, one_of(_OWN, _FORCED, _EXTERNAL)),
            _COMMAND: setting(0xCC, one_of(*_SIGNS)),
            _POWER_W: setting(0, lambda power_w: power_w <= self.converter_w),
            _HEARTBEAT_S: setting(0, between(0, 1000)),
            _MOST_CHARGE: setting(math.ceil(self.rated_charge_w / _LIMIT_STEP_W), between(1, 0xFFFF), stored=True),
            _MOST_DISCHARGE: setting(
                math.ceil(self.rated_discharge_w / _LIMIT_STEP_W), between(1, 0xFFFF), stored=True
            ),
        }

    def readings(self, now: Measured) -> Iterable[Point]:
        flow = _CHARGING if now.charge_w > 0 else _DISCHARGING
        return [
            (5016, U32, now.sun_w),
            *([] if self.has_old_firmware else [(5213, S32, -now.charge_w)]),
            (5627, U16, self.converter_w / 100),
            (13000, U16, flow if now.charge_w else 0),
            (13009, S32, -now.import_w),
            # Older firmware gives this one no sign.
            (13021, U16, abs(now.charge_w)),
            (13022, U16, 10 * now.level_pct),
        ]

    def lapse(self) -> None:
        if self.values[_MODE] == _EXTERNAL and self.age_s(_HEARTBEAT_S) >= self.values[_HEARTBEAT_S]:
            self.values[_MODE] = _OWN

    def order(self) -> Order | None:
        values = self.values
        least_w, most_w = -_LIMIT_STEP_W * values[_MOST_DISCHARGE], _LIMIT_STEP_W * values[_MOST_CHARGE]
        if values[_MODE] == _OWN:
            return self.balancing(least_w, most_w)
        return self.at_power(within(_SIGNS[values[_COMMAND]] * values[_POWER_W], least_w, most_w))
