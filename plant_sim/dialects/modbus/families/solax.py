"""A SolaX hybrid from Gen4: a remote block that must come in one write, and locked settings in EEPROM."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from plant_sim.dialects.modbus.family import INPUT, Family, Measured
from plant_sim.dialects.modbus.registers import (
    S16,
    S32,
    U16,
    U32,
    Point,
    Refusal,
    RefusedError,
    Setting,
    one_of,
)
from plant_sim.plant.orders import Order

_PASSWORD, _USE_MODE, _MANUAL_MODE = 0x00, 0x1F, 0x20
_REMOTE, _SET_TYPE, _INPUT_W, _DURATION_S, _TIMEOUT_S, _PUSH_W = 0x7C, 0x7D, 0x7E, 0x82, 0x88, 0x89
_OFF, _AC_POWER, _BATTERY_POWER = 0, 1, 4
_SELF_USE, _MANUAL = 0, 3
_UNLOCKS = 2014


class SolaX(Family):
    low_first = True
    reading_functions = (INPUT,)

    def settings(self) -> dict[int, Setting]:
        remote = partial(Setting, functions=(16,))
        kinds = {
            _INPUT_W: S32,
            0x80: S32,
            _DURATION_S: U16,
            0x83: U16,
            0x84: U32,
            0x86: S32,
            _TIMEOUT_S: U16,
            _PUSH_W: S32,
        }
        return {
            _PASSWORD: Setting(U16),
            _USE_MODE: Setting(U16, _SELF_USE, one_of(_SELF_USE, _MANUAL), stored=True),
            _MANUAL_MODE: Setting(U16, 0, one_of(0, 1, 2), stored=True),
            _REMOTE: remote(U16, _OFF, one_of(_OFF, _AC_POWER, _BATTERY_POWER)),
            _SET_TYPE: remote(U16),
            **{address: remote(kind) for address, kind in kinds.items()},
        }

    def readable_settings(self) -> Iterable[Point]:
        """They are not read where they are written."""
        return [(0x8B, U16, self.values[_USE_MODE]), (0x8C, U16, self.values[_MANUAL_MODE])]

    def readings(self, now: Measured) -> Iterable[Point]:
        return [
            *((at, U16, power_w) for at, power_w in zip((0x0A, 0x0B, 0x124), self.strings_w(now, 3), strict=True)),
            (0x16, S16, now.charge_w),
            (0x1C, U16, now.level_pct),
            (0x46, S32, -now.import_w),
        ]

    def accept(self, values: Mapping[int, float]) -> None:
        if values.keys() & {_USE_MODE, _MANUAL_MODE} and self.values[_PASSWORD] != _UNLOCKS:
            raise RefusedError(Refusal.VALUE)
        if max(values) < _REMOTE or values.get(_REMOTE) == _OFF:
            return
        if _REMOTE not in values or (_TIMEOUT_S if values[_REMOTE] == _AC_POWER else _PUSH_W) not in values:
            raise RefusedError(Refusal.ADDRESS)
        if values[_SET_TYPE] != 1:
            raise RefusedError(Refusal.VALUE)

    def lapse(self) -> None:
        values = self.values
        lasts_s = values[_DURATION_S] if values[_REMOTE] == _AC_POWER else values[_TIMEOUT_S] or math.inf
        if self.age_s(_REMOTE) >= lasts_s:
            values[_REMOTE] = _OFF

    def order(self) -> Order | None:
        values = self.values
        if values[_REMOTE] == _AC_POWER:
            return self.at_output(-values[_INPUT_W])
        if values[_REMOTE] == _BATTERY_POWER:
            return self.at_power(-values[_PUSH_W])
        if values[_USE_MODE] == _MANUAL:
            return self.at_power((0.0, self.rated_charge_w, -self.rated_discharge_w)[int(values[_MANUAL_MODE])])
        return None


class SolaXGen5(SolaX):
    """With two batteries, of which the first does more of the work and is a little fuller."""

    def readings(self, now: Measured) -> Iterable[Point]:
        first = replace(now, charge_w=0.6 * now.charge_w, level_pct=min(1.1 * now.level_pct, 100.0))
        return [*super().readings(first), (0x129, S16, 0.4 * now.charge_w), (0x12E, U16, now.level_pct)]
