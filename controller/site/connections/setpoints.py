"""A command's number, on whichever protocol: what it stands for, in which unit, and how often it goes."""

import math
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from controller.fields import Duration, Power, Settings, WrongKeyError, blame, quantity
from controller.site.behaviours import THERMOSTAT_KINDS
from controller.site.chargers import LEAST_CURRENT_A, Amperes, Charger, charger_in_amperes
from controller.site.connections.signs import Direction, sign_into, usual_direction
from controller.site.specs.base import Spec
from controller.site.specs.ev import EvSpec
from controller.site.specs.thermal import ThermalLoadSpec
from controller.timeseries import units

# Where a command's value goes, in a payload or a call.
PLACEHOLDER = "{value}"
Kind = Literal["power", "grid_target", "mode", "current", "limit", "switch", "sg_ready", "temperature"]

# Of the rating. About the accuracy with which an inverter follows.
_DEAD_BAND_SHARE = 0.01


class BudgetKeys(Settings):
    """All that a `command` on gridhelm's own topic can say."""

    # One command and its release are the least that is of use.
    max_per_day: int | None = Field(default=None, ge=2)


class SetpointKeys(BudgetKeys):
    kind: Kind = Field(alias="as")
    unit: str | None = None
    positive: Direction | None = None
    decimals: int | None = Field(default=None, ge=0, le=6)
    voltage_v: Annotated[float, quantity(units.VOLTAGE, zero=False)] | None = None
    phases: int = Field(default=1, ge=1, le=3)
    # For presets: the phases of a car that names none.
    usual_phases: int = Field(default=1, ge=1, le=3)
    min_current_a: Annotated[float, quantity(units.CURRENT)] = 0.0
    dead_band_kw: Power | None = None
    min_gap_ms: Duration = 0
    repeat_ms: Duration | None = None
    timeout_ms: Duration | None = None
    allow_no_timeout: bool = False

    SWITCH_REMEDY: ClassVar[str] = "Remove the car's `switch_phases`, or command it over MQTT or OCPP"

    @property
    def can_switch_phases(self) -> bool:
        return False


@dataclass(frozen=True)
class Setpoint:
    """A power into the device, or into the grid for a grid target, times `factor` is the number that is sent."""

    keys: SetpointKeys
    factor: float
    decimals: int
    dead_band_kw: float
    repeat_ms: int
    # For a car that is told its current.
    charger: Charger | None = field(default=None, kw_only=True)

    def phases_at(self, power_kw: float) -> int:
        return self.charger.band_at(power_kw).phases if self.charger else self.keys.phases

    def factor_at(self, power_kw: float) -> float:
        """A wallbox that switches to one phase needs three times the current."""
        return self.factor * self.keys.phases / self.phases_at(power_kw)

    def text(self, number: float) -> str:
        return f"{round(number, self.decimals) + 0.0:.{self.decimals}f}"

    @property
    def longest_wait_ms(self) -> float:
        """How often to look whether a repeat is due, so that it is neither late nor after the timeout."""
        return min(self.repeat_ms, (self.keys.timeout_ms or math.inf) - self.repeat_ms) / 3


def resolve_setpoint(keys: SetpointKeys, spec: Spec) -> Setpoint:
    """Raises WrongKeyError."""
    _check_fit(keys, spec)
    if isinstance(spec, EvSpec) and "phases" not in keys.model_fields_set:
        keys = keys.model_copy(update={"phases": spec.phases or _usual_phases(keys, spec)})
    # Three times within the timeout, so that one lost message does not end the command.
    repeat_ms = keys.repeat_ms or min((keys.timeout_ms or 90_000) // 3, 30_000)
    if keys.timeout_ms and repeat_ms >= keys.timeout_ms:
        raise WrongKeyError("repeat", "the command would lapse before it is repeated. Make it shorter than timeout")
    rating_kw = max(map(abs, spec.power_range_kw))
    dead_band_kw = _DEAD_BAND_SHARE * rating_kw if math.isfinite(rating_kw) else 0.0
    whole = keys.kind == "current" or keys.unit in ("W", "%")
    factor = 1.0 if keys.kind in ("mode", "switch", *THERMOSTAT_KINDS) else _factor(keys, spec, rating_kw)
    decimals = (0 if whole else 1 if keys.kind == "temperature" else 3) if keys.decimals is None else keys.decimals
    dead_band_kw = dead_band_kw if keys.dead_band_kw is None else keys.dead_band_kw
    charger = _charger(keys, spec, decimals) if keys.kind == "current" and isinstance(spec, EvSpec) else None
    if charger and len(charger.bands) > 1 and not keys.can_switch_phases:
        raise WrongKeyError("phases", "this command cannot switch them. " + keys.SWITCH_REMEDY)
    return Setpoint(keys, factor, decimals, dead_band_kw, repeat_ms, charger=charger)


def _usual_phases(keys: SetpointKeys, spec: EvSpec) -> int:
    """A car too small for the least current on those has one."""
    least_kw = keys.usual_phases * keys.min_current_a * (keys.voltage_v or 0.0) / 1000
    return keys.usual_phases if least_kw <= spec.power_range_kw[1] else 1


def _charger(keys: SetpointKeys, spec: EvSpec, decimals: int) -> Charger:
    assert keys.voltage_v is not None
    least_a = keys.min_current_a if "min_current_a" in keys.model_fields_set else LEAST_CURRENT_A
    return charger_in_amperes(spec, Amperes(keys.phases, keys.voltage_v, least_a, 10.0**-decimals))


def _check_fit(keys: SetpointKeys, spec: Spec) -> None:
    if not spec.commanded:
        raise WrongKeyError("as", f"a {spec.type_name} takes no commands. Remove the command")
    if keys.kind in THERMOSTAT_KINDS:
        _check_thermostat(keys, spec)
    if keys.kind in ("grid_target", "mode") and spec.type_name != "storage":
        raise WrongKeyError("as", f"only a storage takes a {keys.kind}. Use power, current, limit or switch")
    if keys.kind in ("current", "limit", "switch") and usual_direction(spec) is None:
        raise WrongKeyError("as", f"a {keys.kind} cannot say which way power goes. Use power, grid_target or mode")
    if keys.kind == "switch" and not getattr(spec, "on_off", spec.type_name == "appliance"):
        raise WrongKeyError(
            "as", "a switch cannot give part of the power. Use it on an appliance, or with on_off: true"
        )


def _check_thermostat(keys: SetpointKeys, spec: Spec) -> None:
    if not isinstance(spec, ThermalLoadSpec):
        raise WrongKeyError("as", f"only a thermal_load takes {keys.kind}. Use power, current, limit or switch")
    if spec.min_temperature_c is None or spec.max_temperature_c is None:
        problem = "a boost runs from one comfort limit to the other. Give both min_temperature and max_temperature"
        raise WrongKeyError("as", problem)
    if keys.unit is not None and (keys.kind == "sg_ready" or keys.unit not in units.TEMPERATURE.factors):
        raise WrongKeyError("unit", "a state has none, and a temperature is sent in °C. Remove this key")


def _factor(keys: SetpointKeys, spec: Spec, rating_kw: float) -> float:
    if keys.kind == "grid_target":
        sign = sign_into(keys.positive, None, "grid")
    else:
        sign = sign_into(keys.positive, usual_direction(spec), spec.type_name)
    if keys.kind == "current":
        if keys.voltage_v is None:
            raise WrongKeyError("voltage", "this key is missing. Add each phase's voltage, like 230 V")
        return sign * 1000 / (keys.voltage_v * keys.phases)
    if keys.unit is None:
        raise WrongKeyError("unit", "this key is missing. Add W, kW, or % of the device's rating")
    if keys.unit != "%":
        return sign / blame("unit", units.POWER.factor, keys.unit)
    if not 0 < rating_kw < math.inf or keys.kind == "grid_target":
        raise WrongKeyError("unit", "there is no rating to take a share of. Give the device's max_power, or use W")
    return sign * 100 / rating_kw
