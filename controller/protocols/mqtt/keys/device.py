"""A device's MQTT keys. Unlike those of other protocols, they stand directly in the device."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator, Field

from controller.fields import Duration, Settings, WrongKeyError, blame, listed
from controller.protocols.mqtt.keys.command import CommandKeys, Output, resolve_output
from controller.protocols.mqtt.keys.readings import ReadingKeys, resolve_input
from controller.site.behaviours import ANY_POWER
from controller.site.connections.connection import CommandTerms, Connection, reading_key
from controller.site.connections.protocols import NativeProtocol
from controller.site.connections.setpoints import BudgetKeys
from controller.site.payloads import Topic, TopicFilter
from controller.site.site import Site
from controller.site.spec import Spec
from controller.text import suggest


class Availability(Settings):
    """A topic on which equipment says whether it is there."""

    topic: Topic
    path: str = ""
    online: str | None = None
    # A solar inverter that the sun powers is away at night, and then rightly makes nothing.
    sleeps: bool = False
    # The sender says so when it stops and starts, and does not send what changed in between.
    restarts: bool = False


class Keepalive(Settings):
    """A message without which equipment falls silent. `first` also asks it for every value."""

    topic: Topic
    payload: str = ""
    first: str | None = None
    every_ms: Duration = 30_000


class MqttKeys(Settings):
    readings: dict[str, ReadingKeys] = Field(default_factory=dict)
    command: CommandKeys | None = None
    availability: Annotated[tuple[Availability, ...], BeforeValidator(listed)] = ()
    alive: Annotated[tuple[TopicFilter, ...], BeforeValidator(listed)] = ()
    # What to do when the source is alive but has not sent a reading.
    if_silent: Annotated[str, Field(max_length=300)] = ""
    keepalive: Keepalive | None = None


@dataclass(frozen=True, kw_only=True)
class MqttConnection(Connection):
    output: Output | None
    availability: tuple[Availability, ...]
    # Any live message on these shows that the readings still hold.
    alive: tuple[str, ...]
    keepalive: Keepalive | None
    if_silent: str


def mqtt_connections(site: Site) -> dict[str, MqttConnection]:
    """The site's connections by device, with their MQTT settings."""
    return {name: one for name, one in site.connections.items() if isinstance(one, MqttConnection)}


def resolve(keys: MqttKeys, spec: Spec, budget: CommandTerms | None = None) -> MqttConnection:
    """`budget` is a `command` without a topic. Raises WrongKeyError."""
    if budget and not spec.commanded:
        raise WrongKeyError("command", f"a {spec.type_name} takes no commands. Remove the command")
    readings = {reading_key(reading): reading for reading in spec.all_readings}
    inputs = {}
    for key, written in keys.readings.items():
        if key not in readings:
            raise WrongKeyError(f"readings.{key}", f"a {spec.type_name} has no such reading. {suggest(key, readings)}")
        inputs[readings[key]] = blame(f"readings.{key}", resolve_input, written, readings[key], spec)
    output = blame("command", resolve_output, keys.command, spec) if keys.command else None
    behaviours = output.behaviours if output else ANY_POWER
    max_per_day = (keys.command or budget or BudgetKeys()).max_per_day
    return MqttConnection(
        inputs=inputs,
        output=output,
        behaviours=behaviours,
        max_per_day=max_per_day,
        availability=keys.availability,
        alive=keys.alive,
        keepalive=keys.keepalive,
        if_silent=keys.if_silent,
    )


MQTT = NativeProtocol(MqttKeys, resolve)
