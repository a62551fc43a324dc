"""Numbers as Modbus words, and the ways in which equipment refuses a request."""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache


class Refusal(IntEnum):
    """The protocol's exception codes."""

    FUNCTION = 1
    ADDRESS = 2
    VALUE = 3
    BUSY = 6
    NO_SUCH_UNIT = 11


class RefusedError(Exception):
    def __init__(self, refusal: Refusal) -> None:
        super().__init__(refusal.name)
        self.refusal = refusal


@dataclass(frozen=True, eq=False)
class Kind:
    """`code` is the struct module's. `no_value` stands for NaN."""

    code: str
    lowest: float
    highest: float
    no_value: float

    @property
    def size(self) -> int:
        return struct.calcsize(f">{self.code}") // 2

    # Most of a register map is the same at every step. The kinds are constants, so the cache keeps nothing alive.
    @lru_cache(maxsize=1024)  # noqa: B019
    def words(self, value: float, low_first: bool) -> Sequence[int]:
        # Adding zero turns -0.0 into 0.0, which the cache cannot tell apart.
        value = self.no_value if math.isnan(value) else min(max(value, self.lowest), self.highest) + 0.0
        words = struct.unpack(
            f">{self.size}H", struct.pack(f">{self.code}", value if self.code == "f" else round(value))
        )
        return words[::-1] if low_first else words

    def value(self, words: Sequence[int], low_first: bool) -> float:
        return struct.unpack(f">{self.code}", struct.pack(f">{self.size}H", *(words[::-1] if low_first else words)))[0]


U16 = Kind("H", 0, 0xFFFE, 0xFFFF)
S16 = Kind("h", -0x7FFF, 0x7FFE, -0x8000)
U32 = Kind("I", 0, 0xFFFF_FFFE, 0xFFFF_FFFF)
S32 = Kind("i", -0x7FFF_FFFF, 0x7FFF_FFFE, -0x8000_0000)
F32 = Kind("f", -1e38, 1e38, -3.4028234663852886e38)

# A reading's address, kind and value.
Point = tuple[int, Kind, float]


@dataclass(frozen=True)
class Setting:
    """A register that can be written. `stored` is for those that are known or presumed to be kept in flash."""

    kind: Kind
    default: float = 0
    allows: Callable[[float], bool] = math.isfinite
    stored: bool = False
    functions: tuple[int, ...] = (6, 16)


def one_of(*values: float) -> Callable[[float], bool]:
    return lambda value: value in values


def between(lowest: float, highest: float) -> Callable[[float], bool]:
    return lambda value: lowest <= value <= highest


def text(address: int, words: str, size: int) -> list[Point]:
    packed = struct.unpack(f">{size}H", words.encode().ljust(2 * size, b"\0"))
    return [(address + at, U16, word) for at, word in enumerate(packed)]
