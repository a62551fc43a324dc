"""FoxESS H3 and H3 Smart: a remote power on the AC side, which lapses into the work mode."""

import math
from collections.abc import Iterable, Mapping

from plant_sim.dialects.modbus.family import Family, Measured
from plant_sim.dialects.modbus.registers import (
    S16,
    S32,
    U16,
    Point,
    Setting,
    between,
    one_of,
)
from plant_sim.plant.orders import Order

# One unit never acted with a timeout of 15 s. All are known to with this one.
_SHORTEST_TIMEOUT_S = 60


class FoxEss(Family):
    unit = 247
    # The addresses of the switch, which the timeout and the power follow, and of the work mode.
    remote_at, work_mode_at = 44000, 41000
    # Feed-in and backup are the next two.
    self_use = 0

    def power_on(self) -> None:
        self._output_w: float | None = None

    def settings(self) -> dict[int, Setting]:
        return {
            self.remote_at: Setting(U16, 0, one_of(0, 1), functions=(6,)),
            self.remote_at + 1: Setting(U16, 0, functions=(6,)),
            self.remote_at + 2: Setting(S32),
            self.work_mode_at: Setting(U16, self.self_use, between(self.self_use, self.self_use + 2), stored=True),
        }

    def readings(self, now: Measured) -> Iterable[Point]:
        return [
            *((address, S16, 10 * self.string_volts) for address in (31000, 31003)),
            (31002, S16, 0.6 * now.sun_w),
            (31005, S16, 0.4 * now.sun_w),
            *((31026 + phase, S16, -now.import_w / 3) for phase in range(3)),
            (31036, S16, -now.charge_w),
            (31038, U16, now.level_pct),
        ]

    def accept(self, values: Mapping[int, float]) -> None:
        after = {**self.values, **values}
        if not after[self.remote_at] or after[self.remote_at + 1] < _SHORTEST_TIMEOUT_S:
            self._output_w = None
        else:
            self._output_w = values.get(self.remote_at + 2, self._output_w)

    def lapse(self) -> None:
        if self.age_s(self.remote_at, self.remote_at + 2) >= self.values[self.remote_at + 1]:
            self.values[self.remote_at], self._output_w = 0, None

    def order(self) -> Order | None:
        if self._output_w is not None:
            return self.at_output(self._output_w)
        bounds_w = (-math.inf, math.inf), (-math.inf, self.clipped_w), (0.0, math.inf)
        return self.balancing(*bounds_w[int(self.values[self.work_mode_at]) - self.self_use])


class FoxEssSmart(FoxEss):
    remote_at, work_mode_at = 46001, 49203
    self_use = 1

    def readings(self, now: Measured) -> Iterable[Point]:
        return [
            (37612, U16, now.level_pct),
            (38814, S32, -10 * now.import_w),
            *((38816 + 2 * phase, S32, -10 * now.import_w / 3) for phase in range(3)),
            *((address, S16, 10 * self.string_volts) for address in (39070, 39072)),
            (39237, S32, -now.charge_w),
            *((39279 + 2 * at, S32, power_w) for at, power_w in enumerate(self.strings_w(now, 6))),
        ]
