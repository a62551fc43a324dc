"""A reading as a sum of values that a link looks up: states of entities, or keys of a meter's answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from pydantic import BeforeValidator, Field

from controller.fields import Settings, WrongKeyError, blame, listed, site_key
from controller.site.connections.forms import Shorthand
from controller.site.connections.inputs import unit_factor
from controller.site.connections.signs import Direction, sign_into, usual_direction
from controller.site.spec import FLAGS, Spec
from controller.text import suggest

FAHRENHEIT = "°F"
# More than the strings of any roof or the circuits of any meter.
_MOST_PARTS = 50


class PartKeys(Shorthand):
    unit: str | None = None
    scale: float = 1.0
    optional: bool = False


P = TypeVar("P", bound=PartKeys)
Parts = Annotated[tuple[P, ...], BeforeValidator(listed), Field(max_length=_MOST_PARTS)]


class SumKeys(Settings):
    """What a reading has beside the keys of its own first part."""

    positive: Direction | None = None
    true_when: str | None = None


@dataclass(frozen=True)
class Part(Generic[P]):
    """Its value, in gridhelm's unit, counts `weight` times."""

    keys: P
    weight: float
    unit: str | None


@dataclass(frozen=True)
class Sum(Generic[P]):
    parts: tuple[Part[P], ...]
    true_when: str | None


def reading_named(key: str, spec: Spec) -> str:
    """The reading for a key under `readings`. Raises ValueError."""
    readings: Mapping[str, str] = {site_key(reading).removesuffix("_pct"): reading for reading in spec.all_readings}
    if key not in readings:
        raise ValueError(f"a {spec.type_name} has no such reading. {suggest(key, readings)}")
    return readings[key]


def resolve_sum(whole: SumKeys, added: tuple[P, ...], taken: tuple[P, ...], reading: str, spec: Spec) -> Sum[P]:
    """Parts take the first one's unit and scale unless they give their own. Raises WrongKeyError."""
    if whole.positive and reading != "power_kw":
        raise WrongKeyError("positive", "only `power` has a direction. Remove this key, or use scale: -1")
    if whole.true_when is not None and reading not in FLAGS:
        raise WrongKeyError("true_when", "this reading is a number. Remove this key")
    sign = sign_into(whole.positive, usual_direction(spec), spec.type_name) if reading == "power_kw" else 1.0
    first, parts = added[0], []
    for way, keys in [(sign, keys) for keys in added] + [(-sign, keys) for keys in taken]:
        if keys.unit:
            blame("unit", conversion, keys.unit, reading, spec)
        scale = keys.scale if "scale" in keys.model_fields_set else first.scale
        parts.append(Part(keys, way * scale, keys.unit or first.unit))
    return Sum(tuple(parts), whole.true_when)


def conversion(unit: str | None, reading: str, spec: Spec) -> tuple[float, float, bool]:
    """The factor and the offset to gridhelm's unit, and whether it is an energy counter. Raises ValueError."""
    if unit == FAHRENHEIT and reading.endswith("_c"):
        return 5 / 9, -32 * 5 / 9, False
    if unit == "A" and reading.endswith("_kw"):
        raise ValueError("a current is not a power. Use W or kW, with the voltage as `scale`")
    factor, is_counter = unit_factor(unit, reading, spec)
    return factor, 0.0, is_counter
