"""Loads that can move in time: deferrable loads and appliances."""

import math
from typing import Self

from pydantic import Field, model_validator

from controller.fields import (
    Duration,
    Energy,
    Rating,
    Settings,
    Window,
    WrongKeyError,
)
from controller.site.spec import Spec
from controller.timeseries.calendar import HOUR_MS


class DeferrableLoadSpec(Spec):
    type_name = "deferrable_load"
    takes_rating_when_released = True

    energy_kwh: Energy
    max_power_kw: Rating
    window: Window
    on_off: bool = False

    @model_validator(mode="after")
    def _fits_its_window(self) -> Self:
        if self.energy_kwh > self.max_power_kw * self.window.length_ms / HOUR_MS * (1 + 1e-9):
            raise WrongKeyError(
                "energy", "max_power cannot deliver it within the window. Lower it, or widen the window"
            )
        return self

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return 0.0, self.max_power_kw


class ProgrammePhase(Settings):
    power_kw: Rating
    duration_ms: Duration


class ApplianceSpec(Spec):
    type_name = "appliance"
    takes_rating_when_released = True

    phases: tuple[ProgrammePhase, ...] = Field(min_length=1, max_length=50)
    window: Window
    may_pause: bool = False

    @model_validator(mode="after")
    def _fits_its_window(self) -> Self:
        if sum(phase.duration_ms for phase in self.phases) > self.window.length_ms:
            raise WrongKeyError("phases", "together they last longer than the window. Widen the window")
        return self

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return 0.0, max(phase.power_kw for phase in self.phases)

    @property
    def is_on_off(self) -> bool:
        return True

    @property
    def step_ms(self) -> int:
        return math.gcd(super().step_ms, *(phase.duration_ms for phase in self.phases))
