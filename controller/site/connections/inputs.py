"""A reading as a sum of terms, and the factor that converts each term to gridhelm's unit."""

from dataclasses import dataclass

from controller.fields import Settings
from controller.site.spec import Spec
from controller.timeseries import units

_AMPERES = units.Dimension("current", "16 A", {"A": 1.0, "mA": 1e-3})
_PERCENT = units.Dimension("level", "50 %", {"%": 1.0})


class Condition(Settings):
    """A key of the same message, and its value."""

    path: str
    equals: str


@dataclass(frozen=True)
class Term:
    """One number in a message. Times `factor` it is in gridhelm's unit and sign, and kWh if it is a counter."""

    topic: str
    path: str = ""
    factor: float = 1.0
    unit: str = ""
    counter: bool = False
    optional: bool = False
    reverse_when: Condition | None = None
    # A voltage multiplies the sum of the terms before it.
    is_voltage: bool = False


@dataclass(frozen=True)
class Input:
    """A reading, as the sum of its terms."""

    terms: tuple[Term, ...]
    timestamp: str | None = None
    max_age_ms: int | None = None
    true_when: str | None = None
    # Where the sender states the unit of the first term.
    unit_topic: str | None = None
    false_when: tuple[str, ...] = ()
    # Not all equipment of its kind has it, so it is not missed.
    if_present: bool = False


def unit_factor(unit: str | None, reading: str, spec: Spec) -> tuple[float, bool]:
    if reading.endswith("_kw"):
        if unit is None:
            raise ValueError("this key is missing. Add W or kW, or Wh or kWh for an energy counter")
        if unit == "A":
            return units.POWER.factor("W"), False
        return (units.ENERGY.factor(unit), True) if unit in units.ENERGY.factors else (units.POWER.factor(unit), False)
    if unit is None:
        return 1.0, False
    if reading == "level_pct":
        capacity_kwh = getattr(spec, "capacity_kwh", None)
        if capacity_kwh and unit in units.ENERGY.factors:
            return 100 * units.ENERGY.factor(unit) / capacity_kwh, False
        return _PERCENT.factor(unit), False
    if reading.endswith("_a"):
        return _AMPERES.factor(unit), False
    if reading.endswith("_c"):
        return units.TEMPERATURE.factor(unit), False
    raise ValueError("this reading has no unit. Remove this key")
