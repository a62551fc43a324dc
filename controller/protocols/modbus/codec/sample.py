"""What one device's registers held at one time, and the readings and writes that follow from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from controller.protocols.modbus.codec.coding import Image, LocatedRegister, Words
from controller.protocols.modbus.keys.commands import WriteStep
from controller.protocols.modbus.keys.device import ReadingFormula
from controller.protocols.modbus.keys.formula import Formula, Values, owners_key
from controller.protocols.modbus.keys.registers import Register


@dataclass(frozen=True)
class Write:
    """One request: the words for each of some adjoining registers."""

    address: int
    parts: Mapping[str, Words]

    @property
    def words(self) -> Words:
        return tuple(word for words in self.parts.values() for word in words)


@dataclass(frozen=True)
class RegisterSample:
    """`values` are by the registers' names, and `missing` says why each of the others has none."""

    places: Mapping[str, LocatedRegister]
    image: Image
    values: Values
    missing: Mapping[str, str]

    def words(self, name: str) -> Words | None:
        return self.places[name].words(self.image) if name in self.places else None

    def with_owners(self, owners: Mapping[str, Words]) -> "RegisterSample":
        """For formulas that name `owner(REGISTER)`. Without noted words, the register itself has the owner's value."""
        values = dict(self.values)
        for name in owners.keys() & self.places.keys():
            place = self.places[name]
            words = {(place.table, place.address + at): word for at, word in enumerate(owners[name])}
            if (value := place.decode({**self.image, **words})) is not None:
                values[owners_key(name)] = value
        return replace(self, values=values)

    def evaluate(self, formula: Formula, variables: Values | None = None) -> float:
        """Raises ValueError."""
        for name in sorted(formula.names & self.missing.keys()):
            raise ValueError(self.missing[name])
        return formula({**self.values, **(variables or {})})

    def reading(self, source: ReadingFormula, is_flag: bool) -> float:
        """In gridhelm's unit and sign. Raises ValueError."""
        number = self.evaluate(source.value)
        return float(number != 0) if is_flag else number * source.factor

    def says_no_value(self, source: ReadingFormula) -> bool:
        """Whether its registers were read, and one of them holds the marker for no value."""
        lacking = source.value.names & self.missing.keys()
        return bool(lacking) and all(self.words(name) for name in lacking)

    def write(self, step: WriteStep, variables: Values, owners: Mapping[str, Words]) -> Write | None:
        """None for a wait, and for putting back a value that is not known. Raises ValueError."""
        if not step.values or any(name not in owners for name in step.restored):
            return None
        parts, known = {}, self.with_owners(owners)
        for name, formula in step.values:
            if name not in self.places:
                raise ValueError(self.missing[name])
            place = self.places[name]
            parts[name] = (
                owners[name] if formula is None else place.encode(known.evaluate(formula, variables), self.image)
            )
        return Write(self.places[step.values[0][0]].address, parts)


def inputs_of(steps: Iterable[WriteStep], registers: Mapping[str, Register]) -> set[str]:
    """The registers to read before these steps. Others that they write may not be readable at all."""
    names: set[str] = set()
    for name, formula in (value for step in steps for value in step.values):
        register = registers[name]
        if register.if_changed or register.sunspec or register.scale_factor is not None:
            names.add(name)
        names.update(formula.names & registers.keys() if formula else ())
    return names
