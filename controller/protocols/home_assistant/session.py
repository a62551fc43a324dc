"""Staying connected to Home Assistant."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable

from controller.feeds.decoding import FeedError
from controller.feeds.download import with_secrets
from controller.protocols.home_assistant.client import Client, ConnectionLostError, TokenRejectedError, connect
from controller.protocols.home_assistant.keys.device import ServerKeys
from controller.site.connections.forms import host_of

# It restarts in some seconds, and until then equipment keeps its last command.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 5.0
# Each wrong login is a notification there, and counts towards a ban of this machine. A new token is tried at once.
_REJECTED_WAIT_S = 3600.0


class Session:
    def __init__(self, keys: ServerKeys, on_trouble: Callable[[str], None]) -> None:
        """`on_trouble` is told, with the remedy, whenever an attempt or a connection ends."""
        self._keys, self._on_trouble = keys, on_trouble
        self._rejected: tuple[str, float, ConnectionLostError] | None = None
        self._hurried = asyncio.Event()

    def hurry(self) -> None:
        """Make the next attempt now."""
        self._hurried.set()

    async def run(self, serve: Callable[[Client], Awaitable[None]]) -> None:
        wait_s = _FIRST_WAIT_S
        while True:
            began_s = time.monotonic()
            try:
                await self._attempt(serve)
            except* ConnectionLostError as errors:
                self._on_trouble(f"Home Assistant at {host_of(self._keys.url)} {errors.exceptions[0]}")
            has_lasted = time.monotonic() - began_s > _LONGEST_WAIT_S
            wait_s = _FIRST_WAIT_S if has_lasted else min(2 * wait_s, _LONGEST_WAIT_S)
            self._hurried.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._hurried.wait()

    async def _attempt(self, serve: Callable[[Client], Awaitable[None]]) -> None:
        try:
            token = with_secrets(self._keys.token.written, self._keys.token.folder)
        except FeedError as error:
            raise ConnectionLostError(f"needs a token: {error}") from None
        if self._rejected and self._rejected[0] == token and time.monotonic() < self._rejected[1]:
            raise ConnectionLostError(*self._rejected[2].args)
        try:
            async with connect(self._keys.url, token) as client:
                await serve(client)
        except TokenRejectedError as error:
            self._rejected = token, time.monotonic() + _REJECTED_WAIT_S, error
            raise
