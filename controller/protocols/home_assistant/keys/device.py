"""The `home_assistant` keys: at the top of the site file, and in a device."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from pydantic import Field

from controller.fields import Settings, WrongKeyError, blame
from controller.protocols.home_assistant.keys.calls import EntityId
from controller.protocols.home_assistant.keys.commands import CallCommand, CallKeys, resolve_command
from controller.site.connections.binding import Binding
from controller.site.connections.forms import Secret, Url
from controller.site.connections.protocols import Protocol
from controller.site.connections.sums import PartKeys, Parts, Sum, SumKeys, reading_named, resolve_sum
from controller.site.spec import Spec


class ServerKeys(Settings):
    url: Url
    token: Secret


class EntityKeys(PartKeys):
    bare_key: ClassVar[str] = "entity"

    entity: EntityId
    attribute: str | None = None


class EntityReading(EntityKeys, SumKeys):
    plus: Parts[EntityKeys] = ()
    minus: Parts[EntityKeys] = ()


class DeviceKeys(Settings):
    readings: dict[str, EntityReading] = Field(default_factory=dict)
    command: CallKeys | None = None


@dataclass(frozen=True)
class EntityDevice:
    sums: Mapping[str, Sum[EntityKeys]]
    command: CallCommand | None

    @property
    def entities(self) -> set[str]:
        calls = [call for _, call in self.command.keys.calls()] if self.command else []
        read = {part.keys.entity for one in self.sums.values() for part in one.parts}
        return read | {call.entity for call in calls if call.entity} | {c.expect.entity for c in calls if c.expect}


def _bind(keys: DeviceKeys, spec: Spec) -> Binding:
    if not keys.readings and not keys.command:
        raise WrongKeyError("readings", "this key is missing. Add it, like {power: sensor.grid_power}")
    sums = {}
    for key, written in keys.readings.items():
        reading, added = blame(f"readings.{key}", reading_named, key, spec), (written, *written.plus)
        sums[reading] = blame(f"readings.{key}", resolve_sum, written, added, written.minus, reading, spec)
    command = blame("command", resolve_command, keys.command, spec) if keys.command else None
    return Binding(EntityDevice(sums, command), frozenset(sums), command.commanding if command else None)


HOME_ASSISTANT = Protocol(DeviceKeys, _bind, ServerKeys)
