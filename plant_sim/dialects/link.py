"""The plant as equipment: it publishes readings and its clock, serves its Modbus and HTTP ports, and obeys commands."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping

import aiomqtt

from controller.errors import InputError
from controller.protocols.mqtt.client import Connection, stay_connected, stop_if_cancelled
from controller.protocols.mqtt.topics import Messages
from controller.realtime.address import Address
from controller.realtime.clocks import Tick
from controller.site.connections.binding import NATIVE
from plant_sim.dialects import systems_for, unmetered_loads
from plant_sim.dialects.base import LONGEST_STEP_MS, Installation
from plant_sim.dialects.modbus import servers_for
from plant_sim.dialects.mqtt_wallbox import MqttWallbox, mqtt_wallboxes
from plant_sim.dialects.ocpp import clients_for
from plant_sim.dialects.web import web_installations
from plant_sim.plant.plant import Plant

log = logging.getLogger(__name__)

# Real meters report every few seconds at most, so a silent topic over this long has none.
LISTEN_S = 3.0
# A tick that is not acknowledged is repeated this often, for a controller that is late or reconnecting.
_REPEAT_S = 0.5
# A late step is made up for by the next ones, so that the pace does not drift. Beyond this the plant was
# held up, as by a controller that restarts, and a rush to catch up would help nobody.
_CATCH_UP_S = 2.0


class PlantLink:
    """`speed` is simulated seconds for each real one. At infinity the plant waits for a controller at every step."""

    def __init__(self, plant: Plant, broker: Address | None, speed: float, listen_s: float = LISTEN_S) -> None:
        self.plant = plant
        self.rejected = 0
        # How wrong its ticks are, for trying a controller against a clock that jumps.
        self.clock_error_ms = 0
        # Periods with a step in which every device was on its own rule.
        self.uncommanded_periods = 0
        # Steps whose commands came after the step should have ended.
        self.late_steps = 0
        self._counted_ms: int | None = None
        self.prices: Callable[[], Mapping[str, float] | None] = lambda: None
        self.on_step: Callable[[Plant], None] = lambda plant: None
        self._broker, self._speed, self._listen_s = broker, speed, listen_s
        self._messages = Messages(plant.site)
        self.servers = servers_for(plant, paced=speed < math.inf)
        families = [server.family for server in self.servers]
        self.web = web_installations(plant)
        self.wallboxes = clients_for(plant)
        self._cars = [client.wallbox.device for client in self.wallboxes]
        others = [name for one in (*families, *self.web) for name in one.devices] + self._cars
        self.systems = systems_for(plant, besides=[*others, *mqtt_wallboxes(plant.site)])
        for name in mqtt_wallboxes(plant.site):
            self._cars.append(name)
            self.systems.append(MqttWallbox(plant, name, {name: {}}))
        self._installations: list[Installation] = [*self.systems, *families, *self.web]
        if broker is None:
            self._check_without_broker()
        self._listeners = {topic: system for system in self.systems for topic in system.topics}
        # The devices that do not report on gridhelm's own topics, and those that are commanded there.
        self._quiet = plant.site.connections.keys() | unmetered_loads(plant.site)
        self._quiet |= {hybrid.inverter for net in plant.site.nets for hybrid in plant.site.unmetered_hybrids(net)}
        only_read = {name for one in self.web for name in one.devices if not plant.site.connections[name].is_commanded}
        self._devices = {
            topic: name for name, topic in self._messages.commands.items() if name not in self._quiet - only_read
        }
        self._statuses = self._messages.status, Messages(plant.site, shadow=True).status
        self._client: Connection | None = None
        self._started = asyncio.Event()
        self._acknowledged = asyncio.Event()
        self._followed = False
        if self._installations or self.wallboxes:
            plant.shorten_step(LONGEST_STEP_MS)
        if speed < math.inf:
            # Like a real meter, it reports about once a second.
            plant.shorten_step(1000 * speed)

    def _check_without_broker(self) -> None:
        if self._speed == math.inf:
            raise InputError("--speed max waits for a controller's answers, which need a broker. Give a number.")
        if self.systems or not (self._installations or self.wallboxes):
            raise InputError("--broker off: this site's equipment speaks MQTT. Give a broker.")

    async def run(self, *, await_controller: bool = False) -> None:
        """Live through the window. Raises InputError if the site already has live readings on the broker."""
        try:
            async with asyncio.TaskGroup() as tasks, contextlib.AsyncExitStack() as stack:
                for server in self.servers:
                    await stack.enter_async_context(server.listening())
                for installation in self.web:
                    await stack.enter_async_context(installation.listening())
                for client in self.wallboxes:
                    await stack.enter_async_context(client.powered())
                if self._broker:
                    stack.callback(tasks.create_task(stay_connected(self._broker, self._session)).cancel)
                    await self._started.wait()
                await self._live(await_controller or self._speed == math.inf)
        except* InputError as errors:
            raise errors.exceptions[0] from None

    async def _live(self, always_wait: bool) -> None:
        plant = self.plant
        if always_wait:
            log.info("Each step waits for a controller, such as `gridhelm run SITE --clock plant`")
        step_s, due_s = plant.step_ms / 1000 / self._speed, -math.inf
        while not plant.finished:
            self._acknowledged.clear()
            for served in self.web:
                served.measure()
            await self._report()
            while (always_wait or self._followed) and not await self._is_answered_within(_REPEAT_S):
                await self._report()
            due_s, now_s = due_s + step_s, time.monotonic()
            self.late_steps += step_s > 0 and -math.inf < due_s < now_s
            if now_s - due_s > _CATCH_UP_S:
                due_s = now_s + step_s
            await asyncio.sleep(max(due_s - now_s, 0.0))
            for installation in self._installations:
                installation.steer()
            for client in self.wallboxes:
                client.wallbox.steer()
            self._count_if_uncommanded()
            plant.advance(self.prices())
            self.on_step(plant)

    async def _is_answered_within(self, wait_s: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._acknowledged.wait()
        return self._acknowledged.is_set()

    def _count_if_uncommanded(self) -> None:
        plant = self.plant
        period_ms = plant.site.period_start_ms(plant.time_ms)
        if period_ms != self._counted_ms and all(plant.order(name) is None for name in self._messages.commands):
            self._counted_ms = period_ms
            self.uncommanded_periods += 1

    async def _report(self) -> None:
        for client in self.wallboxes:
            await client.report()
        self._publish()

    def _publish(self) -> None:
        plant, client = self.plant, self._client
        if client is None:
            return
        for name, reading, value in plant.messages():
            if name not in self._quiet or (name in self._cars and plant.site.reader(name, reading) == NATIVE):
                payload = "unavailable" if math.isnan(value) else repr(round(float(value), 9))
                client.send(self._messages.readings[name, reading], payload)
        for said in (said for system in self.systems for said in system.publications()):
            client.send(said.topic, said.payload, retain=said.retain)
        tick = Tick(plant.time_ms + self.clock_error_ms, plant.step_ms)
        client.send(self._messages.clock, self._messages.encode_tick(tick))

    async def _session(self, client: Connection) -> None:
        if not self._started.is_set() and self._listen_s:
            await self._refuse_live_site(client)
        topics = *self._devices, *self._listeners, self._messages.clock_ack, *self._statuses
        await client.subscribe([(topic, 0) for topic in topics])
        stop_if_cancelled()
        for system in self.systems:
            system.on_connect()
        self._client = client
        self._started.set()
        try:
            async for message in client.messages:
                try:
                    self._on_message(message)
                except ValueError as error:
                    self.rejected += 1
                    if self.rejected == 1:
                        log.warning("Ignored a message on %s: %s. Any more are only counted", message.topic, error)
        finally:
            self._client, self._followed = None, False

    async def _refuse_live_site(self, client: aiomqtt.Client) -> None:
        """Simulated readings beside real ones would make a controller command real equipment wrongly."""
        own, lives = list(self._messages.readings.values()), [s.sign_of_life for s in self.systems if s.sign_of_life]
        await client.subscribe([(topic, 0) for topic in own + lives])
        for rousing in filter(None, (system.rousing for system in self.systems)):
            await client.publish(rousing.topic, rousing.payload)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._listen_s):
                async for message in client.messages:
                    is_own = message.topic.value in own
                    if is_own or (not message.retain and any(map(message.topic.matches, lives))):
                        other = "site name with --set name=NAME" if is_own else "`id` or `base` in the presets"
                        raise InputError(
                            f"the broker at {self._broker} already has readings on {message.topic}. "
                            f"Use another broker, or another {other}."
                        )
        await client.unsubscribe(own + lives)

    def _on_message(self, message: aiomqtt.Message) -> None:
        topic, plant = message.topic.value, self.plant
        if topic in self._statuses and message.payload == b"offline" and not message.retain:
            self._followed = False
        elif topic == self._messages.clock_ack and not message.retain:
            self._followed = True
            if self._messages.decode_tick(message.payload).time_ms == plant.time_ms + self.clock_error_ms:
                self._acknowledged.set()
        elif topic in self._listeners:
            self._listeners[topic].take(topic, message.payload)
        elif topic in self._devices and not message.retain:
            power_kw, valid_until_ms = self._messages.decode_command(message.payload)
            plant.command(self._devices[topic], power_kw, self._on_own_clock(valid_until_ms))

    def _on_own_clock(self, time_ms: int) -> float:
        """A controller on the wall clock dates its commands by that, while the plant replays another day."""
        ahead_ms = time_ms - time.time() * 1000
        if self._followed or abs(time_ms - self.plant.time_ms) <= abs(ahead_ms):
            return time_ms
        return self.plant.time_ms + ahead_ms * self._speed
