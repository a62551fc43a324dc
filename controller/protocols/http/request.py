"""One request for a meter's readings, bounded in time and size."""

from base64 import b64encode
from typing import Any

import aiohttp

from controller import limits
from controller.feeds.decoding import FeedError
from controller.feeds.download import download, with_secrets
from controller.protocols.http.keys import RequestKeys
from controller.site.payloads import parse_json

_WRONG_PLACE = "Check the preset's `host` and `model`, or the `url`"


class MeterError(Exception):
    """What went wrong, with the remedy. Its words never come from the request or the answer."""


class Requester:
    def __init__(self, keys: RequestKeys) -> None:
        self._keys = keys
        # Kept for as long as the password is the same, since it remembers the meter's challenge.
        self._digests: dict[str, aiohttp.DigestAuthMiddleware] = {}

    async def answer(self) -> Any:
        """Raises MeterError."""
        keys = self._keys
        try:
            headers, logins = self._login()
        except FeedError as error:
            raise MeterError(f"has no password: {error}") from None
        try:
            answer = await download(keys.url, headers, None, keys.timeout_ms / 1000, limits.READING_BYTES, logins)
        except FeedError as error:
            raise MeterError(f"cannot be read: {error}. Check its address, and that it is on the network") from None
        if answer.status in (401, 403):
            raise MeterError(f"refused the request (HTTP {answer.status}). {keys.if_refused}")
        if answer.status != 200:
            remedy = "If that lasts, raise `every`" if answer.status == 429 or answer.status >= 500 else _WRONG_PLACE
            raise MeterError(f"answered HTTP {answer.status}. {remedy}")
        if len(answer.body) > limits.READING_BYTES:
            raise MeterError(f"answered with over {limits.READING_BYTES:,} bytes. {_WRONG_PLACE}")
        try:
            return parse_json(answer.body)
        except ValueError:
            raise MeterError(f"answered with something other than JSON. {_WRONG_PLACE}") from None

    def _login(self) -> tuple[dict[str, str], list[aiohttp.DigestAuthMiddleware]]:
        """The secret is looked up for each request, so its file may change."""
        keys = self._keys
        if keys.password is None:
            return {}, []
        password = with_secrets(keys.password.written, keys.password.folder)
        if keys.auth == "digest":
            digest = self._digests.get(password) or aiohttp.DigestAuthMiddleware(keys.username, password)
            self._digests = {password: digest}
            return {}, [digest]
        basic = b64encode(f"{keys.username}:{password}".encode()).decode()
        return {"Authorization": f"Bearer {password}" if keys.auth == "bearer" else f"Basic {basic}"}, []
