"""The daemon. Its step reads, decides, writes and records, whether or not the links, the disk or the solver work."""

import logging
import time
from collections.abc import Callable

from controller.cycle.cycle import Cycle
from controller.cycle.savings import Totals
from controller.cycle.snapshot import Fault, FaultKind, Mode
from controller.daemon.clock_guard import ClockGuard
from controller.daemon.fault_log import FaultLog
from controller.daemon.fault_times import FaultTimes
from controller.daemon.feed_keeper import FeedKeeper
from controller.daemon.host.systemd import Watchdog
from controller.daemon.notify.notifier import Notifier
from controller.daemon.page_history import PageHistory
from controller.daemon.reloader import Reloader
from controller.daemon.runtime import Runtime, Services
from controller.daemon.site_links import SiteLinks
from controller.daemon.solver.worker import SolverLimits
from controller.daemon.state.database import Database
from controller.daemon.state.recorder import Recorder
from controller.daemon.web.metrics import EventCounters
from controller.errors import InputError
from controller.policies import policy_for
from controller.protocols.link import Link, LinkContext, Purpose
from controller.realtime.address import Address
from controller.realtime.clocks import Beat, Clock, PlantClock, WallClock
from controller.realtime.former_names import former_names
from controller.realtime.override_inbox import OverrideInbox
from controller.site.site import Site
from controller.status.status import Status

log = logging.getLogger(__name__)

_CYCLE_FAILED = "the cycle failed: see the log"


class Daemon:
    def __init__(
        self,
        site: Site,
        broker: Address | None,
        *,
        plant_clock: bool = False,
        database: Database | None = None,
        limits: SolverLimits | None = None,
        clock: Clock | None = None,
        shadow: bool = False,
        discovery: str | None = None,
    ) -> None:
        """Without a `database` nothing outlives the process. `clock` replaces the one that `plant_clock` chooses."""
        if plant_clock and broker is None and clock is None:
            raise InputError("--clock plant: a plant's ticks come through the broker. Give its address with --broker.")
        self._watchdog = Watchdog()
        self._clock = clock = clock or (PlantClock() if plant_clock else WallClock())
        clock.show_life_every(self._watchdog.feed_every_s, self._watchdog.feed)
        self.tally = EventCounters()
        self.overrides = OverrideInbox(clock.hurry, self.tally.note_rejection)
        context = LinkContext(
            Purpose.SHADOW if shadow else Purpose.CONTROL,
            clock,
            count_rejection=self.tally.note_rejection,
            overrides=self.overrides,
            offer_feed=lambda source, payload: self.runtime.feed_keeper.offer(source, payload),
            broker=broker,
            discovery=discovery,
        )
        self.recorder = recorder = Recorder(database, clock.lock_step, shadow) if database else None
        checkpoint, totals = recorder.recall() if recorder else (None, Totals())
        former = former_names(site, checkpoint)
        folder = database.path.parent if database else None
        self._links = SiteLinks(site, context, folder, former=former)
        self._notifier = Notifier(site, clock, folder, shadow)
        self._guard = ClockGuard(checkpoint.time_ms if checkpoint else None, replay=clock.lock_step)
        self._page_history = PageHistory(recorder, shadow)
        services = Services(clock, self.tally, limits or SolverLimits(), recorder, self._page_history)
        feed_keeper = FeedKeeper(site, clock, recorder, former)
        self.runtime = Runtime(Cycle(site, policy_for(site), shadow), services, totals, feed_keeper)
        self._faults = FaultLog(self._watchdog.tell)
        self._fault_times = FaultTimes(clock, recorder, shadow)
        self._reloader: Reloader[tuple[Cycle, dict[str, Link]]] = Reloader(self._faults, self._on_reload_prepared)
        self._last_beat: Beat | None = None

    @property
    def cycle(self) -> Cycle:
        return self.runtime.cycle

    async def run(self) -> None:
        """Control until cancelled, and then release every device and save the state."""
        try:
            if recorder := self.recorder:
                self.cycle.restore(recorder.checkpoint, await recorder.history(self.cycle.site.control.period_ms))
            self.overrides.open_to_threads()
            self._watchdog.tell("READY=1")
            async with self._links.running():
                while True:
                    await self._turn(await self._clock.beat(self.runtime.site))
        finally:
            self._watchdog.tell("STOPPING=1")
            await self._notifier.stop()
            await self.runtime.stop()

    async def _turn(self, beat: Beat | None) -> None:
        """Without a beat there is only housekeeping."""
        try:
            await self._finish_reload()
            if beat:
                await self._step(beat)
                self._faults.note(FaultKind.CYCLE, "")
        except Exception:
            # This is the cycle's boundary. The watchdog goes unfed, so if it lasts there is a restart.
            log.exception("The cycle failed")
            self._faults.note(FaultKind.CYCLE, _CYCLE_FAILED)
            if beat:
                self.runtime.release(_CYCLE_FAILED)
                await self._write(beat)
        if not self._faults.has(FaultKind.CYCLE):
            self._watchdog.feed()
        self._report()
        if beat:
            self._clock.answered(beat)

    async def _step(self, beat: Beat) -> None:
        last, self._last_beat, runtime = self._last_beat, beat, self.runtime
        if beat == last:
            # A plant that repeats its tick gets the same answer.
            await self._write(beat)
            return
        began_s = time.monotonic()
        self._count(beat, last)
        doubt = await self._read(beat)
        if doubt:
            runtime.feed_keeper.stop()
            runtime.release(doubt)
            await self._write(beat)
            return
        await runtime.decide(beat)
        await self._write(beat)
        self.tally.steps.observe(time.monotonic() - began_s)
        await runtime.record()

    async def _read(self, beat: Beat) -> str:
        """Freeze the step's inputs. Returns why its time is not believed, if it is not."""
        runtime = self.runtime
        doubt = self._guard.doubt(runtime.site, beat)
        self._faults.note(FaultKind.CLOCK, doubt)
        self.overrides.apply(runtime.cycle.overrides, runtime.site, beat.time_ms, doubt)
        runtime.inputs = await self._links.read(beat)
        return doubt

    async def _write(self, beat: Beat) -> None:
        runtime = self.runtime
        expected_kw = await self._links.write(runtime.commands, runtime.inputs, beat)
        if expected_kw and runtime.cycle.decision and not self._faults.suspended:
            runtime.cycle.expect(expected_kw)

    def _count(self, beat: Beat, last: Beat | None) -> None:
        self.tally.cycles.inc()
        if last:
            # By the steady clock, so that setting the other misses nothing.
            site, reached_ms = self.runtime.site, last.time_ms + round(beat.steady_ms - last.steady_ms)
            passed_ms = site.period_start_ms(min(reached_ms, beat.time_ms)) - site.period_start_ms(last.time_ms)
            self.tally.periods_missed.inc(max(passed_ms // site.control.period_ms - 1, 0))

    def _report(self) -> None:
        status = self.status()
        self._log_changes(status)
        self._links.report(status)
        if status.decision is None:
            self._fault_times.await_again()
        self._fault_times.update(status.faults, bool(self._last_beat) and not self._faults.has(FaultKind.CLOCK))
        self._notifier.update(status, self._fault_times.awaited)

    def _log_changes(self, status: Status) -> None:
        mode: Mode | None = status.mode if status.decision or self._faults.suspended else None
        self._faults.log_changes(mode, status.faults)

    def reload(self, load: Callable[[], Site]) -> None:
        """Change to the site that `load` gives. Control goes on meanwhile, and as before if it fails."""

        def prepare() -> tuple[Cycle, dict[str, Link]]:
            site = load()
            if site.name != self.runtime.site.name:
                raise site.document.error(("name",), "the topics and the state go by it. Restart to change it")
            links = self._links.prepare(site)
            return Cycle(site, policy_for(site), self.cycle.shadow), links

        self._reloader.begin(prepare)

    def _on_reload_prepared(self) -> None:
        # A plant may not tick again for a long time, and a refusal should not wait for that.
        self._log_changes(self.status())
        self._clock.hurry()

    async def _finish_reload(self) -> None:
        if prepared := self._reloader.take():
            cycle, links = prepared
            self.runtime = await self.runtime.hand_over(cycle)
            self._links.change_site(cycle.site, links, former_names(cycle.site, cycle.checkpoint()))
            self._notifier.change_site(cycle.site)
            self._last_beat = None
            self._fault_times.await_again()
            log.info("Reloaded the site file")

    def status(self) -> Status:
        """Safe to call from another thread."""
        runtime, suspended, links = self.runtime, self._faults.suspended, self._links.health()
        plan, outlook = runtime.cycle.plan_and_outlook
        faults = [Fault(FaultKind.CYCLE, "the cycle is stuck")] if self._watchdog.starved else []
        faults += [fault for health in links.values() for fault in health.faults]
        faults += self._faults.faults
        faults += self.recorder.faults if self.recorder else ()
        faults += self._notifier.faults
        faults += runtime.faults(suspended)
        return Status(
            runtime.site,
            all(health.connected for health in links.values() if health.vital),
            None if suspended else runtime.cycle.decision,
            plan,
            outlook,
            runtime.earlier_outlook,
            runtime.savings.totals,
            tuple(faults),
            runtime.inputs,
            self._clock.steady_ms(),
            runtime.cycle.shadow,
            links,
            runtime.cycle.delays_s(),
            self._page_history.recent_history.quarters,
            self._page_history.daily_savings.days,
            roofs=runtime.cycle.roofs,
            estimates=runtime.cycle.estimates(),
            fault_since_ms=self._fault_times.since_ms(faults),
        )
