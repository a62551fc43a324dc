"""How far a daily job has got in its latest occurrences, so that none is done twice."""

from collections.abc import Mapping

from controller.model.outlook import Outlook
from controller.timeseries.calendar import DAY_MS, DailyWindow, local_day

# An occurrence's opening and closing.
Span = tuple[int, int]

# The open occurrence and the one before it, and one that a wrong clock may have added.
_KEPT = 3
_KEY = "occurrence/"


class Progress:
    """Keeps three entries of a device's state.

    `closes_ms` is the end of the open occurrence, or 0. The entry under `key` is the progress in it.
    `skips_ms` is the end of a coming occurrence that is already done, or 0: that can be so after the clock was set
    back or the window was edited.
    """

    def __init__(self, state: dict[str, float], key: str, whole: float, window: DailyWindow) -> None:
        """At a progress of `whole` the job is done."""
        self._state, self._key, self._whole, self._window = state, key, whole, window
        self._reached: dict[Span, float] = {}
        self._open: Span | None = None
        self._has_followed = False

    def follow(self, time_ms: int) -> bool:
        """Move to the occurrence that is open at `time_ms`. True if that is another, or none any more."""
        state, span = self._state, self._window.span_at(time_ms)
        if self._open:
            self._reached[self._open] = state[self._key]
        changed = span != self._open
        if changed:
            self._open = span
            state["closes_ms"], state[self._key] = (span[1], self._enter(span)) if span else (0, 0.0)
        if changed or not self._has_followed:
            coming = next(s for s in self._window.spans(time_ms, time_ms + 2 * DAY_MS) if s != span)
            earlier = self._same_as(coming)
            state["skips_ms"] = coming[1] if earlier and self._reached[earlier] >= self._whole else 0
        self._has_followed = True
        return changed

    def _enter(self, span: Span) -> float:
        earlier = self._same_as(span)
        self._reached[span] = reached = self._reached.pop(earlier) if earlier else 0.0
        self._reached = dict(list(self._reached.items())[-_KEPT:])
        return reached

    def _same_as(self, span: Span) -> Span | None:
        """The known occurrence that is this one, perhaps under the window's earlier times."""
        nearest = min(self._reached, key=lambda other: _apart_ms(span, other), default=None)
        if nearest is None:
            return None
        overlap = span[0] < nearest[1] and nearest[0] < span[1]
        same = overlap or _apart_ms(span, nearest) < DAY_MS / 2 or self._days(span) == self._days(nearest)
        return nearest if same else None

    def _days(self, span: Span) -> tuple[int, int]:
        return local_day(span[0], self._window.zone), local_day(span[1] - 1, self._window.zone)

    def spans_in(self, outlook: Outlook, device: str) -> list[Span]:
        """The occurrences that a plan must provide for."""
        # An outlook that was recorded in format 1 has no such entry.
        skips_ms, start_ms = outlook.states[device].get("skips_ms"), int(outlook.edges_ms[0])
        spans = self._window.spans(start_ms, int(outlook.edges_ms[-1]))
        return [span for span in spans if span[1] != skips_ms]

    def save(self) -> dict[str, float]:
        reached = self._reached | {self._open: self._state[self._key]} if self._open else self._reached
        return {f"{_KEY}{opens_ms}/{closes_ms}": value for (opens_ms, closes_ms), value in reached.items()}

    def restore(self, saved: Mapping[str, float]) -> None:
        """Call it once the state is restored."""
        self._reached, self._open, self._has_followed = {}, None, False
        for key, value in saved.items():
            if key.startswith(_KEY):
                opens_ms, closes_ms = map(int, key.removeprefix(_KEY).split("/"))
                self._reached[opens_ms, closes_ms] = value
        if closes_ms := int(self._state["closes_ms"]):
            known = (span for span in self._reached if span[1] == closes_ms)
            self._open = next(known, (closes_ms - self._window.length_ms, closes_ms))

    def keep_finished(self, earlier_whole: float) -> None:
        """What was finished when the job was of another length stays so."""

        def adjusted(reached: float) -> float:
            return self._whole if reached >= min(earlier_whole, self._whole) else reached

        self._state[self._key] = adjusted(self._state[self._key])
        self._reached = {span: adjusted(reached) for span, reached in self._reached.items()}


def _apart_ms(one: Span, other: Span) -> float:
    """From the middle of one to the middle of the other."""
    return abs(sum(one) - sum(other)) / 2
