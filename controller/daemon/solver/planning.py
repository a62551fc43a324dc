"""Making plans and refitting forecasts without blocking the event loop."""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from controller.cycle.cycle import Cycle
from controller.cycle.forecasts.models import Learnt
from controller.daemon.host.heap import give_back
from controller.daemon.solver.worker import SolverLimits, Worker
from controller.daemon.web.metrics import EventCounters
from controller.errors import PlanError
from controller.model.outlook import Outlook

log = logging.getLogger(__name__)

# A flapping reading asks for a plan at each change, and must not keep a core busy with them.
_REST_S = 1.0
# A home's plan takes less, even on a small gateway.
_USUAL_S = 5.0
# An override or a fault has the solver build other problems and perhaps load other libraries. Once
# this many plans in a row have done without them, a new process gives their memory back.
_PLANS_BEFORE_RENEWAL = 12


class Planning:
    def __init__(self, cycle: Cycle, tally: EventCounters, limits: SolverLimits, on_done: Callable[[], None]) -> None:
        self.worker = Worker(cycle.policy, limits)
        self._cycle, self._tally, self._on_done = cycle, tally, on_done
        self._solving: asyncio.Task[None] | None = None
        self._fitting: asyncio.Task[None] | None = None
        self._asked_s = self._started_s = -math.inf
        self._shape: object = None
        self._plans_until_renewal = math.inf

    @property
    def busy(self) -> bool:
        return self._solving is not None and not self._solving.done()

    @property
    def ends_soon(self) -> bool:
        """Whether a plan is under way, and has not yet taken longer than most do."""
        return self.busy and time.monotonic() - self._asked_s < _USUAL_S

    def start_if_wanted(self, lock_step: bool) -> asyncio.Task[None] | None:
        """Begin a plan unless one is under way. Only in lock step does it wait for a refit."""
        if not self._cycle.wants_plan:
            return None
        if self._solving is None or self._solving.done():
            self._asked_s = time.monotonic()
            self._solving = asyncio.create_task(self._plan(lock_step))
            self._solving.add_done_callback(lambda _: self._on_done())
        return self._solving

    async def stop(self) -> None:
        for task in filter(None, (self._solving, self._fitting)):
            task.cancel()
            await asyncio.wait([task])
        await self.worker.stop()

    async def _plan(self, lock_step: bool) -> None:
        """Give the cycle a new plan, or tell it why there is none."""
        cycle = self._cycle
        rest_s = self._started_s + min(_REST_S, cycle.site.control.period_ms / 2000) - time.monotonic()
        if rest_s > 0 and not lock_step:
            await asyncio.sleep(rest_s)
        if not cycle.wants_plan:
            return
        self._started_s = time.monotonic()
        try:
            if (self._fitting is None or self._fitting.done()) and (refit := cycle.refit()):
                self._fitting = asyncio.create_task(self._fit(refit))
                if lock_step:
                    await self._fitting
            outlook = cycle.outlook()
            cycle.accept(outlook, await self.worker.plan(outlook, cycle.budget_s))
            await self._renew_if_due(outlook)
        except Exception as error:
            # This is the cycle's boundary: whatever went wrong, control steps down and goes on.
            if not isinstance(error, PlanError):
                log.exception("Planning failed unexpectedly")
            cycle.fail(str(error) or type(error).__name__)
            self._tally.plan_failures.inc()
        self._tally.note_plan(time.monotonic() - self._started_s)

    async def _renew_if_due(self, outlook: Outlook) -> None:
        last, self._shape = self._shape, (tuple(outlook.states), tuple(outlook.series))
        self._plans_until_renewal = (
            self._plans_until_renewal - 1 if last in (None, self._shape) else _PLANS_BEFORE_RENEWAL
        )
        if not self._plans_until_renewal:
            await self.worker.stop()

    async def _fit(self, refit: Callable[[], Learnt]) -> None:
        try:
            with self._tally.fits.time():
                self._cycle.adopt(await asyncio.to_thread(refit))
        except Exception:
            log.exception("Refitting the forecasts failed, so the last fit stays in use")
        else:
            self._cycle.replan()
            self._on_done()
        await asyncio.to_thread(give_back)
