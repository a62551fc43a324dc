"""Between a register's words and the number that they mean."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.protocols.modbus.keys.registers import Register, Table

# What has been read, by table and address.
Image = Mapping[tuple[Table, int], int]
Words = tuple[int, ...]

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}
# SunSpec's and SMA's markers, the largest signed numbers, and SolarEdge's largest floats.
_NO_VALUE = {
    "u16": (0xFFFF,),
    "s16": (0x8000, 0x7FFF),
    "u32": (0xFFFF_FFFF,),
    "s32": (0x8000_0000, 0x7FFF_FFFF),
    "f32": (0xFF7F_FFFF, 0x7F7F_FFFF),
}
# SunSpec allows no other.
_EXPONENTS = range(-10, 11)


@dataclass(frozen=True)
class LocatedRegister:
    """A register whose address is known, as a SunSpec point's is only once the chain has been walked."""

    register: Register
    address: int
    low_first: bool
    # For a SunSpec point: the address of its model's id, and that id.
    model: tuple[int, int] | None = None

    @property
    def table(self) -> Table:
        return self.register.table

    @property
    def end(self) -> int:
        return self.address + self.register.count

    def has_moved(self, image: Image) -> bool:
        """Whether the chain is no longer as it was walked, as when the owner switches it to floats."""
        return self.model is not None and image.get((self.table, self.model[0]), self.model[1]) != self.model[1]

    def words(self, image: Image) -> Words | None:
        """None if they were not read."""
        keys = [(self.table, address) for address in range(self.address, self.end)]
        return tuple(image[key] for key in keys) if all(key in image for key in keys) else None

    def decode(self, image: Image) -> float | None:
        """None if it was not read, or says that it has no value."""
        words, worth = self.words(image), self._worth(image)
        if words is None or worth is None:
            return None
        raw = struct.pack(f">{len(words)}H", *self._ordered(words))
        markers = _NO_VALUE[self.register.type] if self.register.no_value is None else self.register.no_value
        (number,) = struct.unpack(_FORMATS[self.register.type], raw)
        return number * worth if int.from_bytes(raw) not in markers and math.isfinite(number) else None

    def encode(self, value: float, image: Image) -> Words:
        """`image` gives the scale factor. Raises ValueError."""
        if (worth := self._worth(image)) is None:
            raise ValueError(f"register {self.register.scale_factor} holds no scale factor")
        kind = self.register.type
        try:
            raw = struct.pack(_FORMATS[kind], value / worth + 0.0 if kind == "f32" else round(value / worth))
        except (struct.error, OverflowError):
            raise ValueError(f"{value:g} does not fit register {self.address}, which is {kind}") from None
        return self._ordered(struct.unpack(f">{self.register.count}H", raw))

    def _ordered(self, words: Sequence[int]) -> Words:
        return tuple(reversed(words) if self.low_first else words)

    def _worth(self, image: Image) -> float | None:
        """What one count is worth."""
        if self.register.scale_factor is None:
            return self.register.scale
        if (word := image.get((self.table, self.register.scale_factor))) is None:
            return None
        exponent = int.from_bytes(word.to_bytes(2), signed=True)
        return self.register.scale * 10.0**exponent if exponent in _EXPONENTS else None
