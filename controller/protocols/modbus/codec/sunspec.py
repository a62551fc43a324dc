"""Walking a SunSpec chain, and finding points in it."""

from collections.abc import Generator, Mapping, Sequence

from controller.protocols.modbus.codec.coding import LocatedRegister
from controller.protocols.modbus.keys.registers import Register
from controller.protocols.modbus.keys.sunspec import POINTS

# By model id, in the chain's order: the address of the first such model, and the one after its end.
Chain = Mapping[int, tuple[int, int]]

_MARKER = [0x5375, 0x6E53]
_BASES = (40000, 0, 50000)
# Some makers end the chain with zeros instead of the standard's mark.
_ENDS = (0xFFFF, 0)
# Several times the longest chain that an inverter with its meters has.
_MOST_MODELS = 100


def walk() -> Generator[int, Sequence[int] | None, Chain]:
    """Yields each address from which it needs two registers, and is sent them, or None if they were refused.

    The chain is empty if there is no marker.
    """
    for base in _BASES:
        if list((yield base) or ()) == _MARKER:
            break
    else:
        return {}
    chain: dict[int, tuple[int, int]] = {}
    address = base + 2
    for _ in range(_MOST_MODELS):
        header = (yield address) if address < 0xFFFF else None
        if header is None or header[0] in _ENDS:
            break
        end = address + 2 + header[1]
        chain.setdefault(header[0], (address, min(end, 0x10000)))
        address = end
    return chain


def locate(register: Register, chain: Chain) -> LocatedRegister | None:
    """In the first model that has the point."""
    for model, (start, end) in chain.items():
        for point in (point for point in POINTS[str(register.sunspec)] if model in point.models):
            factor = None if point.factor_offset is None else start + point.factor_offset
            found = register.model_copy(update={"type": point.type, "scale_factor": factor})
            place = LocatedRegister(found, start + point.offset, low_first=False, model=(start, model))
            if max(place.end, (factor or 0) + 1) <= end:
                return place
    return None
