"""A Sigenergy SigenStor: remote modes with ceilings, no timer, and a cut-off level that it charges up to."""

from collections.abc import Iterable

from plant_sim.dialects.modbus.family import HOLDING, INPUT, Family, Measured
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

_OUTPUT_W, _REMOTE, _MODE, _CHARGE_W, _DISCHARGE_W, _CUT_OFF = 40001, 40029, 40031, 40032, 40034, 40048
_AC_POWER, _STANDBY, _SELF_CONSUMPTION, _GRID_FIRST, _SUN_FIRST, _AFTER_SUN, _BEFORE_SUN = _MODES = range(7)
_NEVER_SET = 0xFFFF_FFFE


class Sigenergy(Family):
    unit = 247
    pause_s = 1.0
    reading_functions = (HOLDING, INPUT)
    # From firmware SPC113. Before it, each ceiling applies only in the modes that force its direction.
    limits_in_every_mode = True

    def settings(self) -> dict[int, Setting]:
        return {
            _OUTPUT_W: Setting(S32),
            _REMOTE: Setting(U16, 0, one_of(0, 1)),
            _MODE: Setting(U16, _AC_POWER, one_of(*_MODES)),
            _CHARGE_W: Setting(U32, _NEVER_SET, between(0, self.rated_charge_w)),
            _DISCHARGE_W: Setting(U32, _NEVER_SET, between(0, self.rated_discharge_w)),
            _CUT_OFF: Setting(U16, 0, between(0, 1000), stored=True),
        }

    def readings(self, now: Measured) -> Iterable[Point]:
        return [
            (30005, S32, now.import_w),
            (30014, U16, 10 * now.level_pct),
            (30035, S32, now.sun_w),
            (30037, S32, now.charge_w),
            (30047, U32, now.max_charge_w),
            (30049, U32, now.max_discharge_w),
            (30068, U32, self.rated_charge_w),
            (30070, U32, self.rated_discharge_w),
        ]

    def order(self) -> Order | None:
        values = self.values
        mode = values[_MODE] if values[_REMOTE] else _SELF_CONSUMPTION
        if 10 * self.level_pct < values[_CUT_OFF]:
            return self.balancing(self.rated_charge_w)
        if mode == _SELF_CONSUMPTION:
            limited = self.limits_in_every_mode
            return self.balancing(-values[_DISCHARGE_W], values[_CHARGE_W]) if limited else None
        if mode == _AC_POWER:
            return self.at_output(values[_OUTPUT_W])
        if mode in (_AFTER_SUN, _BEFORE_SUN):
            return self.at_power(-values[_DISCHARGE_W], before_sun=mode == _BEFORE_SUN)
        return self.at_power(values[_CHARGE_W] if mode in (_GRID_FIRST, _SUN_FIRST) else 0.0)
