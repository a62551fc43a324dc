"""A Kostal Plenticore: whatever was written holds until nothing at all has been written for a minute."""

from collections.abc import Iterable, Mapping

from plant_sim.dialects.modbus.family import Family, Measured
from plant_sim.dialects.modbus.registers import (
    F32,
    S16,
    U16,
    Point,
    Setting,
    between,
)
from plant_sim.plant.devices.base import within
from plant_sim.plant.orders import Order

_POWER_W, _MOST_CHARGE, _MOST_DISCHARGE = 1034, 1038, 1040
_TIMEOUT_S = 60
_BY_MODBUS = 2


class Kostal(Family):
    unit = 71
    # The owner can change this.
    low_first = True

    def power_on(self) -> None:
        self._forced = False

    def settings(self) -> dict[int, Setting]:
        return {
            _POWER_W: Setting(F32),
            _MOST_CHARGE: Setting(F32, self.rated_charge_w, between(0, 1e6)),
            _MOST_DISCHARGE: Setting(F32, self.rated_discharge_w, between(0, 1e6)),
        }

    def readings(self, now: Measured) -> Iterable[Point]:
        return [
            (5, U16, not self.low_first),
            (210, F32, now.level_pct),
            (252, F32, now.import_w),
            (514, U16, now.level_pct),
            (582, S16, -now.charge_w),
            (1066, F32, now.sun_w),
            (1080, U16, _BY_MODBUS),
        ]

    def accept(self, values: Mapping[int, float]) -> None:
        self._forced |= _POWER_W in values

    def lapse(self) -> None:
        if self.age_s(*self.values) >= _TIMEOUT_S:
            self.values = {address: setting.default for address, setting in self.settings().items()}
            self._forced = False

    def order(self) -> Order | None:
        least_w, most_w = -self.values[_MOST_DISCHARGE], self.values[_MOST_CHARGE]
        if self._forced:
            return self.at_power(within(-self.values[_POWER_W], least_w, most_w))
        return self.balancing(least_w, most_w)
