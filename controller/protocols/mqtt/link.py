"""MQTT as a link."""

from collections.abc import Mapping
from dataclasses import replace

from controller.cycle.snapshot import Command, Fault
from controller.equipment.inputs import Inputs, Key, Status
from controller.equipment.link_health import Health
from controller.protocols.link import Link, LinkContext, Purpose, Released
from controller.protocols.mqtt.check_and_release import CheckLink, ReleaseLink
from controller.protocols.mqtt.client import broker_health
from controller.protocols.mqtt.keys.device import mqtt_connections
from controller.protocols.mqtt.session import Session
from controller.protocols.mqtt.subscriber import Subscriber
from controller.protocols.mqtt.topics import Messages
from controller.realtime.clocks import IDLE_MS, Beat
from controller.site.site import Site
from controller.status.status import Status as DaemonStatus


def mqtt_link(site: Site, context: LinkContext) -> Link:
    """A check and a release may run beside a daemon, so they must not take its place on the broker."""
    if context.purpose is Purpose.CHECK:
        return CheckLink(site, context)
    if context.purpose is Purpose.RELEASE:
        return ReleaseLink(site, context)
    return MqttLink(site, context)


class MqttLink(Link):
    # A broker that takes longer is frozen, and the commands' expiry and the last wills have to do instead.
    release_within_s = 2.0

    def __init__(self, site: Site, context: LinkContext) -> None:
        super().__init__(site, context)
        messages = Messages(site, context.purpose is Purpose.SHADOW)
        self._subscriber = Subscriber(messages, context)
        self._session = Session(messages, self._subscriber, context)
        self._waiting: list[Fault] = []

    async def run(self) -> None:
        await self._session.run()

    def read(self, beat: Beat) -> Mapping[Key, Status]:
        self._waiting = self._subscriber.decoder.faults(beat.steady_ms)
        return self._subscriber.decoder.statuses(beat.steady_ms, beat.step_ms)

    def write(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> Mapping[str, float | None]:
        publisher = self._session.publisher
        return publisher.command(commands, inputs, beat) if publisher else dict.fromkeys(commands)

    def propose(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> None:
        # A shadow's topics are its own.
        self.write(commands, inputs, beat)

    async def release(self, reason: str) -> Released:
        return await self._session.release(reason)

    def health(self) -> Health:
        health = broker_health(self._session.publisher is not None, self._session.trouble)
        return replace(health, faults=(*health.faults, *self._waiting))

    @property
    def longest_wait_ms(self) -> float:
        """Short enough to repeat each command before it lapses."""
        waits_ms = []
        for connection in mqtt_connections(self.site).values():
            if connection.keepalive:
                waits_ms.append(connection.keepalive.every_ms / 3)
            if output := connection.output:
                waits_ms.append(output.longest_wait_ms)
        return min(waits_ms, default=IDLE_MS)

    def change_site(self, site: Site, unchanged: bool) -> bool:
        self.site = site
        self._subscriber.change_site(site)
        self._session.change_site(site)
        return True

    def report(self, status: DaemonStatus) -> None:
        if publisher := self._session.publisher:
            publisher.report(status)
