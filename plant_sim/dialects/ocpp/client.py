"""A wallbox's WebSocket to its server. It has one call open at a time, and connects again whenever it can."""

import asyncio
import base64
import contextlib
import json
import logging
import uuid
from collections.abc import AsyncIterator
from typing import Any
from urllib.parse import quote

import aiohttp

from plant_sim.dialects.ocpp.wallbox import Call, Wallbox

log = logging.getLogger(__name__)

_CALL, _RESULT, _ERROR = 2, 3, 4
# The plant stands still meanwhile, so this is only for a server that hangs.
_PATIENCE_S = 10.0


class Client:
    def __init__(self, wallbox: Wallbox, address: str, identity: str, password: str | None) -> None:
        self.wallbox = wallbox
        # For trying a controller against a network that fails.
        self.is_cut_off = False
        self._url = f"ws://{address}/ocpp/{quote(identity)}"
        login = base64.b64encode(f"{identity}:{password}".encode()).decode()
        self._headers = {"Authorization": f"Basic {login}"} if password else {}
        self._session: aiohttp.ClientSession | None = None
        self._socket: aiohttp.ClientWebSocketResponse | None = None
        self._listening: asyncio.Task[None] | None = None
        self._replies: asyncio.Queue[list[Any] | None] = asyncio.Queue()
        self._complaint = ""

    @contextlib.asynccontextmanager
    async def powered(self) -> AsyncIterator[None]:
        async with aiohttp.ClientSession() as self._session:
            try:
                yield
            finally:
                await self._drop()

    async def report(self) -> None:
        """Say all that there is to say at this step, and wait for the answers."""
        self.wallbox.observe()
        is_offline = self.is_cut_off or not self.wallbox.has_power
        if is_offline or (self._listening and self._listening.done()):
            await self._drop()
        if is_offline:
            return
        try:
            async with asyncio.timeout(_PATIENCE_S):
                socket = self._socket or await self._connect()
                while call := self.wallbox.next_call():
                    await self._call(socket, call)
        except aiohttp.WSServerHandshakeError as error:
            self._complain(f"was turned away with status {error.status}")
        except (aiohttp.ClientError, OSError):
            self._complain("has no connection")
            await self._drop()
        except (KeyError, TypeError, ValueError):
            self._complain("had a call refused")
        else:
            self._complaint = ""

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            log.info("The wallbox of %s %s at %s", self.wallbox.device, complaint, self._url)
        self._complaint = complaint

    async def _connect(self) -> aiohttp.ClientWebSocketResponse:
        assert self._session is not None
        protocols = [] if self.wallbox.quirks.is_sloppy else ["ocpp1.6"]
        self._socket = await self._session.ws_connect(self._url, protocols=protocols, headers=self._headers)
        self._replies = asyncio.Queue()
        self._listening = asyncio.create_task(self._listen(self._socket))
        return self._socket

    async def _drop(self) -> None:
        socket, listening, self._socket, self._listening = self._socket, self._listening, None, None
        if socket and listening:
            listening.cancel()
            await socket.close()

    async def _call(self, socket: aiohttp.ClientWebSocketResponse, call: Call) -> None:
        await socket.send_json([_CALL, unique_id := str(uuid.uuid4()), *call])
        match await self._replies.get():
            case None:
                raise ConnectionError
            case [kind, answered_id, result] if (kind, answered_id) == (_RESULT, unique_id):
                self.wallbox.on_result(call, result)
            case _:
                raise ValueError("expected the call's result")

    async def _listen(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        """A frame that is not OCPP ends the connection."""
        with contextlib.suppress(ConnectionError, TypeError, ValueError):
            async for frame in socket:
                kind, unique_id, *rest = message = json.loads(frame.data)
                if kind == _CALL:
                    await socket.send_json(self._reply(unique_id, *rest))
                else:
                    self._replies.put_nowait(message)
        self._replies.put_nowait(None)

    def _reply(self, unique_id: str, action: str, payload: Any) -> list[Any]:
        try:
            result = self.wallbox.answer(action, payload)
        except (AttributeError, KeyError, TypeError, ValueError):
            return [_ERROR, unique_id, "FormationViolation", "", {}]
        return [_ERROR, unique_id, "NotImplemented", "", {}] if result is None else [_RESULT, unique_id, result]
