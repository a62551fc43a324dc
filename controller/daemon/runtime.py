"""Everything in the daemon that is built from one site file. A reload swaps it whole."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from controller.cycle.cycle import Cycle
from controller.cycle.forecasts.forecasts import ALL_TIME_MS
from controller.cycle.savings import Savings, Totals
from controller.cycle.snapshot import Command, Fault
from controller.daemon.feed_keeper import FeedKeeper
from controller.daemon.page_history import PageHistory
from controller.daemon.solver.planning import Planning
from controller.daemon.solver.worker import SolverLimits
from controller.daemon.state.checkpoint_json import site_digest
from controller.daemon.state.recorder import Recorder
from controller.daemon.web.metrics import EventCounters
from controller.equipment.inputs import Inputs
from controller.model.outlook import Outlook
from controller.realtime.clocks import Beat, Clock
from controller.realtime.former_names import former_names

# A disk that takes longer is hung, and must not hold up a stop or a reload.
_FLUSH_S = 5.0


@dataclass(frozen=True)
class Services:
    """What lasts as long as the process, and every runtime uses."""

    clock: Clock
    tally: EventCounters
    limits: SolverLimits
    recorder: Recorder | None
    page_history: PageHistory


class Runtime:
    def __init__(self, cycle: Cycle, services: Services, totals: Totals, feed_keeper: FeedKeeper) -> None:
        self.site, self.cycle, self.feed_keeper = cycle.site, cycle, feed_keeper
        self.planning = Planning(cycle, services.tally, services.limits, services.clock.hurry)
        self.savings = Savings(cycle.site, totals)
        self.inputs = Inputs(cycle.site, 0, {})
        self.commands: Mapping[str, Command] = {}
        # The last outlook that was made before the present period.
        self.earlier_outlook: Outlook | None = None
        self._services = services
        self._digest = site_digest(cycle.site)

    async def decide(self, beat: Beat) -> None:
        """From `inputs` to `commands`."""
        cycle = self.cycle
        if self.feed_keeper.update(beat):
            cycle.replan()
        if self._services.clock.lock_step and self.site.window and beat.time_ms == self.site.window.from_ms:
            cycle.begin_replay()
        cycle.observe(self.inputs.snapshot(beat.time_ms, beat.hold_ms))
        if cycle.planned_for and cycle.planned_for.edges_ms[0] < self.site.period_start_ms(beat.time_ms):
            self.earlier_outlook = cycle.planned_for
        await self._services.clock.before_commands(self.planning.start_if_wanted)
        fallbacks = cycle.fallback_periods
        self.commands = cycle.track()
        self._services.tally.note_fallbacks(cycle.fallback_periods - fallbacks)

    def release(self, reason: str) -> None:
        """In place of `decide`, when the cycle cannot be asked."""
        commanded = (name for name, spec in self.site.devices.items() if spec.commanded)
        self.commands = dict.fromkeys(commanded, Command(None, reason))

    async def record(self) -> None:
        """Everything that the commands need not wait for."""
        cycle, recorder = self.cycle, self._services.recorder
        assert cycle.decision is not None
        await self._services.clock.after_commands(self.planning.start_if_wanted)
        before = self.savings.totals
        self.savings.record(cycle.decision)
        self._services.page_history.record(self.site, cycle.decision, before, self.savings.totals)
        if recorder:
            recorder.note(cycle, self._digest)
            # One write then covers both the period that has ended and the new plan.
            if not self.planning.ends_soon:
                await recorder.write_if_due(cycle, self.savings.totals)

    def faults(self, suspended: bool) -> tuple[Fault, ...]:
        decision = None if suspended else self.cycle.decision
        return *self.feed_keeper.faults, *(decision.situation.faults if decision else ())

    async def stop(self) -> None:
        """End its tasks, and save the state."""
        self.feed_keeper.stop()
        await self.planning.stop()
        if recorder := self._services.recorder:
            await asyncio.wait([asyncio.create_task(recorder.flush(self.cycle, self.savings.totals))], timeout=_FLUSH_S)

    async def hand_over(self, cycle: Cycle) -> "Runtime":
        """Stop, and give the runtime of a reloaded site, which goes on from here."""
        await self.stop()
        recorder, period_ms = self._services.recorder, cycle.site.control.period_ms
        if recorder and not recorder.database.trouble:
            # The file holds only what was measured, so the data files are read afresh.
            history = await recorder.history(period_ms)
        else:
            history = self.cycle.history_since(-ALL_TIME_MS) if period_ms == self.site.control.period_ms else {}
        checkpoint = self.cycle.checkpoint()
        cycle.restore(checkpoint, history)
        return Runtime(
            cycle,
            self._services,
            self.savings.totals,
            self.feed_keeper.for_site(cycle.site, former_names(cycle.site, checkpoint)),
        )
