"""Running the solver in a process of its own, which can be killed without stopping control."""

import asyncio
import contextlib
import os
import pickle
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.daemon.solver import process as solver_process
from controller.errors import PlanError
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.policies import Policy

# Beyond its own time limit, a solve gets this long to build its problem and report back.
_GRACE_S = 10.0
# A new process gets this much more, to load its libraries from an SD card.
_START_S = 30.0
# Memory cannot be filled much faster than a few hundred MB in this time.
_WATCH_S = 0.1
_PAGE_MB = os.sysconf("SC_PAGE_SIZE") / 1e6


@dataclass(frozen=True)
class SolverLimits:
    """Where the solver's process is killed. The default time follows from the period."""

    seconds: float | None = None
    # Half of the machine's memory leaves the rest for control, the broker and the system.
    memory_mb: float = os.sysconf("SC_PHYS_PAGES") * _PAGE_MB / 2


class Worker:
    def __init__(self, policy: Policy, limits: SolverLimits) -> None:
        self._policy = policy
        self._limits = limits
        self.process: asyncio.subprocess.Process | None = None

    async def plan(self, outlook: Outlook, budget_s: float) -> Plan:
        """Raises PlanError. A process that hangs, dies or outgrows its limit is replaced at the next call."""
        limit_s = self._limits.seconds or budget_s + _GRACE_S
        budget_s = min(budget_s, max(limit_s - _GRACE_S, limit_s / 2))
        starting = self.process is None or self.process.returncode is not None
        deadline_s = time.monotonic() + limit_s + (_START_S if starting else 0)
        asking = asyncio.create_task(self._ask((outlook, budget_s)))
        try:
            while not (problem := self._overstep(deadline_s)) and not asking.done():
                await asyncio.wait([asking], timeout=_WATCH_S)
        finally:
            asking.cancel()
            await asyncio.wait([asking])
        if asking.cancelled() or asking.exception():
            await self.stop()
            raise PlanError(problem or "the solver's process died")
        if problem:
            # Its answer came just in time.
            await self.stop()
        if not isinstance(answer := asking.result(), Plan):
            raise PlanError(answer)
        return answer

    def _overstep(self, deadline_s: float) -> str:
        if time.monotonic() > deadline_s:
            return "the solver took too long"
        # Only Linux has this file.
        with contextlib.suppress(OSError):
            pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1] if self.process else 0
            if int(pages) * _PAGE_MB > self._limits.memory_mb:
                return f"the solver took more than {self._limits.memory_mb:.0f} MB of memory"
        return ""

    async def _ask(self, request: object) -> Any:
        message = solver_process.framed(request)
        if self.process is None or self.process.returncode is not None:
            # -P keeps the working directory off the import path. Its own session spares it a Ctrl-C.
            self.process = await asyncio.create_subprocess_exec(
                sys.executable,
                "-P",
                "-m",
                solver_process.__name__,
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                start_new_session=True,
            )
            message = solver_process.framed(self._policy) + message
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        self.process.stdin.write(message)
        await self.process.stdin.drain()
        (length,) = solver_process.LENGTH.unpack(await self.process.stdout.readexactly(solver_process.LENGTH.size))
        return pickle.loads(await self.process.stdout.readexactly(length))

    async def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
