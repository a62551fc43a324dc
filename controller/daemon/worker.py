"""The solver's own process, which can be killed without stopping control.

Run as a module, it reads a policy and then outlooks from standard input, and answers each with a
plan or an error. Only the daemon's pipes reach it, so the messages are pickles.
"""

import asyncio
import contextlib
import os
import pickle
import struct
import sys
from typing import Any, BinaryIO

from controller.errors import PlanError
from controller.network.outlook import Outlook
from controller.network.plan import Plan
from controller.policies import Policy
from controller.site.loading import load_plugins

_LENGTH = struct.Struct("!Q")
# Beyond its own time limit, a solve gets this long to load its libraries and report back.
_GRACE_S = 10.0


def _framed(message: object) -> bytes:
    body = pickle.dumps(message)
    return _LENGTH.pack(len(body)) + body


class Worker:
    def __init__(self, policy: Policy, grace_s: float = _GRACE_S) -> None:
        self._policy = policy
        self._grace_s = grace_s
        self.process: asyncio.subprocess.Process | None = None

    async def plan(self, outlook: Outlook, budget_s: float) -> Plan:
        """Raises PlanError. A process that hangs or dies is replaced at the next call."""
        try:
            async with asyncio.timeout(budget_s + self._grace_s):
                answer = await self._ask((outlook, budget_s))
        except (OSError, asyncio.IncompleteReadError) as error:
            await self.stop()
            raise PlanError(
                "the solver took too long" if isinstance(error, TimeoutError) else "the solver's process died"
            ) from None
        if not isinstance(answer, Plan):
            raise PlanError(answer)
        return answer

    async def _ask(self, request: object) -> Any:
        message = _framed(request)
        if self.process is None or self.process.returncode is not None:
            # -P keeps the working directory off the import path. Its own session spares it a Ctrl-C.
            self.process = await asyncio.create_subprocess_exec(
                sys.executable,
                "-P",
                "-m",
                __name__,
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                start_new_session=True,
            )
            message = _framed(self._policy) + message
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        self.process.stdin.write(message)
        await self.process.stdin.drain()
        (length,) = _LENGTH.unpack(await self.process.stdout.readexactly(_LENGTH.size))
        return pickle.loads(await self.process.stdout.readexactly(length))

    async def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


def _receive(pipe: BinaryIO) -> Any:
    header = pipe.read(_LENGTH.size)
    return pickle.loads(pipe.read(_LENGTH.unpack(header)[0])) if header else None


def _serve() -> None:
    # Whatever a solver prints must not land among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    load_plugins()
    policy = _receive(sys.stdin.buffer)
    while request := _receive(sys.stdin.buffer):
        try:
            answer = policy.plan(*request)
        except PlanError as error:
            answer = str(error)
        answers.write(_framed(answer))
        answers.flush()


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):
        _serve()
