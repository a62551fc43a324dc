"""Which registers to ask for together."""

from collections.abc import Iterable
from dataclasses import dataclass

from controller.protocols.modbus.codec.coding import LocatedRegister
from controller.protocols.modbus.keys.registers import Table


@dataclass(frozen=True, order=True)
class RegisterRange:
    table: Table
    start: int
    end: int

    def holds(self, other: "RegisterRange") -> bool:
        return self.table == other.table and self.start <= other.start and other.end <= self.end


def spans_of(place: LocatedRegister, max_read: int) -> list[RegisterRange]:
    """A SunSpec point is read in one piece with its model's id and its scale factor, since they change together."""
    others = [place.register.scale_factor, place.model[0] if place.model else None]
    spans = [RegisterRange(place.table, place.address, place.end)]
    spans += [RegisterRange(place.table, address, address + 1) for address in others if address is not None]
    whole = RegisterRange(place.table, min(span.start for span in spans), max(span.end for span in spans))
    return [whole] if place.model and whole.end - whole.start <= max_read else spans


def batched(spans: Iterable[RegisterRange], max_read: int, max_gap: int) -> list[RegisterRange]:
    """Few requests that cover the spans, none of which is split."""
    batches: list[RegisterRange] = []
    for span in sorted(spans):
        last = batches[-1] if batches else None
        near = last and last.table == span.table and span.start - last.end <= max_gap
        if last and near and span.end - last.start <= max_read:
            batches[-1] = RegisterRange(span.table, last.start, max(last.end, span.end))
        else:
            batches.append(span)
    return batches
