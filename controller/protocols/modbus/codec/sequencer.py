"""Which of a device's write sequences is due, given the command and what was last written."""

import math
from dataclasses import dataclass, replace

from controller.cycle.snapshot import Command
from controller.equipment.backoff import Backoff
from controller.protocols.modbus.keys.commands import ORDERED, ModbusCommand, WriteSequence, WriteStep
from controller.site.behaviours import Behaviour

# A watt is what a solver leaves of zero.
_ZERO_KW = 1e-3
# The equipment's timer and ours start a moment apart.
_TIMER_MARGIN_MS = 2_000
# A lost frame or a busy answer is no reason to give an order up. Three failures in a row are a fault of the equipment.
_FREE_RETRIES = 2


@dataclass(frozen=True)
class Order:
    """`amount_kw` is the power into the grid for a grid target, and otherwise into the device."""

    behaviour: Behaviour
    amount_kw: float
    power_kw: float

    @property
    def variables(self) -> dict[str, float]:
        """In W, with charge and import positive."""
        return {"power": 1000 * self.power_kw, "grid": -1000 * self.amount_kw}


@dataclass(frozen=True)
class WriteJob:
    """Writes that bring about an order, or else a release. One that `takes` finds the equipment on its own."""

    steps: tuple[WriteStep, ...]
    order: Order | None
    takes: bool = False
    # Whether it starts the equipment's timer again.
    refreshes: bool = True
    # Whether any register that still holds its value is left alone, as if all were `if_changed`.
    spares_all: bool = False


def order_of(command: Command) -> Order | None:
    if (power_kw := command.power_kw) is None:
        return None
    if command.behaviour is Behaviour.GRID_TARGET:
        return None if command.grid_kw is None else Order(command.behaviour, command.grid_kw, power_kw)
    if command.behaviour is Behaviour.IDLE or (command.behaviour is None and abs(power_kw) < _ZERO_KW):
        return Order(Behaviour.IDLE, 0.0, 0.0)
    return Order(command.behaviour or (Behaviour.CHARGE if power_kw > 0 else Behaviour.DISCHARGE), power_kw, power_kw)


class Sequencer:
    def __init__(self, command: ModbusCommand, dead_band_kw: float, has_budget: bool) -> None:
        self._command, self._has_budget = command, has_budget
        self._dead_band_kw = dead_band_kw
        # Whether the equipment may be under a command, this run's or an earlier one's. The caller sets it.
        self.owes_release = False
        # What the equipment was last given. None while it is released, and after an order has been given up.
        self.order: Order | None = None
        # Whether it may have forgotten that order, its mode and its timer, so that it must be taken again.
        self.in_doubt = False
        self._retries = 0
        self._changed_ms = self._refreshed_ms = self._released_ms = -math.inf
        self._orders, self._releases, self._contradictions = Backoff(), Backoff(), Backoff()

    def due(self, wanted: Order | None, now_ms: float) -> WriteJob | None:
        if wanted is None or not self.can_give(wanted, now_ms):
            return self.release() if self.owes_release and not self._releases.holds(now_ms) else None
        held, writes = self.order, self._command.offered[wanted.behaviour]
        if held and self.in_doubt:
            # No budget counts these writes, so a bad line must not wear out the flash with them.
            spares_all = self._has_budget and not self._has_lapsed(now_ms)
            return replace(self._afresh(wanted, writes), spares_all=spares_all, refreshes=not spares_all)
        if held and held.behaviour is wanted.behaviour:
            return self._keep_up(held, wanted, writes, now_ms)
        if held is None and self.owes_release and not self._releases.failures:
            # What an earlier run or a failure left half done is undone first.
            return self.release()
        if held is None or self._has_lapsed(now_ms):
            return self._afresh(wanted, writes)
        return None if self._within_gap(now_ms) else WriteJob(writes.enter + writes.set, wanted)

    def release(self) -> WriteJob:
        return WriteJob(self._command.release, None)

    def can_give(self, wanted: Order | None, now_ms: float) -> bool:
        """Whether the order holds, or is about to."""
        if wanted is None:
            return True
        writes = self._command.offered.get(wanted.behaviour)
        return writes is not None and not self._orders.holds(now_ms) and not self._must_wait(wanted, writes, now_ms)

    def lost_contact(self) -> None:
        self.in_doubt = self.order is not None

    def contradicted(self, now_ms: float) -> None:
        """The equipment shows another mode than it was given. If it always does, it is taken again ever less often."""
        if not self.in_doubt and not self._contradictions.holds(now_ms):
            self._contradictions.forgive(now_ms)
            self._contradictions.note(now_ms)
            self.lost_contact()

    def done(self, job: WriteJob, now_ms: float) -> None:
        if job.order is None:
            self.owes_release, self._released_ms, self._releases = False, now_ms, Backoff()
        else:
            self._orders.forgive(now_ms)
            self._changed_ms = self._changed_ms if job.order == self.order else now_ms
            self._refreshed_ms = now_ms if job.refreshes else self._refreshed_ms
        self.order, self.in_doubt, self._retries = job.order, False, 0

    def failed(self, job: WriteJob, now_ms: float, refused: bool) -> None:
        """A release that did not get through is due again at once, since only a refused one can wear the flash."""
        if job.order and not refused and self._retries < _FREE_RETRIES:
            # Any part of it may have arrived.
            self.order, self.in_doubt, self._retries = job.order, True, self._retries + 1
            return
        self.order, self.in_doubt = None, False
        if job.order:
            self._orders.note(now_ms)
        elif refused:
            self._releases.note(now_ms)

    def _must_wait(self, wanted: Order, writes: WriteSequence, now_ms: float) -> bool:
        """Whether an earlier command has yet to lapse."""
        if not writes.after_timeout or (self.order and self.order.behaviour is wanted.behaviour):
            return False
        return self.owes_release or now_ms - self._released_ms < (self._command.timeout_ms or 0) + _TIMER_MARGIN_MS

    def _afresh(self, order: Order, writes: WriteSequence) -> WriteJob:
        return WriteJob(self._command.take + writes.enter + writes.set, order, takes=True)

    def _keep_up(self, held: Order, wanted: Order, writes: WriteSequence, now_ms: float) -> WriteJob | None:
        if self._has_lapsed(now_ms):
            return self._afresh(wanted, writes)
        moved = _follows_amount(writes) and self._differs(held.amount_kw, wanted.amount_kw)
        steps = writes.set if moved and not self._within_gap(now_ms) else ()
        order, refresh_ms = wanted if steps else held, self._command.refresh_ms
        if refresh_ms and not 0 <= now_ms - self._refreshed_ms < refresh_ms:
            return WriteJob(writes.set if writes.refresh is None else steps + writes.refresh, order)
        return WriteJob(steps, order, refreshes=writes.refresh is None) if steps else None

    def _differs(self, held_kw: float, wanted_kw: float) -> bool:
        # A stop is always worth a write.
        return abs(wanted_kw - held_kw) >= max(self._dead_band_kw if wanted_kw else 0.0, _ZERO_KW)

    def _within_gap(self, now_ms: float) -> bool:
        return 0 <= now_ms - self._changed_ms < self._command.min_gap_ms

    def _has_lapsed(self, now_ms: float) -> bool:
        timeout_ms = self._command.timeout_ms
        return timeout_ms is not None and now_ms - self._refreshed_ms >= timeout_ms


def _follows_amount(writes: WriteSequence) -> bool:
    return any(formula and formula.names & {*ORDERED, "grid"} for step in writes.set for _, formula in step.values)
