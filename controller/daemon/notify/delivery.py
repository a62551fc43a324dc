"""Handing messages to a short-lived process, which is killed if it hangs."""

import asyncio
import contextlib
import json
import sys
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from dataclasses import asdict

from controller.daemon.notify.messages import Message
from controller.feeds.decoding import FeedError
from controller.feeds.download import reason, with_secrets
from controller.site.connections.forms import SecretText

# By name, since importing it would load apprise here.
_PROCESS = "controller.daemon.notify.process"
# Enough for a small gateway to load apprise from an SD card, and for a slow mail server.
_LIMIT_S = 60.0

# Without a message, the address is only validated.
Job = tuple[SecretText, Message | None]


async def deliver(jobs: Sequence[Job]) -> AsyncGenerator[tuple[int, str]]:
    """Each job's index and trouble, as soon as it ends. The trouble is empty if all went well, and holds no secret."""
    requests = {}
    for index, (address, message) in enumerate(jobs):
        try:
            filled_in = await asyncio.to_thread(with_secrets, address.written, address.folder)
        except FeedError as error:
            yield index, str(error)
        else:
            requests[index] = {"address": filled_in, "message": asdict(message) if message else None}
    if not requests:
        return
    indices, trouble = list(requests), "the process that sends messages ended early. Check that apprise is installed"
    deadline_s = asyncio.get_running_loop().time() + _LIMIT_S
    try:
        async with _process(json.dumps(list(requests.values()))) as answers:
            while requests:
                async with asyncio.timeout_at(deadline_s):
                    line = await answers.readline()
                if not line:
                    break
                place, outcome = json.loads(line)
                del requests[indices[place]]
                yield indices[place], outcome
    except TimeoutError:
        trouble = f"no answer came within {_LIMIT_S:g} s"
    except OSError as error:
        trouble = f"the process that sends messages could not be started ({reason(error)})"
    for index in requests:
        yield index, trouble


@contextlib.asynccontextmanager
async def _process(request: str) -> AsyncIterator[asyncio.StreamReader]:
    """The addresses go through a pipe, since anyone may read a command line. Whatever the process logs is dropped."""
    # -P keeps the working directory off the import path. Its own session spares it a Ctrl-C.
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", _PROCESS),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        start_new_session=True,
    )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        process.stdin.write(request.encode())
        process.stdin.close()
        yield process.stdout
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()
