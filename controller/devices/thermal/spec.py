"""Heating, cooling and hot water."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import PlainValidator, model_validator

from controller.devices.thermal.cop import Cop, CopCurve
from controller.fields import Delay, Duration, Power, Rating, Settings, Temperature, WrongKeyError, quantity
from controller.site.series_forms import MeasuredTemperature, parse_series, series_of
from controller.site.spec import Measure, Switched
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS, HOUR_MS
from controller.timeseries.series import Constant, Daily, Series, Unrecorded

ComfortLimit = Annotated[Series, series_of(units.TEMPERATURE, "setting")]

# A thermostat stops a little short of its setting, and a sensor rounds.
_HYGIENE_MARGIN_K = 0.5
# A tap takes heat many times faster than the heater gives it, so its rating is no bound. This is a district's.
_MOST_DRAW_KW = 1e5


def _series_or(word: str, dimension: units.Dimension) -> PlainValidator:
    """With `word` in its place, a series has no data and is known only as the site runs."""
    return PlainValidator(
        lambda data, info: Unrecorded() if data == word else parse_series(data, info, dimension, "measured")
    )


class Hygiene(Settings):
    """The water must be at `temperature` for `hold`, at least once in `every`."""

    temperature_c: Temperature
    every_ms: Duration
    hold_ms: Delay = 0

    @property
    def first_within_ms(self) -> int:
        """Nobody knows when it was last hot, so the first time comes soon."""
        return min(self.every_ms, DAY_MS)


class ThermalLoadSpec(Switched):
    type_name = "thermal_load"
    takes_rating_when_released = True
    readings = ("temperature_c",)
    replay_needs = ("initial_c",)
    forecast_of = ("ambient_c",)

    heat_capacity_kwh_per_k: Annotated[float, quantity(units.HEAT_CAPACITY, zero=False)]
    conductance_kw_per_k: Annotated[float, quantity(units.CONDUCTANCE, zero=False)]
    cop: Cop = 1.0
    mode: Literal["heat", "cool"] = "heat"
    max_power_kw: Rating
    min_power_kw: Power = 0.0
    on_off: bool = False
    ambient_c: MeasuredTemperature = Unrecorded()
    # Where the heat pump takes its heat from, if that is not the ambient air.
    outside_c: Annotated[Series | None, _series_or("live", units.TEMPERATURE)] = None
    draw_kw: Annotated[Series | None, _series_or("learn", units.POWER)] = None
    forecast: Annotated[Series | None, series_of(units.TEMPERATURE, "forecast")] = None
    initial_c: Temperature | None = None
    min_temperature_c: ComfortLimit | None = None
    max_temperature_c: ComfortLimit | None = None
    hygiene: Hygiene | None = None
    calibrate: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_order("min_power_kw", "max_power_kw")
        low, high = self.min_temperature_c, self.max_temperature_c
        if (low if self.mode == "heat" else high) is None:
            key = "min_temperature" if self.mode == "heat" else "max_temperature"
            raise WrongKeyError(key, f"this key is missing, and mode {self.mode} needs it. Add it, like 21 °C")
        if low and high and any(a > b for a, b in zip(low.extremes(), high.extremes(), strict=True)):
            raise WrongKeyError("min_temperature", "it is above max_temperature. Lower it, or raise max_temperature")
        if (self.min_on_time_ms or self.min_off_time_ms) and not self.lowest_running_kw:
            raise WrongKeyError("min_power", "minimum times need it, or on_off, to tell on from off. Add one")
        if self.outside_c and not isinstance(self.cop, CopCurve):
            raise WrongKeyError("outside", "only a cop curve uses it. Remove it, or write cop as {curve: ...}")
        if self.draw_kw and self.draw_kw.extremes()[0] < 0:
            raise WrongKeyError("draw", "it is the heat taken out, and cannot be negative. Use 0 kW or more")
        return self

    @model_validator(mode="after")
    def _hygiene_is_possible(self) -> Self:
        if (hygiene := self.hygiene) is None:
            return self
        if self.mode != "heat":
            raise WrongKeyError("hygiene", "only what is heated has it. Remove it, or set mode: heat")
        if self.max_temperature_c and hygiene.temperature_c > self.max_temperature_c.extremes()[0]:
            raise WrongKeyError(
                "hygiene.temperature", "it is above max_temperature. Lower it, or raise max_temperature"
            )
        if hygiene.every_ms < 2 * max(hygiene.hold_ms, HOUR_MS):
            raise WrongKeyError("hygiene.every", "it leaves no time to cool. Use at least 2 h and twice hold, like 7 d")
        loss_kw = self.conductance_kw_per_k * (hygiene.temperature_c - self.ambient_c.extremes()[1])
        if loss_kw >= self.max_power_kw * self.cop_range[1]:
            problem = "at that temperature it loses more than max_power gives. Lower it, or check conductance"
            raise WrongKeyError("hygiene.temperature", problem)
        return self

    @property
    def cop_range(self) -> tuple[float, float]:
        return (self.cop, self.cop) if isinstance(self.cop, float) else self.cop.extremes()

    @property
    def heat_sign(self) -> int:
        """1 if its power warms it, and -1 if it cools."""
        return 1 if self.mode == "heat" else -1

    @property
    def has_fixed_draw(self) -> bool:
        return isinstance(self.draw_kw, Constant | Daily)

    @property
    def hygiene_aim_c(self) -> float:
        """What to heat to, so as to be sure of the hygiene temperature."""
        assert self.hygiene is not None
        aim_c = self.hygiene.temperature_c + _HYGIENE_MARGIN_K
        return min(aim_c, self.max_temperature_c.extremes()[0]) if self.max_temperature_c else aim_c

    @property
    def hygienic_c(self) -> float:
        """What counts as the hygiene temperature. It is lower only where max_temperature leaves no margin."""
        return self.hygiene_aim_c - _HYGIENE_MARGIN_K

    @property
    def lowest_running_kw(self) -> float:
        return self.max_power_kw if self.on_off else self.min_power_kw

    @property
    def measures(self) -> Mapping[str, Measure]:
        measures = {"ambient_c": Measure("ambient_c")}
        if self.outside_c:
            measures["outside_c"] = Measure("outside_c", is_optional=True)
        if self.draw_kw:
            measures["draw_kw"] = Measure("draw_kw", lowest=0.0, is_optional=True, looks_back=True)
        return measures

    def reading_range(self, reading: str) -> tuple[float, float]:
        if reading == "draw_kw":
            return 0.0, _MOST_DRAW_KW
        return super().reading_range("ambient_c" if reading == "outside_c" else reading)

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return 0.0, self.max_power_kw
