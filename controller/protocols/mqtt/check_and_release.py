"""MQTT for `gridhelm check` and `gridhelm release`: one connection, with no status and no last will."""

import asyncio
from collections.abc import Mapping

import aiomqtt

from controller.cycle.snapshot import Command
from controller.equipment.inputs import Inputs, Key, Status
from controller.equipment.link_health import Health
from controller.feeds.updates import Feeds
from controller.protocols.link import Link, LinkContext, Released
from controller.protocols.mqtt.client import Connection, broker_health, complaint_about, connect, subscribe
from controller.protocols.mqtt.codec.decoder import Decoder
from controller.protocols.mqtt.codec.keepalives import Keepalives
from controller.protocols.mqtt.release import command_topics, release_devices
from controller.realtime.clocks import Beat
from controller.site.site import Site


class _OneOff(Link):
    def __init__(self, site: Site, context: LinkContext) -> None:
        super().__init__(site, context)
        assert context.broker is not None
        self._broker = context.broker
        self._decoder = Decoder(site)
        self._health = Health(False)

    def read(self, beat: Beat) -> Mapping[Key, Status]:
        return self._decoder.statuses(beat.steady_ms)

    def write(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> Mapping[str, float | None]:
        return dict.fromkeys(commands)

    def health(self) -> Health:
        return self._health


class CheckLink(_OneOff):
    def __init__(self, site: Site, context: LinkContext) -> None:
        super().__init__(site, context)
        self._keepalives = Keepalives(site)
        self._client: Connection | None = None

    async def run(self) -> None:
        topics = [*self._decoder.subscriptions, *Feeds(self.site).subscriptions]
        try:
            async with connect(self._broker, on_message=self._on_message) as client:
                refusals = [
                    f"the broker refused the subscription to {topic}. Allow it in its access rules"
                    for topic in await subscribe(client, topics)
                ]
                self._client, self._health = client, broker_health(True, *refusals)
                for message in self._keepalives.on_connect(self.context.clock.steady_ms()):
                    client.send(message.topic, message.payload)
                await client.lost()
        except aiomqtt.MqttError as error:
            self._client, self._health = None, broker_health(False, complaint_about(self._broker, error))

    def _on_message(self, message: aiomqtt.Message) -> None:
        topic, clock = message.topic.value, self.context.clock
        self._decoder.take(topic, message.payload, message.retain, clock.steady_ms(), clock.time_ms())
        self.context.offer_feed(topic, message.payload)

    def propose(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> None:
        if self._client:
            for message in self._keepalives.due(beat.steady_ms, inputs):
                self._client.send(message.topic, message.payload)

    async def release(self, reason: str) -> Released:
        return Released()


class ReleaseLink(_OneOff):
    # Longer than the client's own 10 s, whose complaint says more.
    release_within_s = 15.0

    async def run(self) -> None:
        await asyncio.Event().wait()

    async def release(self, reason: str) -> Released:
        if not (names := list(command_topics(self.site))):
            return Released()
        try:
            async with connect(self._broker) as client:
                return await release_devices(client, self.site, names, reason, self.context.clock.time_ms())
        except aiomqtt.MqttError as error:
            return Released(problems=[complaint_about(self._broker, error)])
