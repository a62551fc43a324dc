"""A heat pump's coefficient of performance: a number, a series, or a curve by the temperature outside."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, field_validator

from controller.fields import Settings, WrongKeyError, blame, context_of
from controller.site.file_series import read_series
from controller.site.pandas_series import PandasInput
from controller.site.series_forms import parse_series
from controller.timeseries import units
from controller.timeseries.calendar import Floats
from controller.timeseries.series import Series

# Twice what the best machines reach in the mildest weather.
_HIGHEST = 20.0
_RANGE = f"Use a number above 0 and at most {_HIGHEST:g}, like 3.5"


@dataclass(frozen=True)
class _Ratio(units.Dimension):
    def parse(self, text: object) -> float:
        if not units.NUMBER.fullmatch(str(text).strip()):
            raise ValueError(f"expected a number without a unit. Write it like {self.example}")
        return float(str(text))


# A file's column must have a unit, so it is given this one.
_UNIT = "W/W"
_COP = _Ratio("coefficient of performance", "3.5", {_UNIT: 1.0})


def _number(text: object) -> float:
    if not 0 < (cop := _COP.parse(text)) <= _HIGHEST:
        raise ValueError(f"no heat pump has a cop of {cop:g}. {_RANGE}")
    return cop


class CopCurve(Settings):
    """Straight between its points, and level beyond the outer ones."""

    # By the temperature outside, ascending.
    curve: dict[float, float] = Field(max_length=50)

    @field_validator("curve", mode="before")
    @classmethod
    def _points(cls, written: object) -> dict[float, float]:
        if not isinstance(written, dict) or len(written) < 2:
            raise ValueError("a curve needs two points or more. Write it like {-7 °C: 2.7, 7 °C: 4.5}")
        points = {units.TEMPERATURE.parse(key): blame(str(key), _number, cop) for key, cop in written.items()}
        if len(points) < len(written):
            raise ValueError("a temperature is there twice. Give each once")
        return dict(sorted(points.items()))

    def at(self, outside_c: Floats | float) -> Floats:
        return np.asarray(np.interp(outside_c, list(self.curve), list(self.curve.values())))

    def extremes(self) -> tuple[float, float]:
        return min(self.curve.values()), max(self.curve.values())


def _cop(data: Any, info: ValidationInfo) -> float | Series | CopCurve:
    if isinstance(data, PandasInput):
        for cop in data.series.extremes():
            _number(cop)
        return data.series
    if not isinstance(data, dict):
        return _number(data)
    if "curve" in data:
        return CopCurve.model_validate(data)
    if "file" in data:
        series: Series = read_series({"unit": _UNIT, **data}, _COP, True, context_of(info))
    elif "daily" in data:
        series = parse_series(data, info, _COP, "setting")
    else:
        raise ValueError(
            'expected 3.5, {curve: {-7 °C: 2.7, 7 °C: 4.5}}, {daily: {"06:00": 3.5}} or {file: F, column: C}. Use one'
        )
    lowest, highest = series.extremes()
    if lowest <= 0 or highest > _HIGHEST:
        key = "column" if "file" in data else "daily"
        raise WrongKeyError(key, f"its values run from {lowest:g} to {highest:g}. {_RANGE}")
    return series


Cop = Annotated[float | Series | CopCurve, PlainValidator(_cop)]
