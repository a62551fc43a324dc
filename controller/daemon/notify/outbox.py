"""What one address has yet to receive, and when it is tried again. It does no I/O, and is handed the time."""

from collections.abc import Sequence

from pydantic import BaseModel

from controller.daemon.notify.selection import Notice
from controller.status.fault_advice import Severity, severity_of
from controller.timeseries.calendar import MINUTE_MS

# The waits after each failed attempt, six hours in all. They grow fast, because a server that takes a message and
# never answers receives a copy at each attempt.
_WAITS_MS = tuple(minutes * MINUTE_MS for minutes in (1, 5, 24, 90, 240))


class _Waiting(BaseModel):
    notice: Notice
    attempts: int = 0


class Outbox(BaseModel):
    """It is stored whole."""

    waiting: list[_Waiting] = []
    # The subjects whose beginning this address has received, and whose ending it has not.
    begun: set[str] = set()
    next_attempt_ms: int = 0

    def add(self, notices: Sequence[Notice]) -> None:
        """An ending is left out if this address will never have had its beginning."""
        known = self.begun | {one.notice.subject for one in self.waiting if one.notice.until_ms is None}
        for notice in notices:
            if notice.until_ms is None or notice.subject in known:
                self.waiting.append(_Waiting(notice=notice))
                self.next_attempt_ms = 0

    def is_due(self, now_ms: int) -> bool:
        return bool(self.waiting) and now_ms >= self.next_attempt_ms

    def attempt(self, now_ms: int) -> list[Notice]:
        """What to send now. It counts as a failed attempt until `note_delivered`, so a restart loop is bounded too."""
        kept, known = [], set(self.begun)
        for one in self.waiting:
            is_ending = one.notice.until_ms is not None
            if one.attempts <= len(_WAITS_MS) and (not is_ending or one.notice.subject in known):
                one.attempts += 1
                kept.append(one)
                known.add(one.notice.subject)
            elif is_ending:
                self.begun.discard(one.notice.subject)
        self.waiting = kept
        attempts = min((one.attempts for one in kept), default=1)
        self.next_attempt_ms = now_ms + _WAITS_MS[min(attempts, len(_WAITS_MS)) - 1]
        return [one.notice for one in kept]

    def note_delivered(self, notices: Sequence[Notice]) -> None:
        self.waiting = [one for one in self.waiting if one.notice not in notices]
        for notice in notices:
            if notice.until_ms is not None:
                self.begun.discard(notice.subject)
            elif severity_of(notice.fault) > Severity.NOTICE:
                self.begun.add(notice.subject)
