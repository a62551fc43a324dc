"""From the values that a link has looked up to one reading, in gridhelm's unit and sign."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

from controller.equipment.channel import RejectedError
from controller.equipment.counter import Counter
from controller.site.connections.sums import P, Part, Sum, conversion
from controller.site.payloads import as_number, as_word
from controller.site.spec import FLAGS, Spec

_FLAG_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


class NoValueError(ValueError):
    """The source says that it has no value, so an earlier one no longer holds."""


@dataclass(frozen=True)
class Sample:
    """What a source gives for one part. `origin` names it for people, and `unit` is the one that it states."""

    origin: str
    value: Any
    unit: str | None = None


class SumEvaluator(Generic[P]):
    def __init__(self, source: Sum[P], reading: str, spec: Spec) -> None:
        self.source = source
        self._reading, self._spec = reading, spec
        self._counters = [Counter() for _ in source.parts]
        self._counted_kwh: list[float | None] = [None for _ in source.parts]

    def value(self, look_up: Callable[[P], Sample], now_ms: float) -> float:
        """`look_up` may raise what this does: NoValueError, which an optional part is spared, and RejectedError."""
        values, lacking = [], None
        for at, part in enumerate(self.source.parts):
            try:
                sample = look_up(part.keys)
            except NoValueError:
                if part.keys.optional:
                    continue
                raise
            if (value := self._converted(at, part, sample, now_ms)) is None:
                lacking = sample.origin
            values.append(part.weight * (value or 0.0))
        if lacking:
            raise NoValueError(f"{lacking} is an energy counter, which gives a power only once it has risen")
        return math.fsum(values)

    def _converted(self, at: int, part: Part[P], sample: Sample, now_ms: float) -> float | None:
        word, is_flag = as_word(sample.value), self._reading in FLAGS
        if self.source.true_when is not None:
            return float(word == self.source.true_when.lower())
        if (number := _FLAG_WORDS.get(word, as_number(word)) if is_flag else as_number(sample.value)) is None:
            remedy = "Say which state means true, with `true_when`" if is_flag else "Name one that is a number"
            raise RejectedError("not_a_number", f"{sample.origin} is {word[:40]!r}. {remedy}")
        if is_flag:
            return number
        factor, offset, is_counter = self._conversion(part, sample)
        return self._rise_kw(at, number * factor, sample, now_ms) if is_counter else number * factor + offset

    def _conversion(self, part: Part[P], sample: Sample) -> tuple[float, float, bool]:
        """A unit that the source states comes first, since its owner can change it there at any time."""
        for unit in (sample.unit, part.unit or sample.unit) if sample.unit else (part.unit,):
            try:
                return conversion(unit, self._reading, self._spec)
            except ValueError:
                continue
        stated = f"is in {sample.unit[:20]!r}, which does not fit this reading" if sample.unit else "states no unit"
        raise RejectedError("wrong_unit", f"{sample.origin} {stated}. Name another, or give the reading a `unit`")

    def _rise_kw(self, at: int, total_kwh: float, sample: Sample, now_ms: float) -> float | None:
        counter, is_new = self._counters[at], total_kwh != self._counted_kwh[at]
        self._counted_kwh[at] = total_kwh
        if is_new and not counter.take(total_kwh, now_ms, self._spec.reading_range(self._reading)[1]):
            raise RejectedError("out_of_range", f"the counter {sample.origin} jumped. Check its unit")
        return counter.power_kw(now_ms)
