"""Which beginnings and endings of faults are worth a message, and when. It does no I/O, and is handed the time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from controller.cycle.snapshot import Fault, FaultKind
from controller.status.fault_advice import ADVICE, Severity
from controller.status.status import FaultDetails
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS

# How long a fault must have stood. A warning waits out the restart of a router, a broker or an inverter.
_PATIENCE_MS = {Severity.NOTICE: MINUTE_MS, Severity.WARNING: 5 * MINUTE_MS, Severity.URGENT: MINUTE_MS}
# The watchdog ends a daemon whose cycle has failed for a minute, so that message has to leave sooner.
_CYCLE_PATIENCE_MS = 15_000
# A fault that has stood this long joins a message that is sent anyway, since one cause often raises several.
_JOINS_AFTER_MS = 30_000
# A fault is over once it has stayed away this long. One that is back sooner has only flickered.
_OVER_AFTER_MS = 5 * MINUTE_MS
# A warning that is back within a week is a habit of the equipment, such as an inverter that sleeps at night or a
# wallbox that is off at weekends. Any other fault is news again after half a day, so once for each night's charge.
_HABIT_MS, _NEWS_AGAIN_MS = 7 * DAY_MS, 12 * HOUR_MS
# A fault that comes back is sent once it has lasted half as long again as ever before, and an hour more, which no
# lengthening night does. One that lasts a whole day is always sent.
_LONGER_FACTOR, _LONGER_MS, _ALWAYS_AFTER_MS = 1.5, HOUR_MS, DAY_MS
# Enough for faults that come in a chain, such as a lost link and then stale readings, to share the next message.
_GAP_MS = 2 * MINUTE_MS
# The most messages in any hour and in any day. The last few are kept for the beginnings of urgent faults.
_CAPS = {HOUR_MS: 6, DAY_MS: 24}
_CAPS_UNLESS_URGENT = {HOUR_MS: 4, DAY_MS: 16}


@dataclass(frozen=True)
class Notice:
    """That a fault has begun, or with `until_ms` that it is over. Its times are the ones to show."""

    fault: Fault
    since_ms: int
    until_ms: int | None = None

    @property
    def subject(self) -> str:
        return subject_of(self.fault)


def subject_of(fault: Fault) -> str:
    """The faults of one kind on one device are one matter to the owner, however their words change."""
    return f"{fault.kind}/{fault.device}"


class _Episode(BaseModel):
    """A fault from its beginning until it has stayed away."""

    faults: list[Fault]
    since_ms: int
    until_ms: int
    stood_ms: int = 0
    is_sent: bool = False


class _Subject(BaseModel):
    kind: FaultKind
    last_seen_ms: int
    episode: _Episode | None = None
    last_sent_ms: int | None = None
    longest_ms: int = 0

    @property
    def severity(self) -> Severity:
        return ADVICE[self.kind].severity

    def is_remembered(self, now_ms: int) -> bool:
        """Whether the owner has heard of it so lately that its return is no news."""
        if self.last_sent_ms is None:
            return False
        if self.severity is Severity.WARNING:
            return now_ms - self.last_seen_ms < _HABIT_MS
        return now_ms - self.last_sent_ms < _NEWS_AGAIN_MS

    def has_lasted(self, now_ms: int, as_companion: bool) -> bool:
        """Whether it stands, has not been sent, and has lasted long enough for that."""
        if self.episode is None or self.episode.is_sent or self.last_seen_ms != now_ms:
            return False
        if self.is_remembered(now_ms):
            return self.episode.stood_ms >= min(_LONGER_FACTOR * self.longest_ms + _LONGER_MS, _ALWAYS_AFTER_MS)
        patience_ms = _CYCLE_PATIENCE_MS if self.kind is FaultKind.CYCLE else _PATIENCE_MS[self.severity]
        return self.episode.stood_ms >= (min(patience_ms, _JOINS_AFTER_MS) if as_companion else patience_ms)

    def is_over(self, now_ms: int) -> bool:
        return self.episode is not None and now_ms - self.last_seen_ms >= _OVER_AFTER_MS

    def close_episode(self) -> None:
        assert self.episode is not None
        self.longest_ms, self.episode = max(self.longest_ms, self.episode.stood_ms), None


class Selection(BaseModel):
    """It is stored whole. `now_ms` is on a clock that never goes back, also from one run to the next."""

    subjects: dict[str, _Subject] = {}
    sent_ms: list[int] = []
    # Not stored, so that the time for which the daemon was down counts towards no fault.
    _observed_ms: int | None = None
    _awaited: set[str] = set()

    def observe(self, standing: Sequence[FaultDetails], awaited: Collection[Fault], now_ms: int, shown_ms: int) -> None:
        """`awaited` may still stand, though they are not seen. `shown_ms` is the time on the owner's clock."""
        if self._observed_ms is None:
            self._resume(now_ms, shown_ms)
        by_subject: dict[str, list[FaultDetails]] = {}
        for details in standing:
            by_subject.setdefault(subject_of(details.fault), []).append(details)
        for name, found in by_subject.items():
            subject = self.subjects.setdefault(name, _Subject(kind=found[0].fault.kind, last_seen_ms=now_ms))
            if subject.episode is None:
                subject.episode = _Episode(faults=[], since_ms=found[0].since_ms, until_ms=shown_ms)
            elif subject.last_seen_ms == self._observed_ms:
                subject.episode.stood_ms += now_ms - subject.last_seen_ms
            subject.episode.faults = [details.fault for details in found]
            subject.last_seen_ms, subject.episode.until_ms = now_ms, shown_ms
        self._observed_ms, self._awaited = now_ms, set(map(subject_of, awaited))
        for name, subject in list(self.subjects.items()):
            # A notice, such as a new peak, has no ending to send.
            owes_ending = subject.episode and subject.episode.is_sent and subject.severity > Severity.NOTICE
            if self._is_over(name, now_ms) and not owes_ending:
                subject.close_episode()
            if subject.episode is None and not subject.is_remembered(now_ms):
                del self.subjects[name]

    def _resume(self, now_ms: int, shown_ms: int) -> None:
        """For all that is known, the faults of the last run stood until just now."""
        for subject in self.subjects.values():
            if subject.episode:
                subject.last_seen_ms, subject.episode.until_ms = now_ms - 1, shown_ms

    def _is_over(self, name: str, now_ms: int) -> bool:
        return name not in self._awaited and self.subjects[name].is_over(now_ms)

    def take_message(self, now_ms: int) -> list[Notice]:
        """After `observe`: all that goes into one message now, which then counts as sent. Mostly nothing."""
        ended = [subject for name, subject in self.subjects.items() if self._is_over(name, now_ms)]
        if not (ended or any(subject.has_lasted(now_ms, False) for subject in self.subjects.values())):
            return []
        begun = [subject for subject in self.subjects.values() if subject.has_lasted(now_ms, True)]
        if not self._has_room(now_ms, any(subject.severity is Severity.URGENT for subject in begun)):
            return []
        self.sent_ms = [*(at_ms for at_ms in self.sent_ms if now_ms - at_ms < DAY_MS), now_ms]
        notices = []
        for subject in begun:
            assert subject.episode is not None
            notices += [Notice(fault, subject.episode.since_ms) for fault in subject.episode.faults]
            subject.episode.is_sent, subject.last_sent_ms = True, now_ms
        for subject in ended:
            episode = subject.episode
            assert episode is not None
            notices += [Notice(fault, episode.since_ms, episode.until_ms) for fault in episode.faults]
            subject.close_episode()
        return notices

    def _has_room(self, now_ms: int, is_urgent: bool) -> bool:
        caps = {_GAP_MS: 1} | (_CAPS if is_urgent else _CAPS_UNLESS_URGENT)
        return all(sum(now_ms - at_ms < span_ms for at_ms in self.sent_ms) < most for span_ms, most in caps.items())
