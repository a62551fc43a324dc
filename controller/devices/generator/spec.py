"""A generator's keys in the site file."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.fields import Power, PowerCost, Rating, WrongKeyError, quantity
from controller.site.series_forms import Emissions, Prices
from controller.site.spec import Fallible, Switched
from controller.timeseries import units
from controller.timeseries.series import Constant

Ramp = Annotated[float, quantity(units.RAMP, zero=False)]


class GeneratorSpec(Fallible, Switched):
    type_name = "generator"
    supplies_on_demand = True
    drawn_as = "generator"

    max_power_kw: Rating
    min_power_kw: Power = 0.0
    must_run: bool = False
    initial_kw: Power | None = None
    energy_cost_per_kwh: Prices = Constant(0.0)
    emissions_kg_per_kwh: Emissions = Constant(0.0)
    max_ramp_up_kw_per_h: Ramp = math.inf
    max_ramp_down_kw_per_h: Ramp = math.inf
    change_cost_per_kw: PowerCost = 0.0
    start_cost: float = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_order("min_power_kw", "max_power_kw")
        self.require_order("initial_kw", "max_power_kw")
        if (self.start_cost or self.min_on_time_ms or self.min_off_time_ms) and not self.min_power_kw:
            raise WrongKeyError("min_power", "starts and minimum times need it, to tell on from off. Add it")
        return self

    @property
    def switches(self) -> bool:
        """Whether running at all is a choice."""
        return self.min_power_kw > 0 and not self.must_run

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -self.max_power_kw, 0.0
