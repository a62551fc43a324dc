"""The writes that command a device on Modbus, in their order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.fields import Duration, Power, Settings, WrongKeyError, blame, listed, parse_duration_ms
from controller.protocols.modbus.keys.formula import Formula, FormulaField, parse_formula
from controller.site.behaviours import ANY_POWER, Behaviour
from controller.site.connections.setpoints import BudgetKeys

RESTORE, WAIT = "restore", "wait"
# What a write's formula can name beside registers: powers in W, the timeout in s and levels in %.
# `accepted_power` is `power`, or less while the battery is seen to take less.
# `low_first` is 1 or 0, by the device's `word_order`.
ORDERED = ("power", "accepted_power")
VARIABLES = (*ORDERED, "grid", "max_charge", "max_discharge", "min_level", "max_level", "timeout", "low_first")
# A release must not be held up for long by the sequence before it.
_LONGEST_WAIT_MS = 10_000


@dataclass(frozen=True)
class WriteStep:
    """One request that writes adjoining registers, or else a wait. A value of None is the owner's own."""

    values: tuple[tuple[str, Formula | None], ...] = ()
    wait_ms: int = 0

    @property
    def restored(self) -> list[str]:
        """The registers whose owner's values it needs."""
        return [each for name, formula in self.values for each in (sorted(formula.owned) if formula else [name])]


def _step(written: object) -> WriteStep:
    if not isinstance(written, dict) or not written:
        raise ValueError("expected a write. Write it like {mode: 2}, {limit: restore} or {wait: 1 s}")
    if WAIT not in written:
        values = {name: None if text == RESTORE else blame(name, parse_formula, text) for name, text in written.items()}
        return WriteStep(tuple(values.items()))
    wait_ms = blame(WAIT, parse_duration_ms, written[WAIT])
    if len(written) > 1 or wait_ms > _LONGEST_WAIT_MS:
        raise WrongKeyError(WAIT, f"make it a step of its own, of at most {_LONGEST_WAIT_MS // 1000} s")
    return WriteStep(wait_ms=wait_ms)


def _flattened(written: Any) -> list[Any]:
    """A list inside the list, as a YAML alias gives, stands for its steps."""
    return [step for item in written for step in _flattened(item)] if isinstance(written, list | tuple) else [written]


Steps = Annotated[tuple[Annotated[WriteStep, PlainValidator(_step)], ...], BeforeValidator(_flattened)]


class WriteSequence(Settings):
    """What brings one behaviour about."""

    enter: Steps = ()
    set: Steps = ()
    refresh: Steps | None = None
    # For equipment that forgets an earlier command only by hearing nothing until its timeout.
    after_timeout: bool = False

    @model_validator(mode="after")
    def _writes_something(self) -> Self:
        if not self.enter and not self.set:
            raise WrongKeyError("set", "this key is missing. Add the writes, like [{setpoint: power}]")
        return self


class Precondition(Settings):
    """What must be true of the equipment before it is commanded."""

    that: FormulaField
    otherwise: str


class ModbusCommand(BudgetKeys):
    needs: Annotated[tuple[Precondition, ...], BeforeValidator(listed)] = ()
    take: Steps = ()
    # For any power. A store's `behaviours` come before it.
    power: WriteSequence | None = None
    behaviours: dict[Behaviour, WriteSequence] = Field(default_factory=dict)
    release: Steps = ()
    timeout_ms: Duration | None = None
    repeat_ms: Duration | None = None
    min_gap_ms: Duration = 0
    dead_band_kw: Power | None = None
    allow_no_timeout: bool = False
    if_refused: str = "Switch control by Modbus on in the equipment's own settings"

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.power is None and not self.behaviours:
            raise WrongKeyError("power", "this key is missing. Add the writes for a power, or a store's `behaviours`")
        if self.timeout_ms is None and not self.release:
            raise WrongKeyError(
                "release", "nothing hands this equipment back. Add the writes that do, or its `timeout`"
            )
        if self.timeout_ms and self.repeat_ms and self.repeat_ms >= self.timeout_ms:
            raise WrongKeyError("repeat", "the command would lapse before it is repeated. Make it shorter than timeout")
        if self.timeout_ms is None and any(writes.after_timeout for writes in self.behaviours.values()):
            raise WrongKeyError("timeout", "this key is missing, and `after_timeout` needs it. Add it")
        return self

    @property
    def offered(self) -> Mapping[Behaviour, WriteSequence]:
        return (dict.fromkeys(ANY_POWER, self.power) if self.power else {}) | self.behaviours

    @property
    def refresh_ms(self) -> int | None:
        """Three times within the timeout, so that one lost refresh does not end the command."""
        return self.repeat_ms or (self.timeout_ms and min(self.timeout_ms // 3, 30_000))

    @property
    def restored(self) -> list[str]:
        """The registers whose values are the owner's, and are noted before the first write."""
        return list(dict.fromkeys(name for _, step in self.steps() for name in step.restored))

    def steps(self) -> Iterator[tuple[str, WriteStep]]:
        """Every step, with its key."""
        lists = {"take": self.take, "release": self.release}
        named = {f"behaviours.{behaviour}": writes for behaviour, writes in self.behaviours.items()}
        for key, writes in (named | ({"power": self.power} if self.power else {})).items():
            lists |= {f"{key}.enter": writes.enter, f"{key}.set": writes.set, f"{key}.refresh": writes.refresh or ()}
        return ((f"{key}.{at}", step) for key, steps in lists.items() for at, step in enumerate(steps))
