"""The HTTP port, and the headers of every answer."""

import asyncio
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from aiohttp import web

from controller.daemon.web.access import Access
from controller.daemon.web.metrics import EventCounters
from controller.daemon.web.routes import Routes, Submit
from controller.errors import InputError
from controller.feeds.download import reason
from controller.realtime.address import Address
from controller.realtime.http_listener import Listener, bind
from controller.status.status import Status

_HEADERS = {"Server": "gridhelm", "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
    "base-uri 'none'; form-action 'none'"
)


@contextmanager
def serving(
    address: Address, tally: EventCounters, status: Callable[[], Status], submit: Submit | None = None
) -> Iterator[Address]:
    """Serve from a thread with an event loop of its own, so that there is an answer even while the cycle is stuck."""
    try:
        bound = bind(address.host, address.port)
    except OSError as error:
        raise InputError(f"--http {address}: cannot listen there ({reason(error)}). Choose another address.") from None
    stopped: Future[None] = Future()
    access = Access()
    routes = Routes(tally, status, submit, access)
    # Another site could frame the controls, and steer a click onto them.
    policy = f"{_POLICY}; frame-ancestors 'self'" if access.has_controls else _POLICY

    async def answer(request: web.BaseRequest) -> web.Response:
        response = await routes.answer(request)
        response.headers.update({**_HEADERS, "Content-Security-Policy": policy})
        response.force_close()
        return response

    async def serve() -> None:
        async with Listener(answer).accepting(bound):
            await asyncio.wrap_future(stopped)

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="web", daemon=True)
    with bound:
        thread.start()
        try:
            yield Address(address.host, bound.getsockname()[1])
        finally:
            stopped.set_result(None)
            thread.join()
