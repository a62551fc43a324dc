"""Carries out one device's commands, and gives it back as its owner had it."""

import asyncio
import math
from collections.abc import Mapping

from controller.daemon.links.link import LinkContext
from controller.daemon.links.modbus.line import LineError, RefusedError
from controller.daemon.links.modbus.unit import Unit
from controller.equipment.modbus.coding import Words
from controller.equipment.modbus.sample import Sample, Write, inputs_of
from controller.equipment.modbus.sequencer import Job, Order, Sequencer
from controller.site.connections.modbus.device import ModbusDevice

# A gateway may show a register's old value for this long after a write, and ours must not be noted as the owner's.
_CACHED_MS = 60_000


class Driver:
    """A note under the device's name stands from before the first write until a release has got through.

    It holds the owner's words for each register that is put back.
    """

    def __init__(self, name: str, device: ModbusDevice, unit: Unit, context: LinkContext) -> None:
        assert device.keys.command
        self._name, self._device, self._command = name, device, device.keys.command
        self._unit, self._context = unit, context
        self._sequencer = Sequencer(self._command, device.dead_band_kw)
        self._started = False
        self._written: dict[str, Words] = {}
        self._given_back: tuple[float, Mapping[str, Words]] = (-math.inf, {})
        # Why the last order failed, and the last release, until one succeeds.
        self.order_trouble = self.release_trouble = ""

    def follows(self, wanted: Order | None) -> bool:
        """Whether the equipment has been given this behaviour, or nothing stands in the way of that."""
        return self._sequencer.can_give(wanted, self._context.clock.steady_ms())

    async def bring_about(self, wanted: Order | None, identified: bool) -> None:
        """`identified` says that its readings make sense, so that it is the equipment that the site file means."""
        if not self._started and (identified or self._is_noted):
            # Without a timer it may be under a command whose note is lost, so it is released at every start.
            self._started, self._sequencer.owes_release = True, self._is_noted or self._command.timeout_ms is None
        # A release may come before an order, and follows one that fails.
        for _ in range(3):
            job = self._sequencer.due(wanted, self._context.clock.steady_ms())
            if job is None or (await self._run(job) and job.order == wanted) or self.release_trouble:
                return

    async def release(self, even_unasked: bool) -> None:
        """`even_unasked` also releases equipment that nothing shows to be under a command."""
        if even_unasked or self._is_noted or self._sequencer.owes_release:
            await self._run(self._sequencer.release())

    @property
    def _is_noted(self) -> bool:
        return self._context.notes.get(self._name) is not None

    async def _run(self, job: Job) -> bool:
        try:
            await (self._give_back(job) if job.order is None else self._order(job, job.order))
        except (LineError, ValueError) as error:
            self._sequencer.failed(job, self._context.clock.steady_ms(), refused=isinstance(error, ValueError))
            if job.order:
                self.order_trouble = str(error)
            else:
                self.release_trouble = str(error)
            return False
        self._sequencer.done(job, self._context.clock.steady_ms())
        self.release_trouble, self.order_trouble = "", "" if job.order else self.order_trouble
        return True

    async def _order(self, job: Job, order: Order) -> None:
        """Raises LineError and ValueError. Everything is worked out before anything is written."""
        constants = self._device.constants
        needs, restored = (self._command.needs, self._command.restored) if job.takes else ((), [])
        sample = await self._read(
            job, {*restored, *(name for need in needs for name in need.that.names)} - constants.keys()
        )
        for need in needs:
            if not sample.evaluate(need.that, constants):
                raise ValueError(need.otherwise)
        owners = self.owners()
        released_ms, given_back = self._given_back
        recent = given_back if self._context.clock.steady_ms() - released_ms < _CACHED_MS else {}
        for name in (name for name in restored if name not in owners):
            if (words := recent.get(name) or sample.words(name)) is None:
                raise ValueError(f"the owner's {name} could not be noted: {sample.missing[name]}")
            owners[name] = words
        writes = [sample.write(step, {**constants, **order.variables}, owners) for step in job.steps]
        untouched, self._sequencer.owes_release = not self._sequencer.owes_release, True
        try:
            if job.takes and not await self._context.notes.put(self._name, {"owners": owners}) and owners:
                raise ValueError("a crash would lose the owner's settings. Make room in the state directory")
            for step, write in zip(job.steps, writes, strict=True):
                untouched = not await self._send(write, step.wait_ms, sample) and untouched
        except ValueError:
            if untouched:
                # Equipment that refuses every write would refuse its release too, and needs none.
                self._sequencer.owes_release = False
                await self._context.notes.remove(self._name)
            raise

    async def _give_back(self, job: Job) -> None:
        """Raises LineError and ValueError. A step that is refused does not keep back the others."""
        sample, owners, refusals = await self._read(job, set()), self.owners(), []
        for step in job.steps:
            try:
                await self._send(sample.write(step, self._device.constants, owners), step.wait_ms, sample)
            except ValueError as error:
                refusals.append(error)
        if refusals:
            raise refusals[0]
        self._given_back = self._context.clock.steady_ms(), owners
        await self._context.notes.remove(self._name)

    async def _read(self, job: Job, others: set[str]) -> Sample:
        keys = self._device.keys
        return (await self._unit.read([(keys, inputs_of(job.steps, keys.registers) | others)]))[0]

    async def _send(self, write: Write | None, wait_ms: int, sample: Sample) -> bool:
        """Whether anything was written."""
        await asyncio.sleep(wait_ms / 1000)
        if write is None or all(self._holds(name, words, sample) for name, words in write.parts.items()):
            return False
        keys = self._device.keys
        try:
            self._written |= dict.fromkeys(write.parts, ())
            await self._unit.write(write.address, write.words, keys.write_function)
            self._written |= write.parts
        except RefusedError as error:
            self._written = {name: words for name, words in self._written.items() if words}
            raise ValueError(
                f"unit {keys.unit} at {keys.endpoint} refused the write to {next(iter(write.parts))}, register "
                f"{write.address} ({error}). {self._command.if_refused}"
            ) from None
        return True

    def _holds(self, name: str, words: Words, sample: Sample) -> bool:
        """Whether a write can be spared: the register shows those words, and was not given others since."""
        spared = self._device.keys.registers[name].if_changed
        return spared and sample.words(name) == words and self._written.get(name, words) == words

    def owners(self) -> dict[str, Words]:
        """The noted words of the registers that a release puts back."""
        note = self._context.notes.get(self._name)
        noted = note.get("owners") if isinstance(note, dict) else None
        return (
            {name: tuple(words) for name, words in noted.items() if _are_words(words)}
            if isinstance(noted, dict)
            else {}
        )


def _are_words(noted: object) -> bool:
    return isinstance(noted, list) and len(noted) in (1, 2) and all(word in range(0x10000) for word in noted)
