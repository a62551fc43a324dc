"""Releases left with the broker as last wills. A connection has only one, so each has a connection of its own."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable

import aiomqtt

from controller.protocols.mqtt.client import Connection, client_for
from controller.protocols.mqtt.codec.message import Message
from controller.realtime.address import Address


class LastWills:
    def __init__(self, broker: Address) -> None:
        self._broker = broker
        self._held: dict[Message, tuple[Connection, asyncio.Task[None]]] = {}
        # Under one name a new connection makes the broker drop a dead one, whose will would otherwise come late.
        self._identifiers: dict[Message, str] = defaultdict(lambda: f"gridhelm{secrets.token_hex(7)}")

    async def leave(self, wills: Iterable[Message], on_lost: Callable[[], None]) -> None:
        """Leave just these with the broker, and have it send any other. Raises MqttError."""
        wanted = set(wills)
        self.execute(keep=wanted)
        for will in wanted - self._held.keys():
            client = client_for(self._broker, aiomqtt.Will(will.topic, will.payload, 1), None, self._identifiers[will])
            try:
                await client.__aenter__()
            except aiomqtt.MqttError:
                raise aiomqtt.MqttError(f"it admits no further one, for the last will on {will.topic}") from None
            self._held[will] = client, asyncio.create_task(_watch(client, on_lost))

    def execute(self, keep: Iterable[Message] = ()) -> None:
        """Have the broker send them. A proper goodbye would cancel them instead."""
        for will in self._held.keys() - set(keep):
            client, watching = self._held.pop(will)
            watching.cancel()
            client.abandon()


async def _watch(client: Connection, on_lost: Callable[[], None]) -> None:
    try:
        await client.lost()
    except aiomqtt.MqttError:
        on_lost()
