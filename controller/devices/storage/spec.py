"""A battery's keys in the site file."""

import math
from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from controller.fields import Cost, Efficiency, Leak, Level, Power, Settings, WrongKeyError
from controller.site.series_forms import parse_series
from controller.site.store import Store
from controller.timeseries import units
from controller.timeseries.series import Constant, Series

# Where lithium batteries commonly begin to charge more slowly.
USUAL_TAPER_FROM = 0.8


Span = Literal["day", "month", "year"]


class CycleLimit(Settings):
    """At most `count` times the capacity is discharged in each calendar day, month or year."""

    count: float = Field(gt=0, le=1e6)
    per: Span

    @model_validator(mode="before")
    @classmethod
    def _has_keys(cls, data: object) -> object:
        if not isinstance(data, dict | cls) or (isinstance(data, dict) and isinstance(data.get("count"), bool)):
            raise ValueError("give a number of cycles and a day, month or year, like {count: 300, per: year}")
        return data


class StorageSpec(Store):
    type_name = "storage"
    supplies_on_demand = True
    runs_rule_when_released = True
    override_actions = ("charge", "hold", "discharge", "reserve")
    readings = ("level_pct", "max_charge_kw", "max_discharge_kw", "alarm")

    min_level_kwh: Level = 0.0
    max_charge_kw: Power
    max_discharge_kw: Power
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    leak_per_h: Leak = 0.0
    # The share of its capacity from which its charging limit falls. None is unknown.
    taper_from: Efficiency | None = None
    standby_kw: Power = 0.0
    calibrate: bool = True
    wear_cost_per_kwh: Cost = 0.0
    max_cycles: CycleLimit | None = None
    final_min_kwh: Level | None = None
    final_max_kwh: Level | None = None
    reserve_kwh: Series = Constant(0.0)
    may_export: bool = True
    may_charge_from_grid: bool = True
    # What it does when released. None is unknown.
    own_control: Literal["self_consumption", "idle"] | None = None
    # A warranty counts cycles of the stated capacity, so this stays as it is when calibration corrects that.
    _cycle_budget_kwh: float = math.inf

    @field_validator("reserve_kwh", mode="plain")
    @classmethod
    def _reserve(cls, data: object, info: ValidationInfo) -> Series:
        percent_kwh = info.data.get("capacity_kwh", 0.0) / 100
        level = units.Dimension("level", "20 %", {"%": percent_kwh, **units.ENERGY.factors})
        return parse_series(data, info, level, "setting")

    @model_validator(mode="after")
    def _levels_ascend(self) -> Self:
        self.require_order("min_level_kwh", "max_level_kwh")
        self.require_order("final_min_kwh", "final_max_kwh")
        self.require_order("final_min_kwh", "max_level_kwh")
        self.require_order("min_level_kwh", "final_max_kwh")
        if self.reserve_kwh.extremes()[1] > self.ceiling_kwh * (1 + 1e-12):
            raise WrongKeyError("reserve", "it is above the highest level allowed. Lower it")
        if self.standby_kw and self.standby_kw >= max(self.max_charge_kw, self.max_discharge_kw):
            raise WrongKeyError("standby", "it is not below the battery's own power. Check its unit, like 60 W")
        return self

    @model_validator(mode="after")
    def _note_cycle_budget(self) -> Self:
        if self.max_cycles:
            self._cycle_budget_kwh = self.max_cycles.count * self.capacity_kwh
        return self

    @property
    def cycle_budget_kwh(self) -> float:
        """The most that it may discharge in each span of `max_cycles`."""
        return self._cycle_budget_kwh

    @property
    def floor_kwh(self) -> float:
        return self.min_level_kwh

    @property
    def delivered_share(self) -> float:
        return self.discharge_efficiency

    @property
    def control_when_released(self) -> str | None:
        return self.own_control

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -self.max_discharge_kw, self.max_charge_kw
