"""From a command's keys to a `Setpoint`, and the checks that the command suits its device."""

import math

from controller.devices.ev.charger_bands import charger_in_amperes
from controller.devices.ev.spec import EvSpec
from controller.devices.thermal.spec import ThermalLoadSpec
from controller.fields import WrongKeyError, blame
from controller.site.behaviours import THERMOSTAT_KINDS
from controller.site.chargers import LEAST_CURRENT_A, Amperes, Charger
from controller.site.connections.setpoints import Setpoint, SetpointKeys
from controller.site.connections.signs import sign_into, usual_direction
from controller.site.spec import Spec
from controller.timeseries import units

# Of the rating. About the accuracy with which an inverter follows.
_DEAD_BAND_SHARE = 0.01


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
    if keys.kind == "switch" and not spec.is_on_off:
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
