"""Handing devices back to their own control, each in the way that it understands."""

from collections.abc import Sequence

from controller.cycle.snapshot import Command
from controller.protocols.link import Released
from controller.protocols.mqtt.client import Connection
from controller.protocols.mqtt.codec.encoder import outputs_of, release_of
from controller.protocols.mqtt.codec.message import Message
from controller.protocols.mqtt.topics import COMMAND_LIFE_MS, Messages
from controller.site.connections.binding import NATIVE
from controller.site.site import Site


def command_topics(site: Site) -> dict[str, str]:
    """Where each device that is commanded over MQTT gets its commands."""
    own = {name: topic for name, topic in Messages(site).commands.items() if site.commander(name) == NATIVE}
    return own | {name: output.keys.topic for name, output in outputs_of(site).items()}


async def release_devices(client: Connection, site: Site, names: Sequence[str], reason: str, now_ms: int) -> Released:
    """Wait until the broker has each release."""
    messages, outputs, released = Messages(site), outputs_of(site), []
    payload = messages.encode_command(Command(None, reason), now_ms + COMMAND_LIFE_MS)
    for name in names:
        for message in release_of(outputs[name]) if name in outputs else [Message(messages.commands[name], payload)]:
            await client.publish(message.topic, message.payload, qos=1)
            released += [] if name in released else [name]
    return Released(released, [name for name in names if name not in released])
