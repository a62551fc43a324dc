"""The entities that a site names, as Home Assistant's `subscribe_entities` tells of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, Field

from controller.equipment.channel import RejectedError
from controller.equipment.sums import NoValueError, Sample
from controller.protocols.home_assistant.keys.calls import Expectation
from controller.protocols.home_assistant.keys.device import EntityKeys
from controller.site.payloads import as_number, as_word

UNIT = "unit_of_measurement"
_UNAVAILABLE, _UNKNOWN = "unavailable", "unknown"


class _Compressed(BaseModel):
    state: str | None = Field(None, alias="s")
    attributes: dict[str, Any] = Field(default_factory=dict, alias="a")


class _Removal(BaseModel):
    attributes: list[str] = Field(default_factory=list, alias="a")


class _Change(BaseModel):
    added: _Compressed = Field(default_factory=_Compressed.model_construct, alias="+")
    removed: _Removal = Field(default_factory=_Removal, alias="-")


class _Event(BaseModel):
    added: dict[str, _Compressed] = Field(default_factory=dict, alias="a")
    changed: dict[str, _Change] = Field(default_factory=dict, alias="c")
    removed: list[str] = Field(default_factory=list, alias="r")


@dataclass(frozen=True)
class Entity:
    state: str
    attributes: Mapping[str, Any]


def missing(entity: str) -> str:
    return f"Home Assistant has no entity {entity}. Look up its id under Developer tools, States"


def unavailable(entity: str, state: str = _UNAVAILABLE) -> str:
    return f"{entity} is {state} in Home Assistant. Check its integration there"


class Entities(dict[str, Entity]):
    """By id."""

    def take(self, event: object) -> set[str]:
        """Apply one event, and give the ids that it touched. Raises ValueError if it is not such an event."""
        news = _Event.model_validate(event)
        for name, whole in news.added.items():
            self[name] = Entity(_UNKNOWN if whole.state is None else whole.state, whole.attributes)
        for name, change in news.changed.items():
            old = self.get(name, Entity(_UNKNOWN, {}))
            kept = {key: value for key, value in old.attributes.items() if key not in change.removed.attributes}
            state = old.state if change.added.state is None else change.added.state
            self[name] = Entity(state, kept | change.added.attributes)
        for name in news.removed:
            self.pop(name, None)
        return {*news.added, *news.changed, *news.removed}

    def sample(self, keys: EntityKeys) -> Sample:
        """Raises NoValueError, or RejectedError for an entity that does not exist, which is never optional."""
        if (entity := self.get(keys.entity)) is None:
            raise RejectedError("no_entity", missing(keys.entity))
        if entity.state == _UNAVAILABLE or (entity.state == _UNKNOWN and keys.attribute is None):
            raise NoValueError(unavailable(keys.entity, entity.state))
        if keys.attribute is None:
            unit = entity.attributes.get(UNIT)
            return Sample(keys.entity, entity.state, str(unit) if unit else None)
        if (value := entity.attributes.get(keys.attribute)) is None:
            raise NoValueError(f"{keys.entity} has no attribute {keys.attribute!r} now. Check its name")
        return Sample(f"{keys.attribute} of {keys.entity}", value)

    def takes_calls(self, name: str) -> bool:
        """A call for any other is answered with success, and does nothing."""
        return name in self and self[name].state != _UNAVAILABLE

    def shown(self, expect: Expectation) -> str:
        if (entity := self.get(expect.entity)) is None:
            return _UNAVAILABLE
        return as_word(entity.attributes.get(expect.attribute)) if expect.attribute else entity.state

    def shows(self, expect: Expectation, exactly: bool = False) -> bool:
        """Equipment may round a number to its entity's step."""
        shown = self.shown(expect)
        number, wanted = as_number(shown), as_number(expect.value)
        if number is None or wanted is None:
            return shown.lower() == expect.value.lower()
        step = None if exactly or expect.attribute else as_number(self[expect.entity].attributes.get("step"))
        return number == wanted or abs(number - wanted) < (step or 0.0) * (1 - 1e-9)
