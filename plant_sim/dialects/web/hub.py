"""Home Assistant's states, actions and WebSocket API, as the source of its release 2026.12 has them.

States are text, and only their changes are sent. A call for an entity that is missing or unavailable is answered with
success, and does nothing.
"""

import asyncio
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from aiohttp import WSMsgType, web

_VERSION = "2026.12.2"
Message = dict[str, Any]


class ActionError(Exception):
    """Its arguments are Home Assistant's code for the error, and the message."""


@dataclass(frozen=True)
class State:
    state: str
    attributes: Message


@dataclass(eq=False)
class _Connection:
    socket: web.WebSocketResponse
    outbox: asyncio.Queue[Message] = field(default_factory=asyncio.Queue)
    last_id: int = 0
    # By the id of the request. With no entities it is for all.
    subscriptions: dict[int, set[str]] = field(default_factory=dict)


class Hub:
    def __init__(self, token: str) -> None:
        self.token = token
        self.states: dict[str, State] = {}
        # Is given the entity, the state that a call asks for, and makes it so. An integration may take its time.
        self.apply_setting: Callable[[str, str], None] = self.set
        # Further actions by name. Each is given the target, if any, and the data.
        self.actions: dict[str, Callable[[str | None, Message], None]] = {}
        self.on_call: Callable[[str, str | None, Message], None] = lambda action, entity, data: None
        self.wrong_logins = 0
        self._connections: set[_Connection] = set()

    def application(self) -> web.Application:
        application = web.Application()
        application.router.add_get("/api/websocket", self._serve)
        application.on_shutdown.append(lambda _: self.hang_up())
        return application

    async def hang_up(self) -> None:
        await asyncio.gather(*(connection.socket.close() for connection in self._connections))

    def set(self, entity: str, state: str, **attributes: Any) -> None:
        """The attributes are added to those that it has."""
        old = self.states.get(entity)
        self.states[entity] = new = State(state, (old.attributes if old else {}) | attributes)
        if old is None:
            self._tell(entity, {"a": {entity: _compressed(new)}})
        elif old != new:
            added: Message = {"s": state, "lc": time.time()} if state != old.state else {"lu": time.time()}
            if changed := {key: value for key, value in attributes.items() if old.attributes.get(key) != value}:
                added["a"] = changed
            self._tell(entity, {"c": {entity: {"+": added}}})

    def remove(self, entity: str) -> None:
        del self.states[entity]
        self._tell(entity, {"r": [entity]})

    def _tell(self, entity: str, event: Message) -> None:
        for connection in self._connections:
            for number, entities in connection.subscriptions.items():
                if not entities or entity in entities:
                    connection.outbox.put_nowait({"id": number, "type": "event", "event": event})

    async def _serve(self, request: web.Request) -> web.WebSocketResponse:
        socket = web.WebSocketResponse(timeout=1)
        await socket.prepare(request)
        await socket.send_json({"type": "auth_required", "ha_version": _VERSION})
        if await _received(socket) != {"type": "auth", "access_token": self.token}:
            self.wrong_logins += 1
            await socket.send_json({"type": "auth_invalid", "message": "Invalid access token or password"})
            return socket
        await socket.send_json({"type": "auth_ok", "ha_version": _VERSION})
        self._connections.add(connection := _Connection(socket))
        sending = asyncio.create_task(_keep_sending(connection))
        try:
            while message := await _received(socket):
                for answer in self._answers(connection, message):
                    connection.outbox.put_nowait({"id": message.get("id"), **answer})
        finally:
            self._connections.discard(connection)
            sending.cancel()
        return socket

    def _answers(self, connection: _Connection, message: Message) -> list[Message]:
        done: Message = {"type": "result", "success": True, "result": None}
        try:
            if not isinstance(number := message.get("id"), int) or number <= connection.last_id:
                raise ActionError("id_reuse", "Identifier values have to increase.")
            connection.last_id = number
            match message:
                case {"type": "ping"}:
                    return [{"type": "pong"}]
                case {"type": "subscribe_entities"}:
                    connection.subscriptions[number] = wanted = set(message.get("entity_ids", ()))
                    states = {name: _compressed(one) for name, one in self.states.items() if name in (wanted or [name])}
                    return [done, {"type": "event", "event": {"a": states}}]
                case {"type": "call_service", "domain": domain, "service": service}:
                    target = message.get("target", {}).get("entity_id")
                    self._call(f"{domain}.{service}", target, message.get("service_data", {}))
                    return [done]
            raise ActionError("unknown_command", "Unknown command.")
        except ActionError as error:
            return [{"type": "result", "success": False, "error": {"code": error.args[0], "message": error.args[1]}}]

    def _call(self, action: str, entity: str | None, data: Message) -> None:
        self.on_call(action, entity, data)
        if action in self.actions:
            self.actions[action](entity, data)
            return
        if (state_for := _SETTERS.get(action)) is None:
            raise ActionError("not_found", f"Service {action} not found.")
        target = self.states.get(entity or "")
        if entity and target and target.state != "unavailable" and entity.split(".")[0] == action.split(".")[0]:
            self.apply_setting(entity, state_for(entity, target.attributes, data))


def _number(entity: str, attributes: Message, data: Message) -> str:
    try:
        value = float(data["value"])
    except (KeyError, TypeError, ValueError):
        raise ActionError("invalid_format", "expected float for dictionary value @ data['value']") from None
    if not attributes["min"] <= value <= attributes["max"]:
        problem = f"Value {value} for {entity} is outside valid range {attributes['min']} - {attributes['max']}"
        raise ActionError("service_validation_error", f"Validation error: {problem}")
    return str(value)


def _option(entity: str, attributes: Message, data: Message) -> str:
    if (option := str(data.get("option"))) not in attributes["options"]:
        raise ActionError("service_validation_error", f"Validation error: Option {option} is not valid for {entity}")
    return option


_SETTERS: dict[str, Callable[[str, Message, Message], str]] = {
    "number.set_value": _number,
    "select.select_option": _option,
    "switch.turn_on": lambda entity, attributes, data: "on",
    "switch.turn_off": lambda entity, attributes, data: "off",
}


def _compressed(state: State) -> Message:
    return {"s": state.state, "a": state.attributes, "c": "0" * 26, "lc": time.time()}


async def _received(socket: web.WebSocketResponse) -> Message | None:
    """Anything but a JSON object ends the connection."""
    frame = await socket.receive()
    try:
        message = json.loads(frame.data) if frame.type is WSMsgType.TEXT else None
    except ValueError:
        return None
    return message if isinstance(message, dict) else None


async def _keep_sending(connection: _Connection) -> None:
    try:
        while True:
            await connection.socket.send_json(await connection.outbox.get())
    except ConnectionError:
        return
