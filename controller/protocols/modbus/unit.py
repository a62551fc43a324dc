"""One unit on a line: its SunSpec chain, and reading and writing its registers by name."""

from collections.abc import Collection, Mapping, Sequence

from controller.protocols.modbus.codec import sunspec
from controller.protocols.modbus.codec.batches import RegisterRange, batched, spans_of
from controller.protocols.modbus.codec.coding import Image, LocatedRegister
from controller.protocols.modbus.codec.sample import RegisterSample
from controller.protocols.modbus.keys.device import ModbusKeys
from controller.protocols.modbus.keys.registers import Table
from controller.protocols.modbus.line import Line, LineError, RefusedError

# The exceptions with which equipment says that it has no such register.
_NO_REGISTER = (2, 3)


class Unit:
    """Several devices may be parts of one unit, as a hybrid inverter's roof, battery and meter are."""

    def __init__(self, line: Line, unit_id: int) -> None:
        self._line = line
        self._id = unit_id
        self._chain: sunspec.Chain = {}
        # The batches that were refused whole, and are asked for in their pieces.
        self._split: set[RegisterRange] = set()
        # Some equipment refuses every register of a unit that is not there.
        self._has_given = False

    async def read(self, wanted: Sequence[tuple[ModbusKeys, Collection[str]]]) -> list[RegisterSample]:
        """The named registers of each device, in as few requests as may be. Raises LineError."""
        if not self._chain and any(keys.registers[name].sunspec for keys, names in wanted for name in names):
            self._chain = await self._walk()
        places = [self._places(keys, names) for keys, names in wanted]
        max_read, max_gap = min(keys.max_read for keys, _ in wanted), min(keys.max_gap for keys, _ in wanted)
        spans = {span for own in places for place in own.values() for span in spans_of(place, max_read)}
        image, refusals = await self._fetch(spans, max_read, max_gap)
        if any(place.has_moved(image) for own in places for place in own.values()):
            self._chain = {}
            raise LineError(f"the SunSpec models at {wanted[0][0].endpoint} have moved. They are being found again")
        samples = [self._sample(keys, names, image, refusals) for keys, names in wanted]
        # An inverter that is starting may show only some of its models.
        for (keys, _), sample in zip(wanted, samples, strict=True):
            if any(keys.registers[name].sunspec for name in sample.missing if not sample.words(name)):
                self._chain = {}
        return samples

    @property
    def interruptions(self) -> int:
        return self._line.interruptions(self._id)

    async def write(self, address: int, words: Sequence[int], function: int) -> None:
        await self._line.write(self._id, address, words, function)

    async def _walk(self) -> sunspec.Chain:
        walk = sunspec.walk()
        address = next(walk)
        while True:
            try:
                header = await self._line.read(self._id, RegisterRange("holding", address, address + 2))
            except RefusedError:
                header = None
            try:
                address = walk.send(header)
            except StopIteration as finished:
                return finished.value

    def _places(self, keys: ModbusKeys, names: Collection[str]) -> dict[str, LocatedRegister]:
        places = {}
        for name in names:
            register = keys.registers[name]
            if register.address is not None:
                places[name] = LocatedRegister(
                    register, register.address, (register.word_order or keys.word_order) == "low_first"
                )
            elif place := sunspec.locate(register, self._chain):
                places[name] = place
        return places

    async def _fetch(
        self, spans: set[RegisterRange], max_read: int, max_gap: int
    ) -> tuple[Image, dict[RegisterRange, RefusedError]]:
        image: dict[tuple[Table, int], int] = {}
        refusals: dict[RegisterRange, RefusedError] = {}

        async def fetch(span: RegisterRange) -> bool:
            try:
                words = await self._line.read(self._id, span)
            except RefusedError as error:
                if span in spans:
                    refusals[span] = error
                return False
            self._has_given = True
            image.update({(span.table, span.start + at): word for at, word in enumerate(words)})
            return True

        for batch in batched(spans, max_read, max_gap):
            if batch in self._split or not await fetch(batch):
                pieces = sorted(span for span in spans if batch.holds(span) and span not in refusals)
                self._split.update([batch] if pieces and batch not in spans else [])
                for piece in pieces:
                    await fetch(piece)
        return image, refusals

    def _sample(
        self,
        keys: ModbusKeys,
        names: Collection[str],
        image: Image,
        refusals: Mapping[RegisterRange, RefusedError],
    ) -> RegisterSample:
        places, values, missing = self._places(keys, keys.registers), {}, {}
        for name in names:
            value = places[name].decode(image) if name in places else None
            if value is not None:
                values[name] = value
            elif keys.registers[name].optional and self._says_none(places.get(name), image, refusals):
                values[name] = 0.0
            else:
                missing[name] = self._reason(keys, name, places.get(name), refusals)
        return RegisterSample(places, image, values, missing)

    def _says_none(
        self, place: LocatedRegister | None, image: Image, refusals: Mapping[RegisterRange, RefusedError]
    ) -> bool:
        """Whether the unit, which otherwise works, lacks the register or its value. A failure says no such thing."""
        if place is None:
            return bool(self._chain)
        refusal = _refusal_of(place, refusals)
        return place.words(image) is not None or (
            refusal is not None and refusal.code in _NO_REGISTER and self._has_given
        )

    def _reason(
        self, keys: ModbusKeys, name: str, place: LocatedRegister | None, refusals: Mapping[RegisterRange, RefusedError]
    ) -> str:
        who = f"unit {self._id} at {keys.endpoint}"
        if place is None and not self._chain:
            return f"{who} shows no SunSpec models. Check `unit`, and that SunSpec is switched on in the equipment"
        if place is None:
            point, models = keys.registers[name].sunspec, ", ".join(map(str, self._chain))
            return f"{who} has no {point} in its SunSpec models ({models}). Check `unit`, and that this part is fitted"
        if refusal := _refusal_of(place, refusals):
            return (
                f"{who} refused to give register {place.address} ({refusal}). Check `unit`, that the preset and its "
                "model fit the equipment, and that addresses count from 0"
            )
        return f"{who} has no value in register {place.address}. Check that this part is fitted and switched on"


def _refusal_of(place: LocatedRegister, refusals: Mapping[RegisterRange, RefusedError]) -> RefusedError | None:
    own = RegisterRange(place.table, place.address, place.end)
    return next((error for span, error in refusals.items() if span.holds(own)), None)
