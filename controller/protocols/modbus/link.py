"""Modbus as a link."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping

from controller.cycle.snapshot import Command
from controller.equipment.inputs import Inputs, Key, Status
from controller.equipment.link_health import Health
from controller.protocols.link import Link, LinkContext, Released
from controller.protocols.modbus.codec.sequencer import order_of
from controller.protocols.modbus.keys.device import ModbusDevice, ModbusKeys
from controller.protocols.modbus.keys.registers import Endpoint, LineKeys
from controller.protocols.modbus.line import Line
from controller.protocols.modbus.unit import Unit
from controller.protocols.modbus.unit_task import UnitTask
from controller.protocols.readings import Readings
from controller.realtime.clocks import IDLE_MS, Beat
from controller.site.site import Site

_MUST_AGREE = {"framing": "is_rtu", "baud": "baud", "parity": "parity", "stop_bits": "stop_bits"}
_TAKE_THE_LONGEST = ("answer_within_ms", "pause_ms", "pause_after_connecting_ms")
_NO_PAUSES = {"pause_ms": 0, "pause_after_connecting_ms": 0}


class ModbusLink(Link):
    # The slowest equipment may take 10 s over the read that is under way, and then the writes follow.
    release_within_s = 20.0

    def __init__(self, site: Site, context: LinkContext) -> None:
        super().__init__(site, context)
        self._devices: dict[str, ModbusDevice] = {name: one.settings for name, one in site.bindings("modbus").items()}
        origins = {
            (name, reading): f"`{source.value.text}` of Modbus unit {device.keys.unit} at {device.keys.endpoint}"
            for name, device in self._devices.items()
            for reading, source in device.sources.items()
        }
        self._readings = Readings(site, context, origins)
        self._lines = {endpoint: Line(keys) for endpoint, keys in self._line_keys().items()}
        units: dict[tuple[Endpoint, int], dict[str, ModbusDevice]] = defaultdict(dict)
        for name, device in self._devices.items():
            units[device.keys.endpoint, device.keys.unit][name] = device
        self._unit_tasks: dict[UnitTask, dict[str, ModbusDevice]] = {
            UnitTask(site, Unit(self._lines[endpoint], unit), parts, self._readings, context, self._note_health): parts
            for (endpoint, unit), parts in units.items()
        }
        self._health = Health(False)

    def _line_keys(self) -> dict[Endpoint, LineKeys]:
        lines: dict[Endpoint, LineKeys] = {}
        for name, device in self._devices.items():
            keys: ModbusKeys = device.keys
            first = lines.setdefault(keys.endpoint, keys)
            for key, field in _MUST_AGREE.items():
                if getattr(keys, field) != getattr(first, field) and (keys.serial or key == "framing"):
                    problem = f"another device at {keys.endpoint} has a different `{key}`. Give them all the same"
                    raise self.site.device_error(name, "modbus", problem)
            longest = {field: max(getattr(keys, field), getattr(first, field)) for field in _TAKE_THE_LONGEST}
            lines[keys.endpoint] = first.model_copy(update=longest)
        if self.context.clock.lock_step:
            # Pauses are in real seconds, which mean nothing to a simulated plant that waits for each answer.
            return {endpoint: keys.model_copy(update=_NO_PAUSES) for endpoint, keys in lines.items()}
        return lines

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for unit_task, devices in self._unit_tasks.items():
                    # Two polls may be lost before the readings are stale.
                    often_ms = self.site.control.max_reading_age_ms / 3
                    group.create_task(unit_task.run(min(often_ms, *(d.keys.every_ms for d in devices.values())) / 1000))
        finally:
            for line in self._lines.values():
                line.close()

    def read(self, beat: Beat) -> Mapping[Key, Status]:
        """A reading that not all equipment has is left out while it is missing."""
        return {
            (name, reading): status
            for (name, reading), status in self._readings.statuses(beat).items()
            if not (status.trouble and self._devices[name].sources[reading].if_present)
        }

    def write(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> Mapping[str, float | None]:
        stuck: dict[str, float | None] = {}
        for unit_task, devices in self._unit_tasks.items():
            for name in devices.keys() & commands.keys():
                if not unit_task.ask(name, order_of(commands[name])):
                    stuck[name] = None
        return stuck

    async def release(self, reason: str) -> Released:
        each = await asyncio.gather(*(unit_task.release() for unit_task in self._unit_tasks))
        return Released(
            [name for one in each for name in one.devices], problems=[text for one in each for text in one.problems]
        )

    def health(self) -> Health:
        return self._health

    def _note_health(self) -> None:
        faults = tuple(fault for unit_task in self._unit_tasks for fault in unit_task.faults())
        self._health = Health(any(unit_task.connected for unit_task in self._unit_tasks), faults)

    @property
    def longest_wait_ms(self) -> float:
        """Short enough to refresh each command before it lapses."""
        spans_ms = [3 * IDLE_MS]
        for command in (device.keys.command for device in self._devices.values()):
            if command and (refresh_ms := command.refresh_ms):
                spans_ms += [refresh_ms, (command.timeout_ms or 2 * refresh_ms) - refresh_ms]
        return min(spans_ms) / 3

    async def poll(self) -> None:
        await asyncio.gather(*(unit_task.poll() for unit_task in self._unit_tasks))

    async def drain(self) -> None:
        await asyncio.gather(*(unit_task.drain() for unit_task in self._unit_tasks))
