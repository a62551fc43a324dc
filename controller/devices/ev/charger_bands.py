"""The powers that a car can be given, worked out from its keys or from a command in amperes."""

import math

from controller.devices.ev.spec import EvSpec
from controller.fields import WrongKeyError
from controller.site.chargers import Amperes, Band, Charger

# 32 A at 230 V. A car that takes more than this is on three phases.
_ONE_PHASE_KW = 7.5
# Ratings are round numbers: "11 kW" is 16 A, which at 230 V is 11.04 kW.
_RATING_SHARE = 0.01
# Likewise a minimum of "4.2 kW" is 6 A, and not 7.
_STEP_SHARE = 0.1


def charger_from_spec(spec: EvSpec) -> Charger:
    """For a car whose command is not in amperes."""
    most_kw = spec.power_range_kw[1]
    phases = spec.phases or (3 if spec.switch_phases or most_kw > _ONE_PHASE_KW else 1)
    return _charger(spec, phases, spec.min_charge_kw or 0.0, spec.charge_step_kw or 0.0)


def charger_in_amperes(spec: EvSpec, amperes: Amperes) -> Charger:
    """Raises WrongKeyError, with a key of the command."""
    kw_per_a, count = amperes.phases * amperes.voltage_v / 1000, amperes.phases
    least_kw = amperes.least_a * kw_per_a
    if spec.phases not in (None, count):
        raise WrongKeyError("phases", f"it is {count}, and the car's own `phases` is {spec.phases}. Make them agree")
    if spec.switch_phases and count != 3:
        raise WrongKeyError("phases", "the car's `switch_phases` is between one and three. Use phases: 3")
    if least_kw > spec.power_range_kw[1] * (1 + _RATING_SHARE):
        raise WrongKeyError(
            "phases",
            f"min_current on {count} is {least_kw:.3g} kW, more than the car takes. Give the phases that it uses",
        )
    if spec.min_charge_kw is not None and spec.min_charge_kw * (1 + 2 * _RATING_SHARE) < least_kw:
        raise WrongKeyError(
            "min_current", f"it comes to {least_kw:.3g} kW, which is above the car's `min_charge`. Remove min_charge"
        )
    if spec.charge_step_kw:
        raise WrongKeyError("phases", "a command in amperes has steps of its own. Remove the car's `charge_step`")
    return _charger(spec, count, max(least_kw, spec.min_charge_kw or 0.0), amperes.step_a * kw_per_a)


def _charger(spec: EvSpec, phases: int, least_kw: float, step_kw: float) -> Charger:
    most_kw = spec.power_range_kw[1]
    if step_kw:
        # A minimum is rounded up to a step, and a rating down, unless either is a step in round numbers.
        least_kw = max(math.ceil(least_kw / step_kw - _STEP_SHARE), 1) * step_kw
        top_kw = math.floor(most_kw * (1 + _RATING_SHARE) / step_kw) * step_kw
        most_kw = min(max(top_kw, least_kw), most_kw)
    whole = Band(phases, min(least_kw, most_kw), most_kw, step_kw)
    if not spec.switch_phases:
        return Charger((whole,), spec.phase)
    # One phase stays below what three can do, which also keeps it within the usual 20 A of unbalanced load.
    below_kw = whole.least_kw - (step_kw / 3 or _RATING_SHARE * whole.least_kw)
    return Charger((Band(1, whole.least_kw / 3, min(most_kw / 3, below_kw), step_kw / 3), whole), spec.phase)
