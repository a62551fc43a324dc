"""An SMA Sunny Tripower SE or Sunny Boy Storage: six limits that go together, or an AC setpoint."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from plant_sim.dialects.modbus.family import HOLDING, INPUT, Family, Measured
from plant_sim.dialects.modbus.registers import (
    S32,
    U32,
    Point,
    Setting,
    one_of,
)
from plant_sim.plant.orders import Order

_MODE, _LEAST_CHARGE, _MOST_CHARGE, _LEAST_DISCHARGE, _MOST_DISCHARGE, _EXPORT = _LIMITS = (
    40236,
    40793,
    40795,
    40797,
    40799,
    40801,
)
_SETPOINT, _EXTERNAL = 40149, 40151
_CHARGE, _DISCHARGE, _USUAL = 2289, 2290, 2424
_ACTIVE, _INACTIVE = 802, 803
_LIMITS_LAST_S = 300
# What rounds to a level of 0 %.
_EMPTY_PCT = 0.5
# No source gives this.
_SLEEPS_AFTER_S = 120
# The owner sets this between 10 and 30 minutes. The longest is the worst.
_SETPOINT_LASTS_S = 1800


class Sma(Family):
    unit = 3
    reading_functions = (HOLDING, INPUT)

    def power_on(self) -> None:
        # Limits wait until all six have come.
        self._waiting: set[int] = set()
        self._limits: dict[int, float] | None = None
        self._limits_ms = 0
        self._active_ms = self.plant.time_ms
        self._setpoint_w: float | None = None

    def settings(self) -> dict[int, Setting]:
        setting = partial(Setting, functions=(16,))
        return {
            _MODE: setting(U32, _USUAL, one_of(_CHARGE, _DISCHARGE, _USUAL)),
            _LEAST_CHARGE: setting(U32),
            _MOST_CHARGE: setting(U32, self.rated_charge_w),
            _LEAST_DISCHARGE: setting(U32),
            _MOST_DISCHARGE: setting(U32, self.rated_discharge_w),
            _EXPORT: setting(S32),
            _SETPOINT: setting(S32),
            _EXTERNAL: setting(U32, _INACTIVE, one_of(_ACTIVE, _INACTIVE)),
        }

    def readings(self, now: Measured) -> Iterable[Point]:
        # A string in the dark has no value, like one that is not there. So has a battery that has rested empty.
        strings = zip((30773, 30961, 30967), self.strings_w(now, 3), strict=True)
        battery = {30845: now.level_pct, 31393: max(now.charge_w, 0.0), 31395: max(-now.charge_w, 0.0)}
        if not (now.level_pct < _EMPTY_PCT and abs(now.charge_w) < 1):
            self._active_ms = self.plant.time_ms
        is_asleep = self.plant.time_ms - self._active_ms >= 1000 * _SLEEPS_AFTER_S
        return [
            *((address, S32, power_w or math.nan) for address, power_w in strings),
            *((address, S32, 100 * self.string_volts or math.nan) for address in (30771, 30959)),
            (30775, S32, math.nan if is_asleep and not now.sun_w else now.output_w),
            (30865, S32, max(now.import_w, 0.0)),
            (30867, S32, max(-now.import_w, 0.0)),
            *((address, U32, math.nan if is_asleep else value) for address, value in battery.items()),
        ]

    def accept(self, values: Mapping[int, float]) -> None:
        after = {**self.values, **values}
        self._waiting |= values.keys() & _LIMITS
        if len(self._waiting) == len(_LIMITS):
            self._waiting, self._limits, self._limits_ms = set(), after, self.plant.time_ms
        if after[_EXTERNAL] == _INACTIVE:
            self._setpoint_w = None
        elif _SETPOINT in values:
            self._setpoint_w = values[_SETPOINT]

    def lapse(self) -> None:
        if self.plant.time_ms - self._limits_ms >= 1000 * _LIMITS_LAST_S:
            self._limits = None
        if self.age_s(_SETPOINT) >= _SETPOINT_LASTS_S:
            self._setpoint_w = None

    def order(self) -> Order | None:
        if self._setpoint_w is not None:
            return self.at_output(self._setpoint_w)
        if (limits := self._limits) is None:
            return None
        # Limits cannot force a discharge.
        least_w = limits[_LEAST_CHARGE] if limits[_MODE] == _CHARGE else -limits[_MOST_DISCHARGE]
        return self.balancing(least_w, limits[_MOST_CHARGE], -limits[_EXPORT])


class SunnyBoyStorage(Sma):
    """Its AC side carries the battery alone. Panels on its port stand for those of another inverter."""

    def readings(self, now: Measured) -> Iterable[Point]:
        return super().readings(replace(now, output_w=-now.charge_w))

    def at_output(self, output_w: float) -> Order:
        return self.at_power(-output_w)
