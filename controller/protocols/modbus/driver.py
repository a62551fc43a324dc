"""Carries out one device's commands, and gives it back as its owner had it."""

import asyncio
from collections.abc import Mapping

from controller.protocols.link import LinkContext
from controller.protocols.modbus.codec.charge_acceptance import ChargeAcceptance
from controller.protocols.modbus.codec.coding import Words
from controller.protocols.modbus.codec.sample import RegisterSample, Write, inputs_of
from controller.protocols.modbus.codec.sequencer import Order, Sequencer, WriteJob
from controller.protocols.modbus.keys.device import ModbusDevice
from controller.protocols.modbus.line import LineError, RefusedError
from controller.protocols.modbus.owner_settings import OwnerSettings
from controller.protocols.modbus.unit import Unit


class Driver:
    def __init__(self, name: str, device: ModbusDevice, unit: Unit, context: LinkContext, has_budget: bool) -> None:
        assert device.keys.command
        self._device, self._command = device, device.keys.command
        self._unit, self._clock = unit, context.clock
        self._sequencer = Sequencer(self._command, device.dead_band_kw, has_budget)
        self.owner = OwnerSettings(name, context)
        self._acceptance = ChargeAcceptance(self._clock.steady_ms())
        self._started = False
        self._interruptions = unit.interruptions
        self._written: dict[str, Words] = {}
        # What the orders since the last release have left in each register.
        self._ordered: dict[str, Words] = {}
        # Why the last order failed, and the last release, until one succeeds.
        self.order_trouble = self.release_trouble = ""

    def follows(self, wanted: Order | None) -> bool:
        """Whether the equipment has been given this behaviour, or nothing stands in the way of that."""
        return self._sequencer.can_give(wanted, self._clock.steady_ms())

    @property
    def watched(self) -> set[str]:
        """The registers that `observe` needs."""
        return {name for name in self._ordered if self._device.keys.registers[name].read_back} | self.owner.watched

    def observe(self, sample: RegisterSample) -> None:
        """Look for signs that the equipment has restarted, and so forgotten its mode and its timer."""
        self.owner.observe(sample)
        if self._interruptions != self._unit.interruptions:
            self._interruptions = self._unit.interruptions
            self.lost_contact()
        read_back = self.watched & self._ordered.keys() & sample.values.keys()
        if any(sample.words(name) not in (None, self._ordered[name]) for name in read_back):
            self._sequencer.contradicted(self._clock.steady_ms())

    def observe_power(self, measured_kw: float) -> None:
        if order := self._sequencer.order:
            self._acceptance.observe(order.power_kw, measured_kw, self._clock.steady_ms())

    def lost_contact(self) -> None:
        self._sequencer.lost_contact()

    async def bring_about(self, wanted: Order | None, identified: bool) -> None:
        """`identified` says that its readings make sense, so that it is the equipment that the site file means."""
        if not self._started and (identified or self.owner.is_noted):
            # Without a timer it may be under a command whose note is lost, so it is released at every start.
            self._started = True
            self._sequencer.owes_release = self.owner.is_noted or self._command.timeout_ms is None
        # A release may come before an order, and follows one that is given up.
        for _ in range(3):
            job = self._sequencer.due(wanted, self._clock.steady_ms())
            if job is None or (await self._run(job) and job.order == wanted) or self.release_trouble:
                return
            if job.takes and self._sequencer.in_doubt:
                # It is busy or away, so the next try is left until it is asked again.
                return

    async def release(self, even_unasked: bool) -> None:
        """`even_unasked` also releases equipment that nothing shows to be under a command."""
        if even_unasked or self.owner.is_noted or self._sequencer.owes_release:
            await self._run(self._sequencer.release())

    async def _run(self, job: WriteJob) -> bool:
        """Whether the job was carried out."""
        try:
            sample = await self._read(job)
            self.observe(sample)
            if job.order is None:
                await self._give_back(job, sample)
            elif self._sequencer.in_doubt and not job.takes:
                return False
            else:
                await self._order(job, job.order, sample)
        except (LineError, ValueError) as error:
            self._sequencer.failed(job, self._clock.steady_ms(), refused=isinstance(error, ValueError))
            if job.order is None:
                self.release_trouble = str(error)
            elif not self._sequencer.in_doubt:
                self.order_trouble = str(error)
            return False
        self._sequencer.done(job, self._clock.steady_ms())
        self.release_trouble, self.order_trouble = "", "" if job.order else self.order_trouble
        return True

    async def _order(self, job: WriteJob, order: Order, sample: RegisterSample) -> None:
        """Raises LineError and ValueError. Everything is worked out before anything is written."""
        constants = self._device.constants
        for need in self._command.needs if job.takes else ():
            if not sample.evaluate(need.that, constants):
                raise ValueError(need.otherwise)
        owners = self.owner.found(self._command.restored, sample) if job.takes else self.owner.noted
        if job.takes:
            self._acceptance = ChargeAcceptance(self._clock.steady_ms())
        accepted_w = 1000 * self._acceptance.accepted_kw(order.power_kw)
        variables = {**constants, **order.variables, "accepted_power": accepted_w}
        writes = [sample.write(step, variables, owners) for step in job.steps]
        untouched, self._sequencer.owes_release = not self._sequencer.owes_release, True
        try:
            if job.takes:
                await self.owner.note(owners)
            shown = _shown(sample)
            for step, write in zip(job.steps, writes, strict=True):
                self._ordered |= write.parts if write else {}
                untouched = not await self._send(job, write, step.wait_ms, shown) and untouched
        except ValueError:
            if untouched:
                # Equipment that refuses every write would refuse its release too, and needs none.
                self._sequencer.owes_release, self._ordered = False, {}
                await self.owner.forget()
            raise

    async def _give_back(self, job: WriteJob, sample: RegisterSample) -> None:
        """Raises LineError and ValueError. A step that is refused does not keep back the others."""
        owners, shown, refusals = self.owner.noted, _shown(sample), []
        for step in job.steps:
            try:
                await self._send(job, sample.write(step, self._device.constants, owners), step.wait_ms, shown)
            except ValueError as error:
                refusals.append(error)
        if refusals:
            raise refusals[0]
        ordered, self._ordered = self._ordered, {}
        await self.owner.given_back(ordered)

    async def _read(self, job: WriteJob) -> RegisterSample:
        keys = self._device.keys
        names = inputs_of(job.steps, keys.registers)
        if job.order:
            names |= self.watched
        if job.takes:
            names.update(self._command.restored, *(need.that.names for need in self._command.needs))
        if job.spares_all:
            names.update(name for step in job.steps for name, _ in step.values)
        return (await self._unit.read([(keys, names & keys.registers.keys())]))[0]

    async def _send(self, job: WriteJob, write: Write | None, wait_ms: int, shown: dict[str, Words | None]) -> bool:
        """Whether anything was written. `shown` has the words that each register holds, and is kept up to date."""
        await asyncio.sleep(wait_ms / 1000)
        if write is None or all(self._holds(job, name, words, shown) for name, words in write.parts.items()):
            return False
        keys = self._device.keys
        try:
            self._written |= dict.fromkeys(write.parts, ())
            await self._unit.write(write.address, write.words, keys.write_function)
            self._written |= write.parts
            shown |= write.parts
        except RefusedError as error:
            self._written = {name: words for name, words in self._written.items() if words}
            raise ValueError(
                f"unit {keys.unit} at {keys.endpoint} refused the write to {next(iter(write.parts))}, register "
                f"{write.address} ({error}). {self._command.if_refused}"
            ) from None
        return True

    def _holds(self, job: WriteJob, name: str, words: Words, shown: Mapping[str, Words | None]) -> bool:
        """Whether a write can be spared: the register shows those words, and was not given others since."""
        spared = job.spares_all or self._device.keys.registers[name].if_changed
        return spared and shown.get(name) == words and self._written.get(name, words) == words


def _shown(sample: RegisterSample) -> dict[str, Words | None]:
    return {name: sample.words(name) for name in sample.places}
