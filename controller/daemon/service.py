"""The daemon: readings in, commands out, on the wall clock or in lock step with a plant's."""

import asyncio
import contextlib
import json
import logging
import math
import time

import aiomqtt

from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Command, Mode, Snapshot
from controller.daemon.broker import Address, stay_connected
from controller.daemon.messages import Messages, Tick
from controller.daemon.metrics import Metrics
from controller.daemon.planning import Planning
from controller.daemon.telemetry import RejectedError, Telemetry
from controller.network.plan import Plan
from controller.network.plan_json import plan_json
from controller.policies import policy_for
from controller.site.site import Site

log = logging.getLogger(__name__)

# Equipment commonly drops a command after two minutes, so commands promise no more.
_COMMAND_LIFE_MS = 120_000
# An unchanged command is repeated this often, so that three can be lost in a row.
_REPEAT_MS = 30_000
# Without readings the tracker still runs this often, to notice that they have gone stale.
_IDLE_MS = 10_000
# Meters send their readings in a burst; waiting this long lets the tracker see all of it.
_BURST_S = 0.01
# A change smaller than a watt is not worth a message.
_SAME_KW = 1e-3


class Daemon:
    def __init__(self, site: Site, broker: Address, *, plant_clock: bool = False) -> None:
        self.cycle = Cycle(site, policy_for(site))
        self.metrics = Metrics()
        self.planning = Planning(self.cycle, self.metrics)
        self._broker = broker
        self._plant_clock = plant_clock
        self._messages = Messages(site)
        self._readings = {topic: key for key, topic in self._messages.readings.items()}
        self._telemetry = Telemetry(site)
        self._wake = asyncio.Event()
        self._connected = False
        self._solving: asyncio.Task[None] | None = None
        self._snapshot: Snapshot | None = None
        self._sent: dict[str, tuple[float | None, float]] = {}
        self._sent_plan: Plan | None = None
        self._reported: tuple[Mode, str] | None = None
        self._complained: set[tuple[str, str, str]] = set()

    def trouble(self) -> str:
        """Why the daemon is not in control; empty if it is."""
        if not self._connected:
            return "not connected to the broker"
        return (self.cycle.trouble or "no readings yet") if self.cycle.mode is Mode.RELEASED else ""

    async def run(self) -> None:
        """Control until cancelled, and then release every device."""
        will = aiomqtt.Will(self._messages.status, "offline", qos=1, retain=True)
        try:
            await stay_connected(self._broker, self._session, will)
        finally:
            if self._solving:
                self._solving.cancel()
                await asyncio.wait([self._solving])
            await self.planning.worker.stop()

    async def _session(self, client: aiomqtt.Client) -> None:
        # The broker may have come back empty.
        self._sent, self._sent_plan = {}, None
        topics = [*self._readings, *([self._messages.clock] if self._plant_clock else [])]
        await client.subscribe([(topic, 0) for topic in topics])
        await client.publish(self._messages.status, "online", qos=1, retain=True)
        self._set_connected(True)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._listen(client))
                if not self._plant_clock:
                    tasks.create_task(self._follow_wall_clock(client))
        except asyncio.CancelledError:
            await self._sign_off(client)
            raise
        finally:
            self._set_connected(False)

    def _set_connected(self, connected: bool) -> None:
        self._connected = connected
        self.metrics.connected.set(connected)

    async def _sign_off(self, client: aiomqtt.Client) -> None:
        """A clean exit sends no last will, so say it all here."""
        now_ms = self._snapshot.time_ms if self._snapshot else round(time.time() * 1000)
        release = self._messages.encode_command(Command(None, "the controller stopped"), now_ms + _COMMAND_LIFE_MS)
        with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(2):
                for topic in self._messages.commands.values():
                    await client.publish(topic, release)
                await client.publish(self._messages.status, "offline", qos=1, retain=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        # The subscription may have begun among the readings that come before the first tick.
        synchronised = False
        async for message in client.messages:
            key = self._readings.get(message.topic.value)
            if key is None and not (self._plant_clock and message.topic.value == self._messages.clock):
                continue
            if message.retain:
                # Its age is unknown.
                self._reject(key or ("", "clock"), "retained")
            elif key is not None:
                self._on_reading(key, message.payload)
            elif synchronised:
                await self._on_tick(client, message.payload)
            else:
                synchronised = True

    def _on_reading(self, key: tuple[str, str], payload: bytes) -> None:
        try:
            # Ages run on the monotonic clock, which does not jump; the plant's next tick dates its own.
            self._telemetry.take(*key, payload, math.nan if self._plant_clock else time.monotonic() * 1000)
        except RejectedError as reason:
            self._reject(key, str(reason))
        else:
            self._wake.set()

    def _reject(self, key: tuple[str, str], reason: str) -> None:
        self.metrics.rejected.labels(*key, reason).inc()
        if (*key, reason) not in self._complained:
            self._complained.add((*key, reason))
            log.warning(
                "Ignored a message on %s: %s. Any more like it are only counted",
                "/".join(filter(None, key)),
                reason.replace("_", " "),
            )

    async def _on_tick(self, client: aiomqtt.Client, payload: bytes) -> None:
        """Decide for the plant's step, and then let it go on. A repeated tick gets the same answer."""
        try:
            tick = self._messages.decode_tick(payload)
        except ValueError:
            self._reject(("", "clock"), "malformed")
            return
        self._telemetry.stamp_unstamped(tick.time_ms)
        self._observe(tick, tick.time_ms)
        if self.cycle.wants_plan:
            self._start_solving()
        if self._solving:
            # Shielded, so that losing the broker does not cut a solve off in mid-message.
            await asyncio.shield(self._solving)
        self._sent = {}
        await self._command(client, tick.time_ms)
        await client.publish(self._messages.clock_ack, self._messages.encode_tick(tick))

    async def _follow_wall_clock(self, client: aiomqtt.Client) -> None:
        site = self.cycle.site
        while True:
            now_ms = round(time.time() * 1000)
            hold_ms = min(_IDLE_MS, site.control.period_ms)
            # Just after the start, give the first readings time to arrive before releasing anything.
            if self._snapshot or self._wake.is_set():
                self._wake.clear()
                self._observe(Tick(now_ms, hold_ms), time.monotonic() * 1000)
                if self.cycle.wants_plan:
                    self._start_solving()
                await self._command(client, time.monotonic() * 1000)
            next_period_ms = site.period_start_ms(now_ms) + site.control.period_ms
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), min(hold_ms, next_period_ms - now_ms) / 1000)
            await asyncio.sleep(_BURST_S)
            self._wake.set()

    def _observe(self, tick: Tick, age_clock_ms: float) -> None:
        self._snapshot = Snapshot(tick.time_ms, tick.step_ms, self._telemetry.fresh(age_clock_ms))
        self.cycle.observe(self._snapshot)

    def _start_solving(self) -> None:
        if self._solving is None or self._solving.done():
            self._solving = asyncio.create_task(self.planning.plan())
            self._solving.add_done_callback(lambda _: self._wake.set())

    async def _command(self, client: aiomqtt.Client, age_clock_ms: float) -> None:
        cycle, snapshot = self.cycle, self._snapshot
        assert snapshot is not None
        commands = cycle.track()
        valid_until_ms = snapshot.time_ms + max(snapshot.hold_ms, _COMMAND_LIFE_MS)
        for name, command in commands.items():
            if self._is_news(name, command, age_clock_ms):
                self._sent[name] = command.power_kw, age_clock_ms
                await client.publish(
                    self._messages.commands[name], self._messages.encode_command(command, valid_until_ms)
                )
        if cycle.plan is not None and cycle.plan is not self._sent_plan:
            self._sent_plan = cycle.plan
            await client.publish(self._messages.plan, json.dumps(plan_json(cycle.site, cycle.plan)), retain=True)
        self.metrics.record(cycle, snapshot, commands, self._telemetry.ages_ms(age_clock_ms))
        if (cycle.mode, cycle.trouble) != self._reported:
            self._reported = cycle.mode, cycle.trouble
            log.log(
                logging.WARNING if cycle.trouble else logging.INFO,
                "Mode: %s",
                ", because ".join(filter(None, self._reported)),
            )

    def _is_news(self, name: str, command: Command, now_ms: float) -> bool:
        power_kw, sent_ms = self._sent.get(name, (None, -math.inf))
        if now_ms - sent_ms >= _REPEAT_MS - _IDLE_MS:
            return True
        if power_kw is None or command.power_kw is None:
            return power_kw != command.power_kw
        return abs(power_kw - command.power_kw) >= _SAME_KW
