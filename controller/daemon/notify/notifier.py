"""Sends the owner the messages that `Selection` chooses, beside the cycle and never in its way."""

import asyncio
import contextlib
import logging
from collections.abc import Collection, Sequence
from pathlib import Path

from pydantic import BaseModel, ValidationError

from controller.cycle.snapshot import Fault, FaultKind
from controller.daemon.notify.delivery import Job, deliver
from controller.daemon.notify.messages import message_about
from controller.daemon.notify.outbox import Outbox
from controller.daemon.notify.selection import Selection
from controller.protocols.notes import Notes
from controller.realtime.clocks import Clock
from controller.site.connections.forms import SecretText
from controller.site.site import Site
from controller.status.status import Status
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS

log = logging.getLogger(__name__)

# The note's key is the version of its format.
_NOTE = "ledger-1"
# Each attempt is stored at once. How long faults have lasted is stored only this often, to spare the disk.
_STORE_EVERY_MS = HOUR_MS
# If the disk cannot say what was sent, a new process may be one of a restart loop. It sends nothing for this long.
_UNSTORED_QUIET_MS = 15 * MINUTE_MS


class _Ledger(BaseModel):
    """All that a restart must not forget. It holds no address."""

    time_ms: int = 0
    selection: Selection = Selection()
    # In the order of the addresses.
    outboxes: list[Outbox] = []


class Notifier:
    def __init__(self, site: Site, clock: Clock, folder: Path | None, shadow: bool) -> None:
        """Without a `folder`, what was sent is forgotten with the process."""
        self._site, self._clock, self._shadow = site, clock, shadow
        name = "shadow-notifications.json" if shadow else "notifications.json"
        self._notes = Notes(folder / name if folder else None, if_lost="A message may be sent a second time")
        self._ledger = _recalled(self._notes)
        self._ledger.outboxes = [*self._ledger.outboxes, *(Outbox() for _ in site.notify)][: len(site.notify)]
        # The ledger's clock runs as the steady one does, from where the last run left it or the time now.
        self._offset_ms: float | None = None
        self._started_ms = self._stored_ms = 0
        # By address. Replaced whole, since other threads read it.
        self._troubles: dict[SecretText, str] = {}
        self._wants_validation = bool(site.notify)
        self._work: asyncio.Task[None] | None = None

    @property
    def faults(self) -> list[Fault]:
        """Safe to call from another thread."""
        troubles = self._troubles
        return [
            Fault(FaultKind.NOTIFY, f"messages cannot be sent to notify address {position}: {troubles[address]}")
            for position, address in enumerate(self._site.notify, 1)
            if address in troubles
        ]

    def change_site(self, site: Site) -> None:
        """An address that stays keeps what it is owed. Each is validated afresh, since its secret may have changed."""
        outboxes = dict(zip(self._site.notify, self._ledger.outboxes, strict=True))
        self._ledger.outboxes = [outboxes.get(address, Outbox()) for address in site.notify]
        for outbox in self._ledger.outboxes:
            outbox.next_attempt_ms = 0
        self._site, self._troubles, self._wants_validation = site, {}, bool(site.notify)
        # The stored outboxes go by position, which may have changed.
        self._stored_ms = 0

    def update(self, status: Status, awaited: Collection[Fault]) -> None:
        """Call it after each step. `awaited` are the faults that may yet be found again. It never waits."""
        if not self._site.notify:
            return
        ledger, now_ms = self._ledger, self._advance_time()
        # That no address works is of no use as a message, which would only arrive once it is untrue.
        untold = self.faults if all(address in self._troubles for address in self._site.notify) else []
        standing = [details for details in status.fault_details if details.fault not in untold]
        ledger.selection.observe(standing, [*awaited, *untold], now_ms, self._clock.time_ms())
        if notices := ledger.selection.take_message(now_ms):
            self._stored_ms = 0
            for outbox in ledger.outboxes:
                outbox.add(notices)
        if self._work and not self._work.done():
            return
        if self._wants_validation:
            self._wants_validation = False
            self._work = asyncio.create_task(self._validate(self._site.notify))
        elif any(outbox.is_due(now_ms) for outbox in ledger.outboxes) and not self._must_stay_quiet():
            self._work = asyncio.create_task(self._send())
        elif ledger.selection.subjects and now_ms - self._stored_ms >= _STORE_EVERY_MS:
            self._work = asyncio.create_task(self._store())

    def _advance_time(self) -> int:
        steady_ms = self._clock.steady_ms()
        if self._offset_ms is None:
            self._started_ms = max(self._clock.time_ms(), self._ledger.time_ms)
            self._offset_ms = self._started_ms - steady_ms
        self._ledger.time_ms = round(self._offset_ms + steady_ms)
        return self._ledger.time_ms

    def _must_stay_quiet(self) -> bool:
        return bool(self._notes.trouble) and self._ledger.time_ms - self._started_ms < _UNSTORED_QUIET_MS

    async def _store(self) -> None:
        self._stored_ms = self._ledger.time_ms
        await self._notes.put(_NOTE, self._ledger.model_dump(mode="json"))

    async def _validate(self, addresses: Sequence[SecretText]) -> None:
        """So that a mistake shows at once, and not on the day when a message is needed."""
        async with contextlib.aclosing(deliver([(address, None) for address in addresses])) as outcomes:
            async for index, trouble in outcomes:
                self._note_outcome(addresses[index], trouble)

    async def _send(self) -> None:
        site, now_ms = self._site, self._ledger.time_ms
        attempts = [
            (address, outbox, notices)
            for address, outbox in zip(site.notify, self._ledger.outboxes, strict=True)
            if outbox.is_due(now_ms) and (notices := outbox.attempt(now_ms))
        ]
        await self._store()
        if self._must_stay_quiet():
            return
        jobs: list[Job] = [(address, message_about(site, notices, self._shadow)) for address, _, notices in attempts]
        async with contextlib.aclosing(deliver(jobs)) as outcomes:
            async for index, trouble in outcomes:
                address, outbox, notices = attempts[index]
                self._note_outcome(address, trouble)
                if not trouble:
                    outbox.note_delivered(notices)
                    await self._store()
                    log.info("Sent a message to notify address %d", site.notify.index(address) + 1)

    def _note_outcome(self, address: SecretText, trouble: str) -> None:
        self._troubles = {one: words for one, words in {**self._troubles, address: trouble}.items() if words}

    async def stop(self) -> None:
        """A message that is under way is abandoned, and tried again after the next start."""
        if self._work:
            self._work.cancel()
            await asyncio.wait([self._work])


def _recalled(notes: Notes) -> _Ledger:
    try:
        return _Ledger.model_validate(notes.get(_NOTE) or {})
    except ValidationError:
        log.error("The record of sent notifications cannot be read. A message may be sent a second time")
        return _Ledger()
