"""When each fault began, across reloads and restarts."""

import json
import threading
from collections.abc import Collection
from dataclasses import dataclass, replace

from controller.cycle.snapshot import Fault, FaultKind
from controller.daemon.state.recorder import Recorder
from controller.realtime.clocks import Clock
from controller.timeseries.calendar import MINUTE_MS

_FORMAT = 1
# After a start or a reload, a fault has this long to be found again before it counts as over. Most are found from
# the course of the readings, which takes up to half an hour. These kinds show as soon as the links have connected.
_FOUND_AGAIN_MS, _FOUND_AT_ONCE_MS = 35 * MINUTE_MS, 2 * MINUTE_MS
_FOUND_AT_ONCE = (
    FaultKind.STALE,
    FaultKind.ALARM,
    FaultKind.GRID_LOST,
    FaultKind.BROKER,
    FaultKind.LINK,
    FaultKind.CLOCK,
    FaultKind.STATE,
    FaultKind.RELOAD,
    FaultKind.CYCLE,
)
# A time service corrects a drift by less than this, which is no reason to change a fault's time.
_DRIFT_MS = 2 * MINUTE_MS


@dataclass(frozen=True)
class _Start:
    time_ms: int
    # The same moment on the steady clock, kept only until the other clock is believed.
    steady_ms: float | None = None
    # Whether the fault stood before a start or a reload, and has not been found again yet.
    is_awaited: bool = False


class FaultTimes:
    def __init__(self, clock: Clock, recorder: Recorder | None, shadow: bool) -> None:
        self._clock, self._recorder = clock, recorder
        self._key = "shadow/faults" if shadow else "faults"
        self._stored = (recorder.database.fact(self._key, _decode) if recorder else None) or {}
        self._starts = {fault: _Start(time_ms, is_awaited=True) for fault, time_ms in self._stored.items()}
        self._awaited_from_ms: float | None = None
        self._is_clock_believed = False
        self._lock = threading.Lock()

    def since_ms(self, faults: Collection[Fault]) -> dict[Fault, int]:
        """When each of the faults that stand now began. Any thread may call it."""
        with self._lock:
            for fault in faults:
                if fault not in self._starts:
                    self._starts[fault] = self._start_of(fault, faults)
            return {fault: self._starts[fault].time_ms for fault in faults}

    def _start_of(self, new: Fault, standing: Collection[Fault]) -> _Start:
        """A fault that replaces another of its kind on the same device is the same trouble in other words."""
        for old, start in self._starts.items():
            if (old.kind, old.device) == (new.kind, new.device) and old not in standing:
                self._starts[old] = replace(start, is_awaited=False)
                return start
        return _Start(self._clock.time_ms(), None if self._is_clock_believed else self._clock.steady_ms())

    @property
    def awaited(self) -> list[Fault]:
        """The faults that do not stand just now, but may only be waiting to be found again."""
        with self._lock:
            return [fault for fault, start in self._starts.items() if start.is_awaited]

    def await_again(self) -> None:
        """Call it when whatever finds the faults starts afresh or is not running."""
        with self._lock:
            self._starts = {fault: replace(start, is_awaited=True) for fault, start in self._starts.items()}
            self._awaited_from_ms = None

    def update(self, faults: Collection[Fault], is_clock_believed: bool) -> None:
        """Forget the faults that are over, and store the others. `faults` are all that stand."""
        now_ms, steady_ms = self._clock.time_ms(), self._clock.steady_ms()
        with self._lock:
            self._is_clock_believed = is_clock_believed
            if self._awaited_from_ms is None:
                self._awaited_from_ms = steady_ms
            waited_ms, starts = steady_ms - self._awaited_from_ms, {}
            for fault, start in self._starts.items():
                patience_ms = _FOUND_AT_ONCE_MS if fault.kind in _FOUND_AT_ONCE else _FOUND_AGAIN_MS
                if fault in faults or (start.is_awaited and waited_ms < patience_ms):
                    corrected = _corrected(start, now_ms, steady_ms) if is_clock_believed else start
                    starts[fault] = replace(corrected, is_awaited=fault not in faults)
            self._starts = starts
            certain = {fault: start.time_ms for fault, start in starts.items() if start.steady_ms is None}
        if self._recorder and certain != self._stored:
            self._stored, self._recorder.facts[self._key] = certain, _encode(certain)


def _corrected(start: _Start, now_ms: int, steady_ms: float) -> _Start:
    """By a clock that is believed, and that may have been set since the fault began."""
    if start.steady_ms is None:
        return start if start.time_ms <= now_ms + _DRIFT_MS else _Start(now_ms)
    time_ms = now_ms - round(steady_ms - start.steady_ms)
    return _Start(time_ms if abs(time_ms - start.time_ms) > _DRIFT_MS else start.time_ms)


def _encode(times_ms: dict[Fault, int]) -> str:
    rows = [[fault.kind, fault.message, fault.device, time_ms] for fault, time_ms in times_ms.items()]
    return json.dumps({"format": _FORMAT, "faults": rows})


def _decode(text: str) -> dict[Fault, int]:
    """Raises ValueError."""
    try:
        saved = json.loads(text)
        if saved["format"] > _FORMAT:
            raise ValueError(f"its format is {saved['format']}, and this release reads up to {_FORMAT}")
        return {
            Fault(FaultKind(kind), str(message), str(device)): int(time_ms)
            for kind, message, device, time_ms in saved["faults"]
        }
    except (KeyError, TypeError, OverflowError) as error:
        raise ValueError(error) from None
