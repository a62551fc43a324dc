"""Home Assistant as a link."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping

from controller.cycle.snapshot import Command, Fault, FaultKind
from controller.equipment.inputs import Inputs, Key, Status
from controller.equipment.link_health import Health
from controller.protocols.home_assistant.client import Client, ConnectionLostError
from controller.protocols.home_assistant.codec.caller import Caller
from controller.protocols.home_assistant.codec.entities import Entities
from controller.protocols.home_assistant.commander import Commander
from controller.protocols.home_assistant.keys.device import EntityDevice, ServerKeys
from controller.protocols.home_assistant.session import Session
from controller.protocols.link import Link, LinkContext, Released
from controller.protocols.sum_readings import SumReadings
from controller.realtime.clocks import IDLE_MS, Beat
from controller.site.site import Site

_KIND = "home_assistant"
# Each answer shows that steady states still hold. This is about as often as a meter reports.
_PING_S = 5.0
# Kept back from the time for a release, in which to say how far it got.
_REPORT_S = 1.0
_UNCONFIRMED = "its entities do not show the release yet. Look at them in Home Assistant"


class HomeAssistantLink(Link):
    def __init__(self, site: Site, context: LinkContext) -> None:
        super().__init__(site, context)
        server = site.protocol_settings[_KIND]
        assert isinstance(server, ServerKeys)
        self._devices: dict[str, EntityDevice] = {name: one.settings for name, one in site.bindings(_KIND).items()}
        self._entities = Entities()
        sums = {(name, reading): one for name, device in self._devices.items() for reading, one in device.sums.items()}
        self._readings = SumReadings(site, context, sums, lambda keys: keys.entity)
        callers = {
            name: Caller(device.command, site.max_per_day(name) is not None, self._entities)
            for name, device in self._devices.items()
            if device.command
        }
        self._commander = Commander(callers, context.clock, self._on_news)
        self._session = Session(server, self._on_trouble)
        # Only once the states have come.
        self._client: Client | None = None
        self._trouble, self._failures = "", 0
        self._health = Health(False)
        self._news = asyncio.Event()

    async def run(self) -> None:
        await self._session.run(self._serve)

    async def _serve(self, client: Client) -> None:
        self._entities.clear()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(client.receive(self._on_event))
                await client.subscribe(set().union(*(device.entities for device in self._devices.values())))
                self._client, self._trouble = client, ""
                self._commander.connected(client, tasks)
                await self._keep_pinging(client)
        finally:
            self._client = None
            self._commander.disconnected()

    async def _keep_pinging(self, client: Client) -> None:
        while True:
            self._refresh()
            await asyncio.sleep(min(_PING_S, self.site.control.max_reading_age_ms / 3000))
            await client.ping()

    def _on_event(self, event: object) -> None:
        touched = self._entities.take(event)
        if self._client:
            self._refresh(touched)

    def _refresh(self, touched: set[str] | None = None) -> None:
        """Take the readings that these entities are part of, or else all."""
        for key, source in self._readings.sums.items():
            if touched is None or any(part.keys.entity in touched for part in source.parts):
                self._readings.update(key, self._entities.sample)
        self._commander.advance()
        self._on_news()

    def _on_trouble(self, trouble: str) -> None:
        self._trouble, self._failures = trouble, self._failures + 1
        self._readings.miss_all(trouble)
        self._on_news()

    def _on_news(self) -> None:
        if self._client:
            problems = {name: caller.problem for name, caller in self._commander.callers.items()}
            faults = (Fault(FaultKind.LINK, f"{name}: {text}", name) for name, text in problems.items() if text)
            self._health = Health(True, tuple(faults))
        else:
            self._health = Health(False, (Fault(FaultKind.LINK, self._trouble),) if self._trouble else ())
        self._news.set()

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._news.clear()
            await self._news.wait()

    async def _try_now(self) -> None:
        """Unless it is connected, wait for the outcome of an attempt."""
        if not self._client:
            failures = self._failures
            self._session.hurry()
            await self._until(lambda: self._client or self._failures > failures)

    def read(self, beat: Beat) -> Mapping[Key, Status]:
        return self._readings.statuses(beat)

    def write(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> Mapping[str, float | None]:
        expected_kw = self._commander.command(commands)
        self._on_news()
        return expected_kw

    async def release(self, reason: str) -> Released:
        callers = self._commander.callers
        if not callers:
            return Released()
        self._commander.hand_back()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.release_within_s - _REPORT_S):
                await self._try_now()
                await self._until(lambda: not self._commander.is_releasing)
        if not self._client:
            return Released(problems=[self._trouble or "Home Assistant has not answered. Check that it is running"])
        lapsing = [name for name, device in self._devices.items() if device.command and not device.command.keys.release]
        return Released(
            [name for name, caller in callers.items() if caller.is_released and name not in lapsing],
            lapsing,
            [f"{name}: {caller.problem or _UNCONFIRMED}" for name, caller in callers.items() if not caller.is_released],
        )

    def health(self) -> Health:
        return self._health

    @property
    def longest_wait_ms(self) -> float:
        """Short enough to repeat each command before it lapses."""
        setpoints = (device.command.setpoint for device in self._devices.values() if device.command)
        return min([IDLE_MS, *(setpoint.longest_wait_ms for setpoint in setpoints)])

    async def poll(self) -> None:
        await self._try_now()
        if client := self._client:
            # The connection's own task reports its loss.
            with contextlib.suppress(ConnectionLostError):
                await client.ping()
                self._refresh()

    async def drain(self) -> None:
        await self._commander.drain()
