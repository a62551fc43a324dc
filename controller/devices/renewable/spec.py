"""A renewable's keys in the site file."""

import math
from collections.abc import Mapping
from typing import Annotated

from controller.fields import Rating
from controller.site.series_forms import MeasuredPower, series_of
from controller.site.spec import Measure, Spec
from controller.timeseries import units
from controller.timeseries.series import Series, Unrecorded


class RenewableSpec(Spec):
    type_name = "renewable"
    runs_rule_when_released = True
    sleeps_at_night = True
    drawn_as = "renewable"
    forecast_of = ("available_kw",)

    available_kw: MeasuredPower = Unrecorded()
    max_power_kw: Rating = math.inf
    curtailable: bool = True
    forecast: Annotated[Series | None, series_of(units.POWER, "forecast")] = None

    @property
    def measures(self) -> Mapping[str, Measure]:
        return {"available_kw": Measure("available_kw", 0.0, self.max_power_kw, load_sign=-1.0)}

    @property
    def is_controllable(self) -> bool:
        return self.curtailable

    @property
    def curtailable_kw(self) -> float:
        return self.max_power_kw if self.curtailable else 0.0

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -self.max_power_kw, 0.0
