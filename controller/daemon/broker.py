"""Connecting to an MQTT broker, and staying connected."""

import asyncio
import logging
import os
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from urllib.parse import urlsplit

import aiomqtt

from controller.errors import InputError

log = logging.getLogger(__name__)

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
# Quick after a broker's restart, and quiet during a long outage.
_RETRY_RANGE_S = (0.25, 10.0)
# A dead link is noticed after one and a half of these, well within a command's life.
_KEEPALIVE_S = 20


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def of_broker(cls, url: str) -> "Address":
        """Read `mqtt://HOST:PORT`. Errors never repeat the URL, which may hold a password."""
        if "@" in url:
            raise InputError(
                "--broker: credentials in a URL show in the process list. "
                "Set GRIDHELM_MQTT_USERNAME and GRIDHELM_MQTT_PASSWORD instead."
            )
        if not url.startswith("mqtt://") or (address := cls._parse(url, 1883)) is None:
            raise InputError(f"--broker: expected mqtt://HOST:PORT, like {DEFAULT_BROKER}.")
        return address

    @classmethod
    def of_http(cls, text: str) -> "Address":
        if (address := cls._parse(f"//{text}", None)) is None:
            raise InputError(f"--http {text}: expected HOST:PORT, like 127.0.0.1:9750.")
        return address

    @classmethod
    def _parse(cls, url: str, default_port: int | None) -> "Address | None":
        try:
            parts = urlsplit(url)
            port = default_port if parts.port is None else parts.port
        except ValueError:
            return None
        return cls(parts.hostname, port) if parts.hostname and port is not None and parts.path in ("", "/") else None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def connect(broker: Address, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
    """A client for one connection. A reused one would send its stale queue."""
    return aiomqtt.Client(
        broker.host,
        broker.port,
        username=os.environ.get("GRIDHELM_MQTT_USERNAME"),
        password=os.environ.get("GRIDHELM_MQTT_PASSWORD"),
        will=will,
        keepalive=_KEEPALIVE_S,
        # Without this each round trip stalls for some 40 ms.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


async def stay_connected(
    broker: Address, session: Callable[[aiomqtt.Client], Awaitable[None]], will: aiomqtt.Will | None = None
) -> None:
    """Run `session` on a connection, and again on a new one each time that is lost, until it returns."""
    delay_s, complaint = _RETRY_RANGE_S[0], ""
    while True:
        try:
            async with connect(broker, will) as client:
                log.info("Connected to the broker at %s", broker)
                delay_s, complaint = _RETRY_RANGE_S[0], ""
                await session(client)
                return
        except* aiomqtt.MqttError as errors:
            if str(errors.exceptions[0]) != complaint:
                complaint = str(errors.exceptions[0])
                log.warning("No connection to the broker at %s (%s). Retrying until there is", broker, complaint)
        await asyncio.sleep(delay_s)
        delay_s = min(2 * delay_s, _RETRY_RANGE_S[1])
