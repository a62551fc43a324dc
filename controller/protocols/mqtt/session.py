"""The daemon's presence on the broker: its subscriptions, its status, its last wills, and its releases."""

import asyncio
import contextlib
import logging

import aiomqtt

from controller.cycle.snapshot import Command
from controller.protocols.link import LinkContext, Released
from controller.protocols.mqtt.client import (
    Connection,
    complaint_about,
    stay_connected,
    stop_if_cancelled,
    subscribe,
)
from controller.protocols.mqtt.codec.encoder import Encoder, outputs_of
from controller.protocols.mqtt.discovery import Discovery
from controller.protocols.mqtt.last_will import LastWills
from controller.protocols.mqtt.publisher import Publisher
from controller.protocols.mqtt.release import command_topics, release_devices
from controller.protocols.mqtt.subscriber import Subscriber
from controller.protocols.mqtt.topics import Messages
from controller.realtime.clocks import Beat, PlantClock
from controller.site.site import Site

log = logging.getLogger(__name__)

# A broker that takes longer is frozen.
_SIGN_OFF_S = 1.0


class Session:
    def __init__(self, messages: Messages, subscriber: Subscriber, context: LinkContext) -> None:
        assert context.broker is not None
        # None while there is no connection.
        self.publisher: Publisher | None = None
        self.trouble = "not connected to the broker"
        self._messages, self._broker, self._subscriber = messages, context.broker, subscriber
        self._clock = context.clock
        self._discovery = Discovery(context.discovery, context.notes) if context.discovery else None
        self._wills = LastWills(context.broker)
        # It outlasts a connection, since the gaps between commands are the equipment's.
        self._encoder = None if messages.shadow else Encoder(messages.site)
        self._client: Connection | None = None
        self._started = False
        self._site_changed = asyncio.Event()
        # Devices that a reload has dropped or moved and that are yet to be released, with the site that had them.
        self._dropped: list[tuple[Site, list[str]]] = []

    async def run(self) -> None:
        """Stay connected until cancelled."""
        self._subscriber.on_refusal = self._refuse
        if isinstance(self._clock, PlantClock):
            self._clock.on_answer = self._acknowledge
        will = aiomqtt.Will(self._messages.status, "offline", qos=1, retain=True)
        await stay_connected(self._broker, self._converse, will, self._on_message, self._complain)

    async def release(self, reason: str) -> Released:
        site, names = self._messages.site, list(command_topics(self._messages.site))
        if self._client is None:
            return Released(problems=[self.trouble] if names else [])
        try:
            return await release_devices(self._client, site, names, reason, self._clock.time_ms())
        except aiomqtt.MqttError as error:
            return Released(problems=[complaint_about(self._broker, error)])

    def _refuse(self, device: str, problem: str) -> None:
        if self.publisher:
            self.publisher.refuse(device, problem)

    def _acknowledge(self, beat: Beat) -> None:
        if self.publisher:
            self.publisher.acknowledge(beat)

    def _complain(self, complaint: str) -> None:
        self.trouble = complaint

    def _on_message(self, message: aiomqtt.Message) -> None:
        if self._discovery and self._client and message.topic.value == self._discovery.birth_topic:
            self._discovery.on_birth(self._client, self._messages, message.payload)
        # A site may also use that topic as its equipment's availability.
        self._subscriber.on_message(message)

    def change_site(self, site: Site) -> None:
        old = self._messages.site
        self._dropped.append((old, sorted(dict(command_topics(old).items() - command_topics(site).items()))))
        self._messages = Messages(site, self._messages.shadow)
        self._encoder = None if self._messages.shadow else Encoder(site)
        if self._client and self.publisher:
            self.publisher = Publisher(self._messages, self._client, self._encoder)
        self._site_changed.set()

    async def _converse(self, client: Connection) -> None:
        self._client = client
        if isinstance(self._clock, PlantClock):
            self._clock.reconnect()
        stop_if_cancelled()
        will_lost = asyncio.Event()
        works = client.lost(), self._keep_subscribed(client, will_lost), _fail_on(will_lost)
        # A TaskGroup would leave this task marked as cancelled after a lost connection, in Python 3.11.
        tasks = [asyncio.create_task(work) for work in works]
        try:
            await asyncio.gather(*tasks)
        except asyncio.CancelledError:
            self.publisher = None
            await self._sign_off(client)
            raise
        finally:
            for task in tasks:
                task.cancel()
            self._wills.execute()
            self._subscriber.connection_lost()
            self.publisher = self._client = None
            self.trouble = "not connected to the broker"

    async def _keep_subscribed(self, client: Connection, will_lost: asyncio.Event) -> None:
        # Whatever ran before may have been killed with its commands in force, and a last will dies with its broker.
        site = self._messages.site
        names = outputs_of(site) if self._started else command_topics(site)
        await self._release(client, site, list(names), "the controller started")
        if self._started and self._encoder:
            # Those releases have just gone, so the encoder only has to know of them.
            self._encoder.encode(dict.fromkeys(names, Command(None, "")), self._clock.steady_ms())
        self._started = True
        while True:
            self._site_changed.clear()
            while self._dropped:
                await self._release(client, *self._dropped[0], "the site file has changed")
                self._dropped.pop(0)
            await self._wills.leave(self._encoder.wills if self._encoder else [], will_lost.set)
            self.publisher = self.publisher or Publisher(self._messages, client, self._encoder)
            self._note_refusals(await subscribe(client, self._subscriber.topics))
            self.publisher.wake_equipment(self._clock.steady_ms())
            if self._discovery:
                # A broker that refuses this has no Home Assistant that is meant to know of the site.
                await subscribe(client, [self._discovery.birth_topic])
                self._discovery.announce(client, self._messages)
                await self._discovery.remember()
            await client.publish(self._messages.status, "online", qos=1, retain=True)
            stop_if_cancelled()
            await self._site_changed.wait()

    async def _release(self, client: Connection, site: Site, names: list[str], reason: str) -> None:
        if not self._messages.shadow:
            await release_devices(client, site, names, reason, self._clock.time_ms())

    def _note_refusals(self, topics: list[str]) -> None:
        self.trouble = ""
        if topics:
            others = f" and {len(topics) - 1} more" if topics[1:] else ""
            self.trouble = f"the broker refused the subscription to {topics[0]}{others}"
            log.error("%s. Allow it in the broker's access rules, and reload", self.trouble.replace("the", "The", 1))

    async def _sign_off(self, client: Connection) -> None:
        """A clean exit sends no last will, so say it here."""
        with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(_SIGN_OFF_S):
                await client.publish(self._messages.status, "offline", qos=1, retain=True)


async def _fail_on(will_lost: asyncio.Event) -> None:
    """Equipment is not commanded without its last will, so everything begins again."""
    await will_lost.wait()
    raise aiomqtt.MqttError("Disconnected")
