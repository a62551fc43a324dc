"""One WebSocket to a wallbox: the answers to its calls, and our own calls to it."""

import asyncio
import json
import logging
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from aiohttp import WSMsgType, web
from ocpp.charge_point import remove_nones, snake_to_camel_case
from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallResult, unpack
from ocpp.routing import after, on
from ocpp.v16 import ChargePoint, call_result
from ocpp.v16.datatypes import IdTagInfo
from ocpp.v16.enums import (
    AuthorizationStatus,
    ChargePointErrorCode,
    ChargePointStatus,
    DataTransferStatus,
    RegistrationStatus,
)

from controller.protocols.ocpp.codec.meter_values import parse_timestamp
from controller.protocols.ocpp.codec.profiles import timestamp
from controller.protocols.ocpp.session import Session
from controller.realtime.clocks import Clock
from controller.timeseries.calendar import DAY_MS

# The library logs whole messages, which hold the numbers of people's cards.
_UNHEARD = logging.Logger("ocpp")
_UNHEARD.disabled = True

# A wallbox answers within a second or two. Waiting longer would hold up the next limit.
ANSWER_S = 10.0
# Each heartbeat sets the wallbox's clock, by which a limit lapses.
_HEARTBEAT_S = 60
# By their names in lower case.
_STATUSES = {status.value.lower(): status.value for status in ChargePointStatus}
_ERROR_CODES = {code.value.lower(): code.value for code in ChargePointErrorCode}
_REFUSALS = {status.lower(): status for status in ("Rejected", "NotSupported", "NotImplemented")}


class RefusedError(Exception):
    """A call came to nothing. The words say how, and none of them are the wallbox's own."""


class UnansweredError(RefusedError):
    """Nothing came back, so the call's content was not the trouble."""


def _on(action: str) -> Any:
    """No message is held to its schema: wallboxes send texts that are too long, and keys of their own.

    A wallbox also repeats a refused message of a transaction, and holds back all that follow it.
    """
    return on(action, skip_schema_validation=True)


class _Sender:
    def __init__(self, socket: web.WebSocketResponse) -> None:
        self.send = socket.send_str


class WallboxSocket(ChargePoint):
    """`sessions` are by connector. `on_news` is called after each of the wallbox's calls has been answered."""

    def __init__(
        self, socket: web.WebSocketResponse, sessions: Mapping[int, Session], clock: Clock, on_news: Callable[[], None]
    ) -> None:
        super().__init__("", _Sender(socket), logger=_UNHEARD)
        self._socket, self._sessions, self._clock, self._on_news = socket, sessions, clock, on_news
        # By the id of our call that is open. The result is None for an error.
        self._answers: dict[str, asyncio.Future[Any]] = {}
        self._last_transaction = 0
        # Whether it has started afresh, and so may have lost its profiles. Whoever acts on that clears it.
        self.has_booted = False
        # Set by any frame. Whoever watches for silence clears it.
        self.was_heard = False
        self.is_garbled = False
        # By connector, and 0 for the whole wallbox: the standard's code for what is wrong there.
        self.errors: dict[int, str] = {}

    async def listen(self) -> None:
        """Until the connection ends."""
        async for frame in self._socket:
            self.was_heard = True
            if frame.type is WSMsgType.ERROR:
                return
            if frame.type is WSMsgType.PING:
                await self._socket.pong(frame.data)
            elif frame.type is not WSMsgType.PONG:
                try:
                    await self._route(unpack(frame.data))
                except (OCPPError, TypeError, ValueError, RecursionError):
                    self.is_garbled = True
                    self._on_news()
            # Frames that are already buffered would never give the cycle a turn.
            await asyncio.sleep(0)

    async def _route(self, message: Any) -> None:
        if isinstance(message, Call):
            # Some send null for an empty payload.
            await self.route_message(
                json.dumps([Call.message_type_id, message.unique_id, message.action, message.payload or {}])
            )
            self.is_garbled = False
            self._on_news()
        elif answer := self._answers.pop(message.unique_id, None):
            answer.set_result((message.payload or {}) if isinstance(message, CallResult) else None)

    async def ping(self) -> None:
        with suppress(ConnectionError):
            await self._socket.ping()

    async def ask(self, request: Any) -> dict[str, Any]:
        """The answer as it came, unless its status is not one of success. Raises RefusedError.

        The library's own `call` would refuse a whole answer for one key that the standard does not have.
        """
        call = Call(str(uuid.uuid4()), type(request).__name__, remove_nones(snake_to_camel_case(asdict(request))))
        self._answers[call.unique_id] = answered = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(ANSWER_S):
                await self._socket.send_str(call.to_json())
                answer = await asyncio.shield(answered)
        except TimeoutError:
            raise UnansweredError(f"no answer within {ANSWER_S:g} s") from None
        except ConnectionError:
            raise UnansweredError("the connection was lost") from None
        finally:
            self._answers.pop(call.unique_id, None)
        if not isinstance(answer, dict):
            raise RefusedError("an error" if answer is None else "an answer that is not OCPP 1.6")
        if refusal := _REFUSALS.get(str(answer.get("status")).lower()):
            raise RefusedError(refusal)
        return answer

    @_on("BootNotification")
    def on_boot(self, **_: object) -> object:
        for session in self._sessions.values():
            session.on_boot()
        return call_result.BootNotification(timestamp(self._clock.time_ms()), _HEARTBEAT_S, RegistrationStatus.accepted)

    @after("BootNotification")
    def after_boot(self, **_: object) -> None:
        self.has_booted = True

    @_on("Heartbeat")
    def on_heartbeat(self, **_: object) -> object:
        return call_result.Heartbeat(timestamp(self._clock.time_ms()))

    @_on("StatusNotification")
    def on_status(self, connector_id: Any, status: Any, error_code: object = None, **_: object) -> object:
        connector, known = int(connector_id), _STATUSES.get(str(status).lower())
        if known and (connector == 0 or connector in self._sessions):
            code = _ERROR_CODES.get(str(error_code).lower(), "OtherError")
            self.errors[connector] = code if known == "Faulted" else ""
        if known and (session := self._sessions.get(connector)):
            session.on_status(known)
        return call_result.StatusNotification()

    @_on("Authorize")
    def on_authorize(self, id_tag: object = "", **_: object) -> object:
        return call_result.Authorize(_verdict(any(one.admits(str(id_tag)) for one in self._sessions.values())))

    @_on("StartTransaction")
    def on_start(self, connector_id: Any, id_tag: object = "", timestamp: object = None, **_: object) -> object:
        # By the time, so that none is used again after a restart. Wallboxes keep it in 31 bits.
        self._last_transaction = max(self._last_transaction + 1, self._clock.time_ms() // 1000 % 2**30)
        session = self._sessions.get(int(connector_id))
        admitted = any(one.admits(str(id_tag)) for one in ([session] if session else self._sessions.values()))
        if session and admitted:
            session.on_start(self._last_transaction, self._past_ms(timestamp))
        return call_result.StartTransaction(self._last_transaction, _verdict(admitted))

    @_on("StopTransaction")
    def on_stop(
        self, transaction_id: object = None, reason: object = "", timestamp: object = None, **_: object
    ) -> object:
        if (transaction := _transaction(transaction_id)) is not None:
            for session in self._sessions.values():
                session.on_stop(transaction, str(reason), self._past_ms(timestamp))
        return call_result.StopTransaction()

    @_on("MeterValues")
    def on_meter_values(
        self, connector_id: Any, meter_value: object = None, transaction_id: object = None, **_: object
    ) -> object:
        if session := self._sessions.get(int(connector_id)):
            session.on_meter_values(_transaction(transaction_id), meter_value)
        return call_result.MeterValues()

    @_on("DataTransfer")
    def on_data_transfer(self, **_: object) -> object:
        return call_result.DataTransfer(DataTransferStatus.unknown_vendor_id)

    # These only want an answer. Some wallboxes repeat them, or hang up, if they get an error.
    @_on("FirmwareStatusNotification")
    def on_firmware_status(self, **_: object) -> object:
        return call_result.FirmwareStatusNotification()

    @_on("DiagnosticsStatusNotification")
    def on_diagnostics_status(self, **_: object) -> object:
        return call_result.DiagnosticsStatusNotification()

    @_on("SecurityEventNotification")
    def on_security_event(self, **_: object) -> object:
        return call_result.SecurityEventNotification()

    def _past_ms(self, stamp: object) -> int:
        """The time of an event in the last day. Any other stamp is from a clock that is not set, and means now."""
        now_ms = self._clock.time_ms()
        with suppress(TypeError, ValueError):
            if now_ms - DAY_MS < (time_ms := parse_timestamp(stamp)) < now_ms:
                return time_ms
        return now_ms


def _verdict(admitted: bool) -> IdTagInfo:
    return IdTagInfo(AuthorizationStatus.accepted if admitted else AuthorizationStatus.invalid)


def _transaction(written: object) -> int | None:
    """Some write it as text, and outside a transaction some send 0 or -1."""
    return (int(str(written)) or None) if str(written).isdecimal() else None
