"""One HTTP request for a feed, bounded in time and size."""

import asyncio
import contextlib
import os
import re
import socket
import ssl
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime
from pathlib import Path
from urllib.parse import quote, urlsplit

import aiohttp
from aiohttp.http import HttpProcessingError
from yarl import URL

from controller import limits
from controller.feeds.decoding import FeedError
from controller.text import read_text
from controller.timeseries.calendar import DAY_MS

_SECRET = re.compile(r"\$\{(?:file:([^}]+)|(\w+))\}")
# Far more than any token.
_SECRET_BYTES = 1_000_000
# Some senders' cookies and content policies are longer than aiohttp's own limit of 8 kB.
_HEADER_BYTES = 65_536


@dataclass(frozen=True)
class Answer:
    status: int
    location: str | None
    retry_after: str | None
    body: bytes

    def retry_after_ms(self, now_ms: int) -> float | None:
        """The wait that it asks for, if any. More than a day is taken for a mistake."""
        if (header := self.retry_after) is None:
            return None
        try:
            if header.strip().isdecimal():
                return min(1000 * float(header), DAY_MS)
            moment = parsedate_to_datetime(header)
            return min(max(1000 * moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - now_ms, 0.0), DAY_MS)
        except (ValueError, OverflowError):
            return None


def with_secrets(text: str, folder: Path, in_url: bool = False) -> str:
    """Fill in each `${VARIABLE}` and `${file:PATH}`. Raises FeedError."""

    def secret(match: re.Match[str]) -> str:
        try:
            value = (read_text(folder / match[1], _SECRET_BYTES) if match[1] else os.environ[match[2]]).strip()
        except KeyError:
            raise FeedError(f"the environment variable {match[2]} is not set. Set it") from None
        except ValueError as error:
            raise FeedError(str(error)) from None
        if not (value and value.isascii() and value.isprintable()):
            raise FeedError(f"the secret in {match[1] or match[2]} is not one line of plain text. Correct it")
        return quote(value, safe="") if in_url else value

    return _SECRET.sub(secret, text)


def reason(error: OSError) -> str:
    """The system's own words, without the addresses that libraries add to them."""
    if isinstance(error, socket.gaierror | ssl.SSLError) or not error.errno:
        return error.strerror or type(error).__name__
    return os.strerror(error.errno)


async def download(
    url: str,
    headers: Mapping[str, str],
    body: str | None,
    timeout_s: float,
    most_bytes: int = limits.FEED_BYTES,
    logins: Sequence[aiohttp.ClientMiddlewareType] = (),
) -> Answer:
    """A POST if there is a body. Raises FeedError, whose words never come from the request or the answer."""
    with plain_errors(timeout_s):
        async with asyncio.timeout(timeout_s):
            return await _exchange(url, headers, body, most_bytes, logins)


@contextlib.contextmanager
def plain_errors(timeout_s: float) -> Iterator[None]:
    """Turn whatever a request raises into a FeedError."""
    try:
        yield
    except FeedError:
        raise
    except TimeoutError:
        raise FeedError(f"no whole answer came within {timeout_s:g} s") from None
    except _HungUpError:
        raise FeedError("the connection failed (the server hung up)") from None
    except aiohttp.ClientConnectorCertificateError:
        raise FeedError("its certificate is not trusted. Check the host's name and this machine's clock") from None
    except aiohttp.ClientConnectorError as error:
        raise FeedError(f"the connection failed ({reason(error.os_error)})") from None
    except aiohttp.ClientPayloadError:
        raise FeedError("the answer broke off") from None
    except OSError as error:
        raise FeedError(f"the connection failed ({reason(error)})") from None
    except (aiohttp.ClientError, HttpProcessingError, ValueError):
        raise FeedError("the request or its answer is not valid HTTP. Check the url and the headers") from None


async def _exchange(
    url: str,
    headers: Mapping[str, str],
    body: str | None,
    most_bytes: int,
    logins: Sequence[aiohttp.ClientMiddlewareType],
) -> Answer:
    """The body is read to one byte past the limit, as it was sent: nothing is unpacked."""
    session = aiohttp.ClientSession(
        headers={"Accept-Encoding": "identity"},
        auto_decompress=False,
        timeout=aiohttp.ClientTimeout(),
        max_field_size=_HEADER_BYTES,
        middlewares=[*logins, _only_once],
    )
    method, data = ("GET", None) if body is None else ("POST", body.encode())
    async with (
        session,
        session.request(method, _as_written(url), headers=headers, data=data, allow_redirects=False) as response,
    ):
        try:
            content = await response.content.readexactly(most_bytes + 1)
        except asyncio.IncompleteReadError as ended:
            content = ended.partial
        return Answer(response.status, response.headers.get("Location"), response.headers.get("Retry-After"), content)


def _as_written(url: str) -> URL:
    """aiohttp would undo some escapes, and so change a signed address or a key."""
    parts = urlsplit(url)
    target = f"{parts.path}?{parts.query}" if parts.query else parts.path
    origin = URL(f"{parts.scheme}://{parts.netloc}").origin()
    return URL(str(origin) + quote(target, safe="%/?&=:+,;@!$'()*[]"), encoded=True)


class _HungUpError(Exception):
    pass


async def _only_once(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
    """aiohttp would ask again at once when a server hangs up, and senders count requests."""
    try:
        return await send(request)
    except aiohttp.ClientConnectorError:
        raise
    except (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError):
        raise _HungUpError from None
