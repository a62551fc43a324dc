"""One call of a Home Assistant action, and the state that shows that it worked."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from controller.fields import Settings, WrongKeyError, listed
from controller.site.connections.forms import Shorthand
from controller.site.connections.setpoints import PLACEHOLDER
from controller.site.payloads import as_number

# For each domain whose state can be set: the action that does so, and the key of its data.
_SETTERS = {
    **dict.fromkeys(("number", "input_number", "text", "input_text"), ("set_value", "value")),
    **dict.fromkeys(("select", "input_select"), ("select_option", "option")),
    "climate": ("set_hvac_mode", "hvac_mode"),
    "water_heater": ("set_operation_mode", "operation_mode"),
}
SWITCHES = ("switch", "input_boolean", "light", "fan")
NUMBERS = ("number", "input_number")
# For each domain that is only set off.
_TRIGGERS = {"button": "press", "input_button": "press", "script": "turn_on", "scene": "turn_on", "timer": "start"}
# Far more than any inverter needs for one mode.
_MOST_CALLS = 20


def _dotted(what: str, example: str) -> AfterValidator:
    def check(text: str) -> str:
        # Home Assistant's own rule. One id that breaks it would fail the subscription to all.
        if len(text) > 255 or not re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*\.[a-z0-9]+(_+[a-z0-9]+)*", text):
            raise ValueError(f"{text[:70]!r} is not {what}. Write it like {example}")
        return text

    return AfterValidator(check)


EntityId = Annotated[str, _dotted("an entity's id", "sensor.grid_power")]


def domain_of(name: str) -> str:
    return name.partition(".")[0]


class Expectation(Settings):
    entity: EntityId
    attribute: str | None = None
    value: str = PLACEHOLDER


@dataclass(frozen=True)
class Request:
    """A call with its value filled in."""

    action: str
    entity: str | None
    data: Mapping[str, Any]
    expect: Expectation | None
    optional: bool
    # Whether all that it does is in `expect`, so that it is needless while that is shown.
    only_sets: bool


class Call(Shorthand):
    """Either an entity and the value to set it to, or any action."""

    bare_key: ClassVar[str] = "entity"

    entity: EntityId | None = None
    value: str | None = None
    action: Annotated[str, _dotted("an action", "number.set_value")] | None = None
    data: dict[str, Any] = Field(default_factory=dict)
    expect: Expectation | None = None
    scale: float = 1.0
    optional: bool = False

    @field_validator("value", "data", "expect", mode="before")
    @classmethod
    def _has_its_quotes(cls, written: object) -> object:
        """To YAML, a placeholder without quotes is a mapping."""
        if re.search(r'\{"value": (""|null)\}', json.dumps(written, default=str)):
            raise ValueError(f'the placeholder must be in quotes: "{PLACEHOLDER}"')
        return written

    @model_validator(mode="after")
    def _can_be_made(self) -> Self:
        if self.action and self.value is not None:
            raise WrongKeyError("value", "an `action` takes its values from `data`. Move it there")
        if "entity_id" in self.data:
            raise WrongKeyError("data", "an entity here could not be checked. Give it as `entity`")
        if self.action:
            return self
        if self.entity is None:
            raise WrongKeyError("entity", "this key is missing. Add an entity to set, or an `action`")
        if self.data:
            raise WrongKeyError("data", "only an `action` takes it. Name the action, or give a `value`")
        self._check_value(domain_of(self.entity))
        return self

    def _check_value(self, domain: str) -> None:
        if domain not in (*_SETTERS, *SWITCHES, *_TRIGGERS):
            raise WrongKeyError("entity", f"a {domain} cannot be set. Name a number, select or switch, or an `action`")
        if self.value in (None, PLACEHOLDER):
            return
        if domain in _TRIGGERS:
            raise WrongKeyError("value", f"a {domain} takes none. Remove this key")
        if domain in SWITCHES and self.value not in ("on", "off"):
            raise WrongKeyError("value", f"a {domain} is on or off. Use one of the two")
        if domain in NUMBERS and as_number(self.value) is None:
            raise WrongKeyError("value", f'expected a number without a unit. Write it like 2500, or "{PLACEHOLDER}"')

    @property
    def setting(self) -> str | None:
        """What its entity's state is set to, if it is."""
        if self.action or domain_of(self.entity or "") in _TRIGGERS:
            return None
        return PLACEHOLDER if self.value is None else self.value

    @property
    def takes_value(self) -> bool:
        return PLACEHOLDER in json.dumps([self.setting, self.data, self.expect and self.expect.value])

    def request(self, value: str = "") -> Request:
        """`value` replaces the placeholder."""
        expect, domain = self.expect, domain_of(self.entity or "")
        if self.entity is None or self.setting is None:
            action, data = self.action or f"{domain}.{_TRIGGERS[domain]}", _filled(self.data, value)
        else:
            state = self.setting.replace(PLACEHOLDER, value)
            expect = expect or Expectation(entity=self.entity, value=state)
            if domain in SWITCHES:
                action, data = f"{domain}.turn_{state}", {}
            else:
                name, key = _SETTERS[domain]
                action, data = f"{domain}.{name}", {key: float(state) if domain in NUMBERS else state}
        if expect:
            expect = expect.model_copy(update={"value": expect.value.replace(PLACEHOLDER, value)})
        return Request(action, self.entity, data, expect, self.optional, self.setting is not None and not self.expect)


Calls = Annotated[tuple[Call, ...], BeforeValidator(listed), Field(max_length=_MOST_CALLS)]


def _filled(data: Any, value: str) -> Any:
    """In a site file every scalar is text, but a script's fields need numbers to be numbers."""
    if isinstance(data, dict):
        return {key: _filled(item, value) for key, item in data.items()}
    if isinstance(data, list):
        return [_filled(item, value) for item in data]
    if not isinstance(data, str):
        return data
    text = data.replace(PLACEHOLDER, value)
    # Not what only looks like a number, such as a long id or a code that begins with 0.
    return json.loads(text) if re.fullmatch(r"true|false|-?(0|[1-9][0-9]{0,11})(\.[0-9]+)?", text) else text
