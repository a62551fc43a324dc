"""Connecting to an MQTT broker, and staying connected."""

import asyncio
import logging
import math
import secrets
import socket
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Self

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from controller.cycle.snapshot import Fault, FaultKind
from controller.equipment.link_health import Health
from controller.errors import InputError
from controller.protocols.mqtt.credentials import login, tls_context
from controller.realtime.address import Address

log = logging.getLogger(__name__)

# Quick after a broker's restart, and quiet during a long outage.
_RETRY_RANGE_S = (0.25, 10.0)
# A dead link is noticed after one and a half of these, well within a command's life.
_KEEPALIVE_S = 20
# Bad user name or password, and not authorised, as paho numbers them.
_LOGIN_REFUSED = (134, 135)
_HUNG_UP = "it hung up"

OnMessage = Callable[[aiomqtt.Message], None]


class Connection(aiomqtt.Client):
    """A client for one connection. A reused one would send its stale queue."""

    def send(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """Publish without waiting, so that a frozen broker holds up nothing. Keepalive ends such a connection."""
        self._client.publish(topic, payload, retain=retain)

    async def lost(self) -> None:
        """Wait until the connection is lost, and raise MqttError then."""
        async for _ in self.messages:
            pass

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except (aiomqtt.MqttError, asyncio.CancelledError):
            # aiomqtt leaves the socket open, and a late answer would bring it to life with its last will.
            self.abandon()
            raise

    def abandon(self) -> None:
        """Close the socket without a goodbye, so that the broker sends the last will."""
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            # Otherwise asyncio logs it as an error that nobody saw.
            self._disconnected.exception()

    def _on_disconnect(self, *arguments: Any) -> None:
        # aiomqtt would wait out its timeout for a broker that has already hung up.
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError(_HUNG_UP))
        super()._on_disconnect(*arguments)


def connect(
    broker: Address,
    will: aiomqtt.Will | None = None,
    on_message: OnMessage | None = None,
    identifier: str | None = None,
) -> Connection:
    """With `on_message`, each message is handled as it is read, so no flood can fill a queue."""

    class Direct(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            assert on_message is not None
            on_message(item)

    username, password = login()
    return Connection(
        broker.host,
        broker.port,
        username=username,
        password=password,
        identifier=identifier,
        tls_context=tls_context(broker.tls),
        will=will,
        keepalive=_KEEPALIVE_S,
        queue_type=Direct if on_message else None,
        # Without this each round trip stalls for some 40 ms.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


def complaint_about(broker: Address, error: BaseException) -> str:
    """Why there is no connection, and what to do about it."""
    text = str(error)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        cause = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        return (
            f"the certificate of the broker at {broker} is not trusted ({cause}). "
            "Set GRIDHELM_MQTT_CA_FILE to its authority's certificate, and use a host name that it covers"
        )
    if isinstance(error, MqttConnectError) and error.rc in _LOGIN_REFUSED:
        return (
            f"the broker at {broker} refused the login. "
            "Check GRIDHELM_MQTT_USERNAME and GRIDHELM_MQTT_PASSWORD, or the files that hold them"
        )
    if text == _HUNG_UP or "SSL" in text or "reset by peer" in text:
        remedy = (
            "Check that this port speaks TLS, and whether it needs GRIDHELM_MQTT_CERT_FILE and GRIDHELM_MQTT_KEY_FILE"
            if broker.tls
            else "If this port speaks TLS, use mqtts://"
        )
        return f"the broker at {broker} hung up before the login. {remedy}"
    if text.startswith("Disconnected"):
        return f"the connection to the broker at {broker} was lost"
    return f"no connection to the broker at {broker} ({text.rpartition('] ')[2]})"


def broker_health(connected: bool, *troubles: str) -> Health:
    return Health(connected, tuple(Fault(FaultKind.BROKER, trouble) for trouble in troubles if trouble))


async def subscribe(client: Connection, topics: Sequence[str]) -> list[str]:
    """Returns the topics that the broker refused."""
    codes = await client.subscribe([(topic, 0) for topic in topics])
    return [topic for topic, code in zip(topics, codes, strict=False) if getattr(code, "is_failure", False)]


async def stay_connected(
    broker: Address,
    session: Callable[[Connection], Awaitable[None]],
    will: aiomqtt.Will | None = None,
    on_message: OnMessage | None = None,
    on_trouble: Callable[[str], None] = lambda complaint: None,
) -> None:
    """Run `session` on a connection, and again on a new one each time that is lost, until it returns."""
    # Under one name a new connection makes the broker drop a dead one, whose will would otherwise come late.
    identifier = f"gridhelm{secrets.token_hex(7)}"
    delay_s, complaint = _RETRY_RANGE_S[0], ""
    while True:
        connected_s = math.inf
        try:
            async with client_for(broker, will, on_message, identifier) as client:
                log.info("Connected to the broker at %s", broker)
                connected_s, complaint = time.monotonic(), ""
                await session(client)
                return
        except* aiomqtt.MqttError as errors:
            if (latest := complaint_about(broker, errors.exceptions[0])) != complaint:
                complaint = latest
                log.warning("%s%s. Retrying until it works", complaint[0].upper(), complaint[1:])
                on_trouble(complaint)
        stop_if_cancelled()
        # A session that fails at once, as when the broker admits no further connection, is no fresh start.
        if time.monotonic() - connected_s > _RETRY_RANGE_S[0]:
            delay_s = _RETRY_RANGE_S[0]
        await asyncio.sleep(delay_s)
        delay_s = min(2 * delay_s, _RETRY_RANGE_S[1])


def client_for(broker: Address, will: aiomqtt.Will | None, on_message: OnMessage | None, identifier: str) -> Connection:
    """As `connect`, for a process that must outlast a bad credential. Raises MqttError."""
    try:
        return connect(broker, will, on_message, identifier)
    except InputError as error:
        # The files were sound at the start, so one is being replaced.
        raise aiomqtt.MqttError(str(error)) from None


def stop_if_cancelled() -> None:
    """aiomqtt's calls can swallow a cancellation that arrives together with their answer."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
