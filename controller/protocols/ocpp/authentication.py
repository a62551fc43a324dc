"""Whether a request comes from a wallbox that may connect."""

import base64
import hmac
from collections.abc import Container
from contextlib import suppress

from aiohttp import web

SUBPROTOCOL = "ocpp1.6"


class TurnedAwayError(Exception):
    """Its words are for the operator, with the remedy, and never for the caller."""

    def __init__(self, status: int, words: str) -> None:
        super().__init__(words)
        self.status = status


def admit(request: web.BaseRequest, ids: Container[str], password: str | None) -> str:
    """The wallbox's id, which ends the path. Raises TurnedAwayError."""
    if request.headers.get("Upgrade", "").lower() != "websocket":
        raise TurnedAwayError(426, "A request came that was no WebSocket. Choose OCPP-J, not SOAP, and ws://")
    if password is not None and not _knows(request.headers.get("Authorization", ""), password):
        raise TurnedAwayError(401, "A wallbox came with a wrong password, or none. Give it that of `ocpp.password`")
    identity = request.path.rstrip("/").rpartition("/")[2]
    if identity not in ids:
        raise TurnedAwayError(404, f"A wallbox came as {identity[:48]!r}. If it is this one, make that its `id`")
    offered = ",".join(request.headers.getall("Sec-WebSocket-Protocol", ()))
    # Some wallboxes name no version at all.
    if offered.strip() and SUBPROTOCOL not in map(str.strip, offered.split(",")):
        raise TurnedAwayError(400, "A wallbox came with another version of OCPP. Set it to 1.6J")
    return identity


def _knows(header: str, password: str) -> bool:
    scheme, _, encoded = header.partition(" ")
    try:
        given = base64.b64decode(encoded).partition(b":")[2]
    except ValueError:
        return False
    forms = [password.encode()]
    # The standard has the key entered in hexadecimal and sent as its bytes. Wallboxes do either.
    with suppress(ValueError):
        forms.append(bytes.fromhex(password))
    return scheme.lower() == "basic" and any(hmac.compare_digest(given, form) for form in forms)
