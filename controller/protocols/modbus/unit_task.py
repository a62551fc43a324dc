"""Polls and commands one Modbus unit. Each unit has a task of its own, so that a dead one delays no other."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Mapping

from controller.cycle.snapshot import Fault, FaultKind
from controller.equipment.inputs import Key
from controller.protocols.link import LinkContext, Purpose, Released
from controller.protocols.modbus.codec.sample import RegisterSample
from controller.protocols.modbus.codec.sequencer import Order
from controller.protocols.modbus.driver import Driver
from controller.protocols.modbus.keys.device import ModbusDevice
from controller.protocols.modbus.line import BusyError, LineError
from controller.protocols.modbus.unit import Unit
from controller.protocols.readings import Readings
from controller.site.site import Site
from controller.site.spec import FLAGS


class UnitTask:
    def __init__(
        self,
        site: Site,
        unit: Unit,
        devices: Mapping[str, ModbusDevice],
        readings: Readings,
        context: LinkContext,
        on_change: Callable[[], None],
    ) -> None:
        self._unit, self._devices, self._readings = unit, devices, readings
        self._context, self._on_change = context, on_change
        commanded = {name: device for name, device in devices.items() if device.keys.command and context.may_write}
        self._drivers = {
            name: Driver(name, device, unit, context, site.max_per_day(name) is not None)
            for name, device in commanded.items()
        }
        # What was asked for and not yet tried. An order is kept up only for as long as it is asked for again.
        self._asked: dict[str, Order | None] = dict.fromkeys(self._drivers)
        self._wake, self._busy = asyncio.Event(), asyncio.Lock()
        # Whether the last poll was answered, and when one last was.
        self._answered, self._answered_ms = False, -math.inf
        self._stale_after_ms = site.control.max_reading_age_ms
        # Many solar inverters stop answering at dusk. The cycle tells that from a failure, and raises any fault.
        self._may_sleep = all(site.devices[name].sleeps_at_night for name in devices) and not self._drivers
        # As people are told. It stays connected through one "busy" poll, and through a solar inverter's silence.
        self.connected = False
        # Why each device's readings fail, or nothing if they do not. A device is absent until the first poll.
        self._troubles: dict[str, str] = {}
        self._last: dict[Key, float] = {}

    async def run(self, every_s: float) -> None:
        if self._context.purpose is Purpose.RELEASE:
            await asyncio.Event().wait()
        while True:
            next_s = time.monotonic() + every_s
            await self.poll()
            await self.drain()
            if self._context.clock.lock_step:
                await asyncio.Event().wait()
            while await self._woken_before(next_s):
                await self.drain()

    async def _woken_before(self, until_s: float) -> bool:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._wake.wait(), until_s - time.monotonic())
        self._wake.clear()
        return time.monotonic() < until_s

    async def poll(self) -> None:
        async with self._busy:
            watched = {name: driver.watched for name, driver in self._drivers.items()}
            wanted = [
                (one.keys, one.read_registers.union(watched.get(name, ()))) for name, one in self._devices.items()
            ]
            try:
                samples = await self._unit.read(wanted)
            except LineError as error:
                self._miss(error)
            else:
                self.connected, self._answered, self._answered_ms = True, True, self._context.clock.steady_ms()
                self._troubles = {name: self._take(name, one) for name, one in zip(self._devices, samples, strict=True)}
        self._on_change()

    def _miss(self, error: LineError) -> None:
        is_excused = self._answered if isinstance(error, BusyError) else self._may_sleep and self.connected
        if not is_excused:
            self.connected, self._troubles = False, dict.fromkeys(self._devices, str(error))
            for driver in self._drivers.values():
                driver.lost_contact()
        self._answered = False
        for name, device in self._devices.items():
            for reading in device.sources:
                self._readings.miss((name, reading), str(error))

    def _take(self, name: str, sample: RegisterSample) -> str:
        trouble = ""
        if driver := self._drivers.get(name):
            driver.observe(sample)
            sample = sample.with_owners(driver.owner.known)
        for reading, source in self._devices[name].sources.items():
            try:
                if not (source.keep_last and (name, reading) in self._last and sample.says_no_value(source)):
                    self._last[name, reading] = sample.reading(source, reading in FLAGS)
            except ValueError as error:
                self._readings.miss((name, reading), str(error))
                trouble = trouble or ("" if source.if_present else str(error))
            else:
                self._readings.put((name, reading), self._last[name, reading])
                if driver and reading == "power_kw":
                    driver.observe_power(self._last[name, reading])
        return trouble

    def ask(self, name: str, order: Order | None) -> bool:
        """Whether the order can be expected to arrive. After a failed poll the last one holds, and a new one waits."""
        self._asked[name] = order
        self._wake.set()
        is_reachable = self._answered or self._context.clock.steady_ms() - self._answered_ms <= self._stale_after_ms
        return is_reachable and self._drivers[name].follows(order)

    async def drain(self) -> None:
        async with self._busy:
            while self._answered and self._asked and self._context.purpose is Purpose.CONTROL:
                name, order = self._asked.popitem()
                # One reading that is missed does not end a command: the cycle does, once it is stale.
                await self._drivers[name].bring_about(order, order is not None or not self._troubles[name])
        self._on_change()

    async def release(self) -> Released:
        self._asked.clear()
        unasked = self._context.purpose is Purpose.RELEASE
        if unasked and self._drivers:
            await self.poll()
        async with self._busy:
            for name, driver in self._drivers.items():
                await driver.release(unasked and not self._troubles[name])
        troubles = {
            name: driver.release_trouble or (self._troubles[name] if unasked else "")
            for name, driver in self._drivers.items()
        }
        problems = [f"{name}: {trouble}" for name, trouble in troubles.items() if trouble]
        return Released([name for name, trouble in troubles.items() if not trouble], problems=problems)

    def faults(self) -> list[Fault]:
        """Devices with the same trouble share one fault."""
        sufferers: dict[str, list[str]] = {}
        for name, trouble in self._troubles.items():
            sufferers.setdefault(trouble, []).append(name)
        found = [(names[0], f"{', '.join(names)}: {trouble}") for trouble, names in sufferers.items() if trouble]
        for name, driver in self._drivers.items():
            if driver.order_trouble:
                found.append((name, f"{name} could not be commanded: {driver.order_trouble}"))
            if driver.release_trouble:
                found.append((name, f"{name} could not be released: {driver.release_trouble}"))
        return [Fault(FaultKind.LINK, message, name) for name, message in found]
