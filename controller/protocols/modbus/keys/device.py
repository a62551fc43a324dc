"""A device's `modbus` keys, checked against one another and against the device."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from controller.fields import Duration, Settings, WrongKeyError, blame, site_key
from controller.protocols.modbus.keys.commands import ORDERED, RESTORE, VARIABLES, WAIT, ModbusCommand, WriteStep
from controller.protocols.modbus.keys.formula import Formula, FormulaField
from controller.protocols.modbus.keys.registers import LineKeys, Register, WordOrder
from controller.site.behaviours import Behaviour
from controller.site.connections.binding import Binding, Commanding
from controller.site.connections.protocols import Protocol
from controller.site.connections.signs import Direction, sign_into, usual_direction
from controller.site.spec import Spec
from controller.site.store import Store
from controller.text import suggest
from controller.timeseries import units

# Of the rating. About the accuracy with which an inverter follows.
_DEAD_BAND_SHARE = 0.01
# The most that one request of function 16 can carry.
_MOST_WRITTEN = 123


class ModbusReading(Settings):
    value: FormulaField
    unit: str | None = None
    positive: Direction | None = None
    # Not all equipment of its kind has it, so it is not missed.
    if_present: bool = False
    # Its last value holds while the equipment answers that it has none, as a sleeping battery's level does.
    keep_last: bool = False


def _reading(written: Any) -> object:
    """A bare formula stands for a reading that needs no unit."""
    return written if isinstance(written, dict) else {"value": written}


class ModbusKeys(LineKeys):
    unit: int = Field(default=1, ge=0, le=255)
    every_ms: Duration = 5000
    max_read: int = Field(default=125, ge=2, le=125)
    max_gap: int = Field(default=0, ge=0, le=123)
    word_order: WordOrder = "high_first"
    write_function: int = 6
    registers: dict[str, Register] = Field(min_length=1, max_length=500)
    readings: dict[str, Annotated[ModbusReading, BeforeValidator(_reading)]] = Field(default_factory=dict)
    command: ModbusCommand | None = None

    @field_validator("write_function")
    @classmethod
    def _writes_registers(cls, function: int) -> int:
        if function not in (6, 16):
            raise ValueError("it writes no register. Use 6 or 16")
        return function


@dataclass(frozen=True)
class ReadingFormula:
    """A reading's formula. Times `factor` it is in gridhelm's unit and sign."""

    value: Formula
    factor: float
    if_present: bool
    keep_last: bool


@dataclass(frozen=True)
class ModbusDevice:
    keys: ModbusKeys
    sources: Mapping[str, ReadingFormula]
    # The values of the variables that no command changes.
    constants: Mapping[str, float]
    dead_band_kw: float

    @property
    def read_registers(self) -> frozenset[str]:
        return frozenset(name for source in self.sources.values() for name in source.value.names)


def _bind(keys: ModbusKeys, spec: Spec) -> Binding:
    """Raises WrongKeyError."""
    for name in keys.registers:
        if not (name.isidentifier() and name.isascii()) or name in (*VARIABLES, RESTORE, WAIT):
            raise WrongKeyError(
                f"registers.{name}",
                f"a formula could not name it. Use letters, digits and _, and none of {', '.join(VARIABLES)}",
            )
    readings = {site_key(reading).removesuffix("_pct"): reading for reading in spec.all_readings}
    sources = {}
    for key, written in keys.readings.items():
        if key not in readings:
            raise WrongKeyError(f"readings.{key}", f"a {spec.type_name} has no such reading. {suggest(key, readings)}")
        sources[readings[key]] = blame(f"readings.{key}", _source, written, readings[key], keys, spec)
    if not sources:
        raise WrongKeyError("readings", "nothing would show whether the equipment is there. Add its `power`")
    constants = _constants(keys.command, spec) | {"low_first": float(keys.word_order == "low_first")}
    rating_kw = max(map(abs, spec.power_range_kw))
    dead_band_kw = _DEAD_BAND_SHARE * rating_kw if math.isfinite(rating_kw) else 0.0
    commanding = None
    if command := keys.command:
        blame("command", _check_command, command, keys.registers, constants, spec)
        dead_band_kw = dead_band_kw if command.dead_band_kw is None else command.dead_band_kw
        commanding = Commanding(
            frozenset(command.offered), command.timeout_ms, command.max_per_day, command.allow_no_timeout
        )
    if_present = frozenset(reading for reading, source in sources.items() if source.if_present)
    return Binding(ModbusDevice(keys, sources, constants, dead_band_kw), frozenset(sources), commanding, if_present)


def _source(written: ModbusReading, reading: str, keys: ModbusKeys, spec: Spec) -> ReadingFormula:
    blame("value", written.value.require_names, keys.registers)
    if not written.value.names:
        raise WrongKeyError("value", "it names no register. Name one")
    if reading.endswith("_kw") and written.unit is None:
        raise WrongKeyError("unit", "this key is missing. Add W or kW")
    if written.unit and not reading.endswith(("_kw", "_a")):
        raise WrongKeyError("unit", "only a power or a current has one. Remove it, and `scale` the register to % or °C")
    dimension = units.CURRENT if reading.endswith("_a") else units.POWER
    factor = blame("unit", dimension.factor, written.unit) if written.unit else 1.0
    if reading == "power_kw":
        factor *= sign_into(written.positive, usual_direction(spec), spec.type_name)
    elif written.positive:
        raise WrongKeyError("positive", "only `power` has a direction. Remove this key")
    return ReadingFormula(written.value, factor, written.if_present, written.keep_last)


def _constants(command: ModbusCommand | None, spec: Spec) -> dict[str, float]:
    lowest_kw, highest_kw = spec.power_range_kw
    constants = {"max_charge": 1000 * highest_kw, "max_discharge": -1000 * lowest_kw}
    if isinstance(spec, Store) and spec.capacity_kwh:
        constants["min_level"] = 100 * spec.floor_kwh / spec.capacity_kwh
        constants["max_level"] = 100 * spec.ceiling_kwh / spec.capacity_kwh
    if command and command.timeout_ms:
        constants["timeout"] = command.timeout_ms / 1000
    return {name: value for name, value in constants.items() if math.isfinite(value)}


def _check_command(
    command: ModbusCommand, registers: Mapping[str, Register], constants: Mapping[str, float], spec: Spec
) -> None:
    if not spec.commanded:
        raise ValueError(f"a {spec.type_name} takes no commands. Remove the command")
    if command.behaviours and spec.type_name != "storage":
        raise WrongKeyError("behaviours", "only a storage has them. Give the writes under `power`")
    for at, need in enumerate(command.needs):
        blame(f"needs.{at}.that", need.that.require_names, [*registers, *constants])
    for key, step in command.steps():
        ordered = [] if key.startswith(("take", "release")) else [*ORDERED]
        ordered += ["grid"] if key.startswith(f"behaviours.{Behaviour.GRID_TARGET}") else []
        blame(key, _check_step, step, registers, [*registers, *constants, *ordered])
    given_back = {name for step in command.release for name in step.restored}
    for name in (name for name in command.restored if name not in given_back):
        raise WrongKeyError("release", f"it does not put back the owner's {name}. Add {{{name}: {RESTORE}}}")


def _check_step(step: WriteStep, registers: Mapping[str, Register], known: list[str]) -> None:
    for name, formula in step.values:
        if name not in registers:
            raise WrongKeyError(name, f"there is no such register. {suggest(name, registers)}")
        if registers[name].table == "input":
            raise WrongKeyError(name, "an input register cannot be written. Name a holding register")
        if formula:
            blame(name, formula.require_names, known)
            if not formula.owned <= registers.keys():
                raise WrongKeyError(name, "only a register has an owner's value. Name one in owner()")
    written = [registers[name] for name, _ in step.values]
    for before, after in zip(written, written[1:], strict=False):
        if before.address is None or after.address != before.address + before.count:
            raise ValueError("one step writes only numbered registers that adjoin, in order. Give each its own step")
    if sum(register.count for register in written) > _MOST_WRITTEN:
        raise ValueError(f"one request carries at most {_MOST_WRITTEN} registers. Split the step")


MODBUS = Protocol(ModbusKeys, _bind)
