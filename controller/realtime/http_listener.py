"""An HTTP server on aiohttp that no client can fill up or hold for ever."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

log = logging.getLogger(__name__)

# A few browsers and a scraper, or a car park's wallboxes that all connect at once and try again if turned away.
MOST_CLIENTS = 32
# A request and its answer take a fraction of this on the worst of home networks.
PATIENCE_S = 10.0
# A stop waits this long for an answer that is under way.
_LAST_ANSWER_S = 0.5

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp would log a malformed request with its headers, which may hold a password."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


log.addFilter(_is_our_fault)


def bind(host: str, port: int) -> socket.socket:
    """Raises OSError."""
    return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)


class Listener(web.Server):
    """Each connection is cut after `PATIENCE_S`, unless the handler keeps it."""

    def __init__(self, handler: Handler) -> None:
        super().__init__(handler, logger=log, access_log=None, auto_decompress=False)
        self._deadlines: dict[web.RequestHandler, asyncio.TimerHandle] = {}

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        if len(self._deadlines) < MOST_CLIENTS:
            self._deadlines[handler] = asyncio.get_running_loop().call_later(PATIENCE_S, transport.abort)
        else:
            transport.abort()

    def connection_lost(self, handler: web.RequestHandler, exc: BaseException | None = None) -> None:
        self.keep(handler)
        super().connection_lost(handler, exc)

    def keep(self, connection: web.RequestHandler) -> None:
        """Exempt a connection from both limits."""
        if deadline := self._deadlines.pop(connection, None):
            deadline.cancel()

    @asynccontextmanager
    async def accepting(self, bound: socket.socket) -> AsyncIterator[None]:
        runner = web.ServerRunner(self, shutdown_timeout=_LAST_ANSWER_S)
        await runner.setup()
        try:
            await web.SockSite(runner, bound).start()
            yield
        finally:
            await runner.cleanup()
