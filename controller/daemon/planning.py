"""Making a plan without blocking the event loop."""

import asyncio
import logging
import statistics
import time
from collections import deque

from controller.cycle.cycle import Cycle
from controller.daemon.metrics import Metrics
from controller.daemon.worker import Worker
from controller.errors import PlanError

log = logging.getLogger(__name__)

# Enough for a steady median, and bounded for a year of uptime.
_DURATIONS_KEPT = 10_000


class Planning:
    def __init__(self, cycle: Cycle, metrics: Metrics) -> None:
        self._cycle = cycle
        self._metrics = metrics
        self.worker = Worker(cycle.policy)
        self._durations_ms: deque[float] = deque(maxlen=_DURATIONS_KEPT)

    @property
    def median_ms(self) -> float:
        return statistics.median(self._durations_ms or [0.0])

    async def plan(self) -> None:
        """Give the cycle a new plan, or tell it why there is none."""
        cycle = self._cycle
        started_s = time.perf_counter()
        try:
            if refit := cycle.refit():
                cycle.adopt(await asyncio.to_thread(refit))
            outlook = cycle.outlook()
            cycle.accept(outlook, await self.worker.plan(outlook, cycle.budget_s))
        except Exception as error:
            # This is the cycle's boundary: whatever went wrong, control steps down and goes on.
            if not isinstance(error, PlanError):
                log.exception("Planning failed unexpectedly")
            cycle.fail(str(error) or type(error).__name__)
            self._metrics.plan_failures.inc()
        duration_s = time.perf_counter() - started_s
        self._metrics.plan_duration.observe(duration_s)
        self._durations_ms.append(1000 * duration_s)
