"""Loads that take power as it comes, and the devices that soak up a mismatch."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from controller.fields import Cost, Power, WrongKeyError
from controller.site.series_forms import MeasuredPower, series_of
from controller.site.spec import Measure, Spec
from controller.timeseries import units
from controller.timeseries.series import Recorded, Series, Unrecorded


class LoadSpec(Spec):
    type_name = "load"
    drawn_as = "load"
    commanded = False
    readings = ("regime",)
    forecast_of = ("power_kw",)

    power_kw: MeasuredPower = Unrecorded()
    forecast: Annotated[Series | None, series_of(units.POWER, "forecast")] = None
    # The other devices that its meter also measures.
    includes: tuple[str, ...] = ()
    # What those took in the past, which its own file holds too.
    included_kw: Annotated[Series | None, series_of(units.POWER, "measured")] = None

    @model_validator(mode="after")
    def _without_included(self) -> Self:
        """From here on `power_kw` is the load's own, so that controlled loads are not forecast as well as planned."""
        if self.included_kw is None:
            return self
        if not isinstance(whole := self.power_kw, Recorded) or not isinstance(part := self.included_kw, Recorded):
            raise WrongKeyError("included", "it is taken off a file's values. Give both it and power as {file, column}")
        own = replace(whole, values=whole.values - np.nan_to_num(part.means(whole.knots_ms)))
        # The two meters never agree exactly, and that must not make the load look like a generator.
        own = replace(own, values=np.maximum(own.values, np.minimum(whole.values, 0.0)))
        return self.model_copy(update={"power_kw": own, "included_kw": None})

    @property
    def measures(self) -> Mapping[str, Measure]:
        return {"power_kw": Measure("power_kw", keeps_sign=True, load_sign=1.0)}

    @property
    def usually_consumes(self) -> bool:
        return True

    @property
    def included_devices(self) -> tuple[str, ...]:
        return self.includes

    @property
    def can_supply(self) -> bool:
        return self.power_kw.extremes()[0] < 0


class CurtailableLoadSpec(Spec):
    type_name = "curtailable_load"
    drawn_as = "load"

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
    absorbs_mismatch = True
    supplies_on_demand = True
    drawn_as = "load"
    commanded = False

    @model_validator(mode="after")
    def _has_a_cost(self) -> Self:
        if not self.square_cost:
            raise WrongKeyError("square_cost", "without it an imbalance is free power. Add one, like 0.5 /kW^2/h")
        return self
