"""One connection to Home Assistant's WebSocket API: the login, requests and their answers, and events."""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator, Callable, Collection
from typing import Any

import aiohttp

from controller import limits
from controller.feeds.decoding import FeedError
from controller.feeds.download import plain_errors
from controller.protocols.home_assistant.keys.calls import Request
from controller.site.payloads import parse_json

# A small computer that is busy with its own start can take seconds to answer.
_ANSWER_S = 10.0
# An action is answered when the equipment has taken it, which may be through its maker's cloud.
_CALL_S = 30.0
# Saying goodbye must not hold up a stop.
_CLOSE_S = 1.0
_CLOSED = "closed the connection. Check that it is running"
_NOT_THE_API = "does not answer as Home Assistant does. Give `url` as in your browser, with its port and no page"


class ConnectionLostError(Exception):
    """Its words follow "Home Assistant at HOST", and have the remedy."""


class TokenRejectedError(ConnectionLostError):
    pass


class RefusedError(Exception):
    """A request failed, in Home Assistant's own words, and the connection stands."""


class Client:
    """`receive` must be running for any request to be answered."""

    def __init__(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        self._socket = socket
        self._ids = itertools.count(1)
        self._answers: dict[float, asyncio.Future[dict[str, Any] | None]] = {}

    async def log_in(self, token: str) -> None:
        if (await self._next()).get("type") != "auth_required":
            raise ConnectionLostError(_NOT_THE_API)
        await self._send({"type": "auth", "access_token": token})
        if (await self._next()).get("type") != "auth_ok":
            raise TokenRejectedError(
                "rejected the token. Make a long-lived access token in your profile there, under Security"
            )

    async def receive(self, on_event: Callable[[object], None]) -> None:
        """`on_event` raises ValueError for what it cannot read. Raises ConnectionLostError."""
        try:
            await self._dispatch(on_event)
        finally:
            for answer in self._answers.values():
                if not answer.done():
                    answer.set_result(None)

    async def _dispatch(self, on_event: Callable[[object], None]) -> None:
        while True:
            message = await self._next()
            if message.get("type") == "event":
                try:
                    on_event(message.get("event"))
                except ValueError:
                    raise ConnectionLostError("sent states in an unknown form. Upgrade gridhelm") from None
            elif isinstance(number := message.get("id"), float):
                answer = self._answers.pop(number, None)
                if answer and not answer.done():
                    answer.set_result(message)

    async def subscribe(self, entities: Collection[str]) -> None:
        """When it returns, their present states have come."""
        try:
            # With no ids it would send every entity that there is.
            if entities:
                await self._ask({"type": "subscribe_entities", "entity_ids": sorted(entities)}, _ANSWER_S)
        except RefusedError as error:
            raise ConnectionLostError(f"refused to send states: {error}. Check the token's user") from None
        await self.ping()

    async def ping(self) -> None:
        """Messages keep their order, so when it returns every earlier change has come."""
        try:
            await self._ask({"type": "ping"}, _ANSWER_S)
        except RefusedError:
            raise ConnectionLostError("has stopped answering. Check that it is running") from None

    async def call(self, request: Request) -> None:
        """Raises RefusedError."""
        domain, _, service = request.action.partition(".")
        message = {"type": "call_service", "domain": domain, "service": service, "service_data": request.data}
        await self._ask(message | ({"target": {"entity_id": request.entity}} if request.entity else {}), _CALL_S)

    async def query(self, message: dict[str, Any]) -> Any:
        """The result of any request. Raises RefusedError."""
        return await self._ask(message, _CALL_S)

    async def _ask(self, message: dict[str, Any], within_s: float) -> Any:
        number = next(self._ids)
        self._answers[number] = answer = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(within_s):
                await self._send({"id": number, **message})
                said = await answer
        except TimeoutError:
            raise RefusedError(f"no answer came within {within_s:g} s") from None
        finally:
            self._answers.pop(number, None)
        if said is None:
            raise ConnectionLostError(_CLOSED)
        if said.get("success") is False:
            error = said.get("error")
            words = str(error.get("message") if isinstance(error, dict) else error)
            raise RefusedError(" ".join(words[:200].split()).rstrip("."))
        return said.get("result")

    async def _send(self, message: dict[str, Any]) -> None:
        try:
            await self._socket.send_json(message)
        except (OSError, aiohttp.ClientError):
            raise ConnectionLostError(_CLOSED) from None

    async def _next(self) -> dict[str, Any]:
        frame = await self._socket.receive()
        if frame.type is aiohttp.WSMsgType.ERROR and isinstance(frame.data, aiohttp.WebSocketError):
            limit = f"{limits.ENTITIES_BYTES:,} bytes"
            raise ConnectionLostError(f"sent a garbled message, or one of over {limit}. Name smaller entities")
        if frame.type is not aiohttp.WSMsgType.TEXT:
            raise ConnectionLostError(_CLOSED)
        with contextlib.suppress(ValueError):
            if isinstance(message := parse_json(frame.data), dict):
                return message
        raise ConnectionLostError(_NOT_THE_API)


@contextlib.asynccontextmanager
async def connect(url: str, token: str) -> AsyncIterator[Client]:
    """Logged in. Raises ConnectionLostError."""
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(), middlewares=[_only_the_api]) as session:
        try:
            with plain_errors(_ANSWER_S):
                async with asyncio.timeout(_ANSWER_S):
                    socket = await session.ws_connect(
                        url.rstrip("/").removesuffix("/api/websocket") + "/api/websocket",
                        max_msg_size=limits.ENTITIES_BYTES,
                    )
                    client = Client(socket)
                    await client.log_in(token)
        except FeedError as error:
            raise ConnectionLostError(f"cannot be reached: {error}. Check `url`, and that it is running") from None
        try:
            yield client
        finally:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_S):
                    await socket.close()


async def _only_the_api(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
    """aiohttp would follow a redirection, and the token would then go to wherever that leads."""
    response = await send(request)
    if response.status == 101:
        return response
    response.close()
    if response.status == 403:
        raise ConnectionLostError("refuses this machine (HTTP 403). Remove it from ip_bans.yaml there, and restart")
    if response.status >= 500:
        raise ConnectionLostError(f"cannot be reached (HTTP {response.status}). Check that it is running")
    raise ConnectionLostError(_NOT_THE_API)
