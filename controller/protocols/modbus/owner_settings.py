"""The owner's values of the registers that a release puts back."""

import math
from collections.abc import Iterable, Mapping

from controller.protocols.link import LinkContext
from controller.protocols.modbus.codec.coding import Words
from controller.protocols.modbus.codec.sample import RegisterSample

# A gateway may show a register's old value for this long after a write, and ours must not be noted as the owner's.
_CACHED_MS = 60_000


class OwnerSettings:
    """A note under the device's name stands from before the first write until a release has got through."""

    def __init__(self, device: str, context: LinkContext) -> None:
        self._device, self._notes, self._clock = device, context.notes, context.clock
        self._given_back: Mapping[str, Words] = {}
        self._given_back_ms = -math.inf
        # gridhelm's last values, until a register is seen with another. Equipment may accept a release and ignore it.
        self._leftovers: dict[str, Words] = {}

    @property
    def is_noted(self) -> bool:
        return self._notes.get(self._device) is not None

    @property
    def noted(self) -> dict[str, Words]:
        note = self._notes.get(self._device)
        noted = note.get("owners") if isinstance(note, dict) else None
        if not isinstance(noted, dict):
            return {}
        return {name: tuple(words) for name, words in noted.items() if _are_words(words)}

    @property
    def known(self) -> dict[str, Words]:
        """Those that the registers themselves may not show."""
        is_recent = self._clock.steady_ms() - self._given_back_ms < _CACHED_MS
        hidden = {name: words for name, words in self._given_back.items() if is_recent or name in self._leftovers}
        return hidden | self.noted

    @property
    def watched(self) -> set[str]:
        return set(self._leftovers)

    def observe(self, sample: RegisterSample) -> None:
        self._leftovers = {name: ours for name, ours in self._leftovers.items() if sample.words(name) in (None, ours)}

    def found(self, names: Iterable[str], sample: RegisterSample) -> dict[str, Words]:
        """The values to note as the equipment is taken. Raises ValueError."""
        owners = self.known
        for name in (name for name in names if name not in owners):
            if (words := sample.words(name)) is None:
                raise ValueError(f"the owner's {name} could not be noted: {sample.missing[name]}")
            owners[name] = words
        return owners

    async def note(self, owners: Mapping[str, Words]) -> None:
        """Raises ValueError."""
        if not await self._notes.put(self._device, {"owners": owners}) and owners:
            raise ValueError("a crash would lose the owner's settings. Make room in the state directory")
        self._leftovers = {}

    async def given_back(self, ordered: Mapping[str, Words]) -> None:
        """`ordered` is what the registers held under the command that has just been released."""
        if owners := self.noted:
            self._given_back, self._given_back_ms = owners, self._clock.steady_ms()
            self._leftovers = {
                name: ordered[name] for name in owners if ordered.get(name, owners[name]) != owners[name]
            }
        await self.forget()

    async def forget(self) -> None:
        await self._notes.remove(self._device)


def _are_words(noted: object) -> bool:
    return isinstance(noted, list) and len(noted) in (1, 2) and all(word in range(0x10000) for word in noted)
