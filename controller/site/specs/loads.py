"""Loads that take power as it comes, and the devices that soak up a mismatch."""

import math
from collections.abc import Mapping
from typing import Self

from pydantic import model_validator

from controller.site.fields import Cost, Power, WrongKeyError
from controller.site.series import Unrecorded
from controller.site.series_forms import MeasuredPower
from controller.site.specs.base import Measure, Spec


class LoadSpec(Spec):
    type_name = "load"
    commanded = False

    power_kw: MeasuredPower = Unrecorded()

    @property
    def measures(self) -> Mapping[str, Measure]:
        return {"power_kw": Measure("power_kw", keeps_sign=True, load_sign=1.0)}

    @property
    def can_supply(self) -> bool:
        return self.power_kw.extremes()[0] < 0


class CurtailableLoadSpec(Spec):
    type_name = "curtailable_load"

    power_kw: MeasuredPower = Unrecorded()
    min_power_kw: Power = 0.0
    shed_cost_per_kwh: Cost
    on_off: bool = False

    @model_validator(mode="after")
    def _minimum_is_reachable(self) -> Self:
        if self.min_power_kw > self.power_kw.extremes()[1]:
            raise WrongKeyError("min_power", "it is above power. Lower it, or raise power")
        return self

    @property
    def measures(self) -> Mapping[str, Measure]:
        return {"power_kw": Measure("wanted_kw", lowest=0.0, load_sign=1.0)}

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return 0.0, math.inf


class DumpLoadSpec(Spec):
    type_name = "dump_load"

    max_power_kw: Power = math.inf

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return 0.0, self.max_power_kw


class ImbalanceSpec(Spec):
    type_name = "imbalance"
    commanded = False

    @model_validator(mode="after")
    def _has_a_cost(self) -> Self:
        if not self.square_cost:
            raise WrongKeyError("square_cost", "without it an imbalance is free power. Add one, like 0.5 /kW^2/h")
        return self
