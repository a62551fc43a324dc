"""What goes into the state file, and when. Writes are few, and run in a thread of their own."""

import asyncio
import logging
import math
import secrets
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from controller.cycle.checkpoint import Checkpoint
from controller.cycle.cycle import Cycle
from controller.cycle.decision import SAME_POWER_KW, Decision
from controller.cycle.forecasts.history import Periods
from controller.cycle.forecasts.horizon import Key
from controller.cycle.savings import Totals
from controller.cycle.snapshot import Fault, FaultKind
from controller.daemon.state.batch import Batch, Record
from controller.daemon.state.checkpoint_json import decode_checkpoint, decode_totals, encode, fact_keys
from controller.daemon.state.codec import pack, unpack
from controller.daemon.state.database import Database
from controller.model.outlook import Outlook
from controller.realtime.rate_limit import RateLimit
from controller.timeseries.calendar import MINUTE_MS, QUARTER_MS

log = logging.getLogger(__name__)
T = TypeVar("T")

# SD cards wear out. Beyond a short burst there is at most one write a minute, however short the period,
# and likewise one record of a new plan or fault. The tracker's small changes are recorded once a minute.
_BURST = 10
_EVERY_MS = MINUTE_MS
# Even if nothing happens and the period is long, there is a record and a write this often.
_LONGEST_SILENCE_MS = QUARTER_MS
# More than come between two writes. While the disk is full, the oldest make way.
_UNWRITTEN_KEPT = 40


@dataclass(frozen=True, eq=False)
class _Unwritten:
    decision: Decision
    site_digest: str
    outlook: Outlook | None
    outlook_id: str | None

    @property
    def time_ms(self) -> int:
        return self.decision.situation.time_ms


class Recorder:
    def __init__(self, database: Database, lock_step: bool, shadow: bool = False) -> None:
        """A `shadow` shares the history and the feeds, and keeps its overrides and its savings apart."""
        self.database = database
        # As it was at the start.
        self.checkpoint: Checkpoint | None = None
        # Joins the next write. Any part of the daemon may put a value here, and read it with `database.fact`.
        self.facts: dict[str, str] = {}
        self._lock_step = lock_step
        self._checkpoint_key, self._totals_key = fact_keys(shadow)
        self._thread = ThreadPoolExecutor(1, "state")
        self._writing: asyncio.Task[None] | None = None
        self._unwritten: deque[_Unwritten] = deque(maxlen=_UNWRITTEN_KEPT)
        self._last: _Unwritten | None = None
        self._records, self._writes = RateLimit(_BURST, _EVERY_MS), RateLimit(_BURST, _EVERY_MS)
        self._due = False
        self._written_ms = -math.inf
        self._stored_outlook_id: str | None = None
        # History from here on is not in the file yet.
        self._history_from_ms: int | None = None

    def recall(self) -> tuple[Checkpoint | None, Totals]:
        """Call it before the first write."""
        self.checkpoint = self.database.fact(self._checkpoint_key, decode_checkpoint)
        return self.checkpoint, self.database.fact(self._totals_key, decode_totals) or Totals()

    @property
    def faults(self) -> tuple[Fault, ...]:
        troubles = self.database.trouble, self.database.damage
        return tuple(Fault(FaultKind.STATE, trouble) for trouble in troubles if trouble)

    async def history(self, period_ms: int) -> dict[Key, Periods]:
        return await self._in_thread(lambda: self.database.history(period_ms))

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def note(self, cycle: Cycle, digest: str) -> None:
        """Keep the cycle's latest decision, if it is worth keeping."""
        decision, last, outlook = cycle.decision, self._last, cycle.planned_for
        assert decision is not None
        now_ms = decision.situation.time_ms
        period_ms = cycle.site.period_start_ms(now_ms)
        self._history_from_ms = min(period_ms, period_ms if self._history_from_ms is None else self._history_from_ms)
        # A kill must not make the daemon forget a write that counts against a budget.
        self._due = self._due or cycle.has_spent_a_write
        new_plan = last is None or outlook is not last.outlook
        turned = last is None or new_plan or _grounds(decision) != _grounds(last.decision)
        if turned and self._records.take(now_ms):
            self._due = True
        elif last and not _is_overdue(decision, last.decision):
            return
        outlook_id = last.outlook_id if last and not new_plan else secrets.token_hex(8) if outlook else None
        self._last = _Unwritten(decision, digest, outlook, outlook_id)
        self._unwritten.append(self._last)

    async def write_if_due(self, cycle: Cycle, totals: Totals) -> None:
        """On the wall clock this never waits. In lock step it does, since the plant waits too."""
        assert cycle.decision is not None
        site, now_ms = cycle.site, cycle.decision.situation.time_ms
        since_ms = max(site.period_start_ms(now_ms), now_ms - _LONGEST_SILENCE_MS)
        due = self._due or self.facts or not since_ms <= self._written_ms <= now_ms
        if not due or (self._writing and not self._writing.done()):
            return
        # A replay's long periods pass in an instant, and each is written as it would be in real time.
        if (self._lock_step and site.control.period_ms >= _EVERY_MS) or self._writes.take(time.monotonic() * 1000):
            self._writing = asyncio.create_task(self._write(cycle, totals))
            if self._lock_step:
                await asyncio.shield(self._writing)

    async def flush(self, cycle: Cycle, totals: Totals) -> None:
        """Write now, and wait for it."""
        if self._writing:
            await self._writing
        self._writing = asyncio.create_task(self._write(cycle, totals))
        await asyncio.shield(self._writing)
        await self._in_thread(self.database.fold)

    async def _write(self, cycle: Cycle, totals: Totals) -> None:
        checkpoint, from_ms = cycle.checkpoint(), self._history_from_ms
        if checkpoint is None or from_ms is None:
            return
        self._due, self._written_ms = False, checkpoint.time_ms
        facts, self.facts, unwritten = self.facts, {}, list(self._unwritten)
        batch = Batch(
            {**facts, self._checkpoint_key: encode(checkpoint), self._totals_key: encode(totals)},
            cycle.site.control.period_ms,
            cycle.history_since(from_ms),
        )
        if await self._in_thread(lambda: self.database.write(replace(batch, records=self._packed(unwritten)))):
            self._history_from_ms = cycle.site.period_start_ms(checkpoint.time_ms)
            self._stored_outlook_id = unwritten[-1].outlook_id if unwritten else self._stored_outlook_id
            self._unwritten = deque((u for u in self._unwritten if u not in unwritten), _UNWRITTEN_KEPT)
        else:
            self.facts = facts | self.facts

    def _packed(self, unwritten: list[_Unwritten]) -> list[Record]:
        records, stored_id = [], self._stored_outlook_id
        for run in _runs(unwritten):
            first = run[0]
            try:
                outlook = pack(_compact(first.outlook)) if first.outlook and first.outlook_id != stored_id else None
                decisions = pack([one.decision for one in run])
                records.append(Record(first.time_ms, first.site_digest, decisions, first.outlook_id, outlook))
                stored_id = first.outlook_id
            except (TypeError, ValueError) as error:
                log.warning("A decision cannot be recorded: %s", error)
        return records

    def close(self) -> None:
        self._thread.shutdown()
        self.database.close()


def _runs(unwritten: list[_Unwritten]) -> list[list[_Unwritten]]:
    """Decisions in a row on one plan differ little, so together they take a fraction of the space."""
    runs: list[list[_Unwritten]] = []
    for one in unwritten:
        last = runs[-1][-1] if runs else None
        same_grounds = last and (last.outlook_id, last.site_digest) == (one.outlook_id, one.site_digest)
        if last and same_grounds and last.time_ms <= one.time_ms:
            runs[-1].append(one)
        else:
            runs.append([one])
    return runs


def _compact(outlook: Outlook) -> Outlook:
    """What differs between scenarios is most of an outlook, and seven digits of a forecast are more than it knows."""
    series = dict(outlook.series)
    for key, values in outlook.series.items():
        if (values != values[:1]).any():
            series[key] = values.astype(np.float32)
    return replace(outlook, series=series)


def decision_at(record: Record, time_ms: int) -> Decision:
    """The last of a record's decisions at or before a time. Raises ValueError."""
    unpacked = unpack(record.decision)
    # A record in the state file itself holds just one.
    decisions = unpacked if isinstance(unpacked, tuple) else (unpacked,)
    return [decision for decision in decisions if decision.situation.time_ms <= time_ms][-1]


def _grounds(decision: Decision) -> object:
    situation = decision.situation
    return situation.mode, situation.faults, situation.overrides


def _is_overdue(decision: Decision, last: Decision) -> bool:
    elapsed_ms = abs(decision.situation.time_ms - last.situation.time_ms)
    if not _EVERY_MS <= elapsed_ms < _LONGEST_SILENCE_MS:
        return elapsed_ms >= _LONGEST_SILENCE_MS
    return any(abs(kw - last.powers_kw.get(name, math.inf)) >= SAME_POWER_KW for name, kw in decision.powers_kw.items())
