"""What went into a room or a tank between two readings of its temperature, and what came of it."""

from typing import NamedTuple

from controller.devices.calibration.learner import ObservedInterval
from controller.devices.thermal.model import ThermalLoadModel


class Balance(NamedTuple):
    hours: float = 0.0
    # From the metered power. It is negative for cooling.
    heat_kwh: float = 0.0
    # As the site file or a heat meter gives it.
    drawn_kwh: float = 0.0
    # How far it was above its surroundings, times the hours.
    lead_kh: float = 0.0
    rise_k: float = 0.0

    def plus(self, other: "Balance") -> "Balance":
        return Balance(*(own + more for own, more in zip(self, other, strict=True)))


class Balances:
    def __init__(self, device: ThermalLoadModel) -> None:
        self._device = device
        self._last_c: float | None = None

    def of(self, step: ObservedInterval) -> Balance | None:
        """None where a reading is missing. Ask once for each step."""
        spec, began, power_kw = self._device.spec, step.began, step.readings.get("power_kw")
        before_c, self._last_c = self._last_c, step.readings.get("temperature_c")
        if before_c is None or self._last_c is None or power_kw is None:
            return None
        if not step.hours or began is None or "ambient_c" not in began.values:
            return None
        draw_kw = began.values["draw_kw"] if spec.has_fixed_draw else step.readings.get("draw_kw", 0.0)
        return Balance(
            step.hours,
            spec.heat_sign * self._device.cop_now(began) * power_kw * step.hours,
            draw_kw * step.hours,
            ((before_c + self._last_c) / 2 - began.values["ambient_c"]) * step.hours,
            self._last_c - before_c,
        )
