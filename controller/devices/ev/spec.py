"""Cars and their wallboxes."""

import re
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from controller.devices.ev.stays import ExceptedDays, Stay, StaysFile, weekly_stays
from controller.fields import Efficiency, Level, Power, Rating, Window, WrongKeyError, blame, quantity
from controller.site.store import Store
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS, DailyWindow


class EvSpec(Store):
    type_name = "ev"
    takes_rating_when_released = True
    countable_readings = ("level_pct",)
    drawn_as = "ev"
    override_actions = ("target",)
    readings = ("level_pct", "plugged")

    target_kwh: Level
    window: Window
    exceptions: tuple[ExceptedDays, ...] = Field((), alias="except")
    max_charge_kw: Rating | None = None
    voltage_v: Annotated[float, quantity(units.VOLTAGE, zero=False)] | None = None
    resistance_ohm: Annotated[float, quantity(units.RESISTANCE)] = 0.0
    max_current_a: Annotated[float, quantity(units.CURRENT, zero=False)] | None = None
    charge_efficiency: Efficiency = 1.0
    # A command in amperes implies these three, so read them from `charger_of`.
    min_charge_kw: Power | None = None
    charge_step_kw: Rating | None = None
    phases: int | None = Field(None, ge=1, le=3)
    # The site's phase that the wallbox's first is wired to.
    phase: int | None = Field(None, ge=1, le=3)
    switch_phases: bool = False
    # In a shortage, the car with the higher number is served first.
    priority: int = 0
    stays: StaysFile | None = None
    plugged: Window | None = None

    @field_validator("priority", mode="before")
    @classmethod
    def _whole_number(cls, priority: object) -> object:
        if isinstance(priority, bool) or not re.fullmatch(r"[+-]?[0-9]{1,9}", str(priority)):
            raise ValueError("it must be a whole number, like 2. The car with the higher number is served first")
        return priority

    @field_validator("exceptions")
    @classmethod
    def _targets_fit(cls, exceptions: tuple[ExceptedDays, ...], info: ValidationInfo) -> tuple[ExceptedDays, ...]:
        capacity_kwh, max_level_kwh = info.data.get("capacity_kwh", units.LARGEST), info.data.get("max_level_kwh")
        for at, exception in enumerate(exceptions):
            target_kwh = blame(f"{at}.target", exception.target_kwh, capacity_kwh)
            if target_kwh and max_level_kwh is not None and target_kwh > max_level_kwh * (1 + 1e-12):
                raise WrongKeyError(f"{at}.target", "it is above max_level. Lower it, or raise max_level")
            if any(exception.days & earlier.days for earlier in exceptions[:at]):
                raise WrongKeyError(f"{at}.days", "an entry above has one of these days too. Name each day once")
        return exceptions

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_order("target_kwh", "max_level_kwh")
        electrical = (self.voltage_v, self.max_current_a)
        if (any(electrical) or self.resistance_ohm) if self.max_charge_kw else not all(electrical):
            raise WrongKeyError("max_charge", "give either max_charge, or voltage and max_current with resistance")
        most_kw = self.power_range_kw[1]
        for key, power_kw in (("min_charge", self.min_charge_kw), ("charge_step", self.charge_step_kw)):
            if power_kw and power_kw > most_kw * (1 + 1e-12):
                raise WrongKeyError(key, f"it is above the {most_kw:.3g} kW that the car takes at most. Lower it")
        if self.switch_phases and self.phases not in (None, 3):
            raise WrongKeyError("switch_phases", "a wallbox switches between one and three. Use phases: 3")
        if self.stays and self.plugged:
            raise WrongKeyError("plugged", "`stays` also says when the car is there. Keep one")
        return self

    @property
    def max_stored_kw(self) -> float:
        """The fastest that the level rises."""
        if self.max_charge_kw:
            return self.max_charge_kw * self.charge_efficiency
        return (self.voltage_v or 0.0) * (self.max_current_a or 0.0) / 1000

    @property
    def loss_per_kw(self) -> float:
        """RI² in kW is this times the square of VI in kW."""
        return 1000 * self.resistance_ohm / self.voltage_v**2 if self.voltage_v else 0.0

    @property
    def power_range_kw(self) -> tuple[float, float]:
        stored_kw = self.max_stored_kw
        return 0.0, self.max_charge_kw or (stored_kw + self.loss_per_kw * stored_kw**2) / self.charge_efficiency

    @property
    def daily_windows(self) -> list[DailyWindow]:
        return [*super().daily_windows, *(exception.window for exception in self.exceptions if exception.window)]

    def usual_stays(self, start_ms: int, end_ms: int) -> list[Stay]:
        """The windows that overlap the given time, each with its day's target."""
        return weekly_stays(self.window, self.target_kwh, self.exceptions, self.capacity_kwh, start_ms, end_ms)

    def usual_stay(self, time_ms: int) -> Stay:
        """The window that closes next. A day's may close just after midnight, and the next day's just before."""
        return self.usual_stays(time_ms, time_ms + 3 * DAY_MS)[0]
