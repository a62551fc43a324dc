"""A device's `readings`: from which topics each comes, in which unit and with which sign."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from controller.fields import Duration, Settings, WrongKeyError, blame, listed
from controller.site.connections.inputs import Condition, Input, Term, unit_factor
from controller.site.connections.signs import Direction, sign_into, usual_direction
from controller.site.payloads import Topic
from controller.site.spec import FLAGS, Spec


class TermKeys(Settings):
    topic: Topic | None = None
    path: str | None = None
    unit: str | None = None
    scale: float = 1.0
    optional: bool = False
    reverse_when: Condition | None = None


def _terms(data: Any) -> object:
    """A bare topic stands for a term."""
    items: Any = listed(data)
    return [{"topic": item} if isinstance(item, str) else item for item in items]


class VoltageKeys(Settings):
    """The volts that turn a reading in amperes into a power."""

    topic: Topic | None = None
    path: str | None = None


class ReadingKeys(TermKeys):
    positive: Direction | None = None
    plus: Annotated[tuple[TermKeys, ...], BeforeValidator(_terms)] = ()
    minus: Annotated[tuple[TermKeys, ...], BeforeValidator(_terms)] = ()
    timestamp: str | None = None
    unit_topic: Topic | None = None
    max_age_ms: Duration | None = None
    true_when: str | None = None
    false_when: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    voltage: VoltageKeys | None = None
    if_present: bool = False


def resolve_input(keys: ReadingKeys, reading: str, spec: Spec) -> Input:
    """Terms take the reading's topic, path and unit unless they give their own."""
    if reading == "power_kw":
        sign = sign_into(keys.positive, usual_direction(spec), spec.type_name)
    elif keys.positive:
        raise WrongKeyError("positive", "only `power` has a direction. Remove this key, or use scale: -1")
    else:
        sign = 1.0
    for key in sorted(keys.model_fields_set & {"true_when", "false_when"}):
        if reading not in FLAGS:
            raise WrongKeyError(key, "this reading is a number. Remove this key")
    if keys.true_when is not None and keys.false_when:
        raise WrongKeyError("false_when", "`true_when` makes every other payload false. Remove one of the two")
    terms = [_term(keys, keys, sign, reading, spec)]
    for key, way, others in (("plus", sign, keys.plus), ("minus", -sign, keys.minus)):
        terms += [blame(f"{key}.{at}", _term, other, keys, way, reading, spec) for at, other in enumerate(others)]
    if reading.endswith("_a") and keys.voltage:
        raise WrongKeyError("voltage", "this reading is a current. Remove this key")
    if not reading.endswith("_a") and any((term.unit == "A") != (keys.voltage is not None) for term in terms):
        raise WrongKeyError("voltage", "it goes with `unit: A`, on every term. Give both or neither")
    if keys.voltage:
        path = keys.path if keys.voltage.path is None else keys.voltage.path
        terms.append(Term(keys.voltage.topic or terms[0].topic, path or "", unit="V", is_voltage=True))
    false_when = tuple(word.lower() for word in keys.false_when)
    return Input(
        tuple(terms), keys.timestamp, keys.max_age_ms, keys.true_when, keys.unit_topic, false_when, keys.if_present
    )


def _term(own: TermKeys, whole: ReadingKeys, sign: float, reading: str, spec: Spec) -> Term:
    if (topic := own.topic or whole.topic) is None:
        raise WrongKeyError("topic", "this key is missing. Add it")
    unit = own.unit or whole.unit
    factor, counter = blame("unit", unit_factor, unit, reading, spec)
    path = whole.path if own.path is None else own.path
    scale = own.scale if "scale" in own.model_fields_set else whole.scale
    return Term(topic, path or "", sign * scale * factor, unit or "", counter, own.optional, own.reverse_when)
