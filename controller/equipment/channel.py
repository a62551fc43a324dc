"""One reading of one device: its terms' latest values, and how old they are."""

import math
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from controller.equipment.counter import Counter
from controller.equipment.plausibility import is_error_code
from controller.site.connections.inputs import Input, Term
from controller.site.payloads import ABSENT, as_instant, as_number, as_word, follow
from controller.site.spec import FLAGS, Spec
from controller.timeseries.calendar import MINUTE_MS

_FLAG_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
# What a sender says when it does not know, which is neither true nor false.
_NO_WORD = ("", "none", "unknown", "unavailable")
# A measured power other than zero never stays exactly the same for this long.
_STEADY_MS = 10 * MINUTE_MS


class RejectedError(ValueError):
    """A payload that is ignored. `reason` is a short fixed word, fit for a metric's label."""

    def __init__(self, reason: str, hint: str) -> None:
        super().__init__(hint)
        self.reason = reason


@dataclass
class _Held:
    value: float | None = None
    # When it was last known to hold; minus infinity for a retained value that nothing has vouched for.
    at_ms: float = -math.inf
    # Whether a sign of life shows that it still holds. Not after the source has sent something unusable.
    standing: bool = False
    heard: bool = False
    # Signs of life vouch for it no later than this.
    until_ms: float = math.inf
    # What its sender had last sent before it restarted, which the broker may still retain.
    outdated: float | None = None


class Channel:
    def __init__(
        self, source: Input, reading: str, spec: Spec, default_age_ms: int, zone: ZoneInfo, latches: bool
    ) -> None:
        """A reading that `latches` stands however old it is, so a retained one counts."""
        self.source, self.latches = source, latches
        # Whether its sender may have restarted unseen, and then not have sent what changed meanwhile.
        self.restarts = False
        self.max_age_ms = source.max_age_ms or default_age_ms
        # Why the latest message was of no use, if it was not.
        self.problem = ""
        # Whether that message itself was refused, as against missing or outdated.
        self.is_refusing = False
        # The unit that the sender says it uses, if it has said so.
        self._stated_unit = ""
        self._is_flag, self._is_power = reading in FLAGS, reading.endswith("_kw")
        self._is_metered = self._is_power and not latches
        self._range = spec.reading_range(reading)
        self._zone = zone
        self._held = [_Held() for _ in source.terms]
        self._counters = {at: Counter() for at, term in enumerate(source.terms) if term.counter}

    def reads_like(self, other: "Channel") -> bool:
        mine, theirs = ((one.source, one.max_age_ms, one._range, one._zone) for one in (self, other))
        return mine == theirs

    def take(self, at: int, data: Any, retained: bool, vouched: bool, now_ms: float, wall_ms: float) -> None:
        """Take a message for one term. `vouched` says that signs of life can date a retained one.

        Raises RejectedError, and the last good value keeps ageing.
        """
        term, held = self.source.terms[at], self._held[at]
        sent = _at_path(data, term.path)
        if sent is ABSENT:
            # Messages may hold only what changed, so this is no news, unless there has never been any.
            self.problem = self.problem if held.heard else f"the messages on {term.topic} have no {term.path!r}"
            return
        # A null or an empty message says that there is no such phase or inverter. Garbage does not.
        gone = data in ("", None) or (sent is None and isinstance(data, dict))
        if gone and self.source.if_present and not term.optional:
            self._held[at] = _Held()
            return
        held.heard, held.standing = True, False
        try:
            value = 0.0 if term.optional and gone else self._value(term, sent, data)
            at_ms = self._dated(data, retained, vouched, now_ms, wall_ms)
            if term.counter and not retained and not self._count(at, abs(value), at_ms):
                raise RejectedError("out_of_range", f"the counter on {term.topic} jumped. Check its unit")
        except RejectedError as error:
            self.problem, self.is_refusing = str(error), True
            raise
        self.is_refusing = False
        if retained and value == held.outdated:
            return
        if retained and value == held.value and not self.latches:
            # Each subscription, as at a reload, replays what is already known, which does not make it older.
            at_ms = max(at_ms, held.at_ms)
        held.value, held.at_ms, held.standing, self.problem = value, at_ms, self.source.timestamp is None, ""
        unconfirmed = retained and self.restarts and self._is_metered and value != 0 and not term.counter
        held.until_ms, held.outdated = now_ms + _STEADY_MS if unconfirmed else math.inf, None

    def _count(self, at: int, total_kwh: float, at_ms: float) -> bool:
        return self._counters[at].take(total_kwh, at_ms, self._range[1])

    def _value(self, term: Term, sent: Any, data: Any) -> float:
        if self._is_flag and self.source.true_when is not None and as_word(sent) not in _NO_WORD:
            return float(as_word(sent) == self.source.true_when.lower())
        if self.source.false_when and as_word(sent) not in _NO_WORD:
            return float(as_word(sent) not in self.source.false_when)
        if problem := self._unit_problem():
            raise RejectedError("wrong_unit", problem)
        number = _FLAG_WORDS.get(as_word(sent), as_number(sent)) if self._is_flag else as_number(sent)
        if number is None:
            remedy = "Give the `path` to the number" if isinstance(sent, dict | list) else "It is not a number"
            shown = as_word(data if sent is None else sent)[:40]
            raise RejectedError("not_a_number", f"{term.topic} sent {shown!r}. {remedy}")
        if self._is_metered and not term.counter and is_error_code(number):
            raise RejectedError("out_of_range", f"{term.topic} sent {number:.0f}, a meter's code for an error")
        value = number * term.factor
        if term.reverse_when:
            if (direction := follow(data, term.reverse_when.path)) in (ABSENT, None):
                raise RejectedError("no_direction", f"{term.topic} sent no {term.reverse_when.path!r}")
            value *= -1 if as_word(direction) == term.reverse_when.equals.lower() else 1
        lowest, highest = self._range
        alone = len(self.source.terms) == 1
        if not (term.counter or term.is_voltage) and not (
            lowest <= value <= highest if alone else abs(value) <= highest
        ):
            watts = self._is_power and term.unit != "W" and lowest <= value / 1000 <= highest
            in_watts = "give the reading `unit: W`" if term.unit else "send kW"
            remedy = f"It looks like watts: {in_watts}" if watts else "Check its unit and the device's rating"
            sent_text = f"{number:g} {term.unit}".strip()
            raise RejectedError("out_of_range", f"{term.topic} sent {sent_text}, which is not possible here. {remedy}")
        return value

    def _dated(self, data: Any, retained: bool, vouched: bool, now_ms: float, wall_ms: float) -> float:
        if retained and self.latches:
            return -math.inf
        if self.source.timestamp is None:
            if retained and not vouched:
                remedy = "Wait for the next, or add `alive` if it is sent only when it changes"
                raise RejectedError("retained", f"only a retained value of unknown age has come. {remedy}")
            return -math.inf if retained else now_ms
        try:
            age_ms = wall_ms - as_instant(follow(data, self.source.timestamp), self._zone)
        except ValueError:
            raise RejectedError("bad_timestamp", f"its {self.source.timestamp!r} is not a time") from None
        if age_ms < -self.max_age_ms:
            raise RejectedError("bad_timestamp", f"its clock is {-age_ms / 1000:,.0f} s ahead. Set its time and zone")
        return now_ms - max(age_ms, 0)

    def note_unit(self, unit: str) -> None:
        """What was read in another unit than the sender states is forgotten."""
        self._stated_unit = unit
        if problem := self._unit_problem():
            self._held[0].value, self.problem = None, problem

    def _unit_problem(self) -> str:
        stated, expected = self._stated_unit[:20], self.source.terms[0].unit
        if not stated or not expected or stated == expected:
            return ""
        return f"{self.source.unit_topic} says that it is not in {expected}. Give it `unit: {stated}`"

    def vouch(self, now_ms: float) -> None:
        """The source is alive, so what it last sent still holds."""
        for held in self._held:
            if held.standing and now_ms <= held.until_ms:
                held.at_ms = now_ms

    def doubt(self) -> None:
        """A change may have been missed, so signs of life no longer vouch for what was sent."""
        for held in self._held:
            held.standing = False

    def outdate(self) -> None:
        """Its sender has restarted, so what it sent before says nothing of the present."""
        for held in self._held:
            if held.value is not None:
                held.value, held.outdated, held.standing = None, held.value, False
                self.problem = f"nothing has come on {self.source.terms[0].topic} since its sender restarted"

    @property
    def heard(self) -> bool:
        return any(held.heard and not term.is_voltage for term, held in zip(self.source.terms, self._held, strict=True))

    def latest(self) -> tuple[float, float] | None:
        """The sum and the time of its oldest term, if every term that is needed has come and the sum is possible."""
        total, oldest_ms = 0.0, math.inf
        for at, (term, held) in enumerate(zip(self.source.terms, self._held, strict=True)):
            if term.optional and not held.heard:
                continue
            value = held.value
            if term.counter and value is not None:
                power_kw = self._counters[at].power_kw(held.at_ms)
                value = None if power_kw is None else math.copysign(power_kw, term.factor)
            if value is None:
                return None
            total, oldest_ms = total * value if term.is_voltage else total + value, min(oldest_ms, held.at_ms)
        return (total + 0.0, oldest_ms) if oldest_ms < math.inf and self._range[0] <= total <= self._range[1] else None

    @property
    def silent_topics(self) -> list[str]:
        return [
            term.topic
            for term, held in zip(self.source.terms, self._held, strict=True)
            if not held.heard and not term.optional
        ]


def _at_path(data: Any, path: str) -> Any:
    """None where a path is asked of a bare value."""
    if isinstance(data, dict | list):
        return follow(data, path)
    return None if path else data
