import asyncio
import gzip
import ssl
import subprocess
from contextlib import asynccontextmanager

import pytest

from controller.feeds.decoding import FeedError
from controller.feeds.download import download
from tests.processes import LOOPBACK, tool

OK = b"HTTP/1.1 200 OK\r\n"


@asynccontextmanager
async def answering(answer, tls=None):
    """Gives the server's address, and the heads of the requests that it got."""
    requests = []

    async def respond(reader, writer):
        requests.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(answer)
        writer.close()

    async with await asyncio.start_server(respond, LOOPBACK, 0, ssl=tls) as server:
        yield f"{LOOPBACK}:{server.sockets[0].getsockname()[1]}", requests


@pytest.mark.parametrize(
    ("answer", "trouble"),
    [
        (b"", "the server hung up"),
        (b"hunter2\r\n\r\n", "not valid HTTP"),
        (OK + b"Content-Length: 100\r\n\r\nhunter2", "the answer broke off"),
    ],
)
async def test_a_broken_answer_is_named_without_the_secret_and_not_asked_for_again(answer, trouble):
    async with answering(answer) as (address, requests):
        with pytest.raises(FeedError, match=trouble) as raised:
            await download(f"http://{address}/?key=hunter2", {}, None, 30)
    assert "hunter2" not in str(raised.value)
    assert len(requests) == 1


async def test_the_address_is_sent_as_written_and_a_packed_answer_is_never_unpacked():
    packed = gzip.compress(bytes(10_000_000))
    head = OK + b"Content-Encoding: gzip\r\nSet-Cookie: " + 20_000 * b"a" + b"\r\n\r\n"
    async with answering(head + packed) as (address, requests):
        answer = await download(f"http://{address}/a%3Ab c?key=%2F%3A", {}, None, 30)
    assert requests[0].startswith(b"GET /a%3Ab%20c?key=%2F%3A HTTP/1.1")
    assert b"Accept-Encoding: identity" in requests[0]
    assert answer.body == packed


async def test_a_server_that_has_gone_is_named():
    async with answering(b"") as (address, _):
        pass
    with pytest.raises(FeedError, match=r"^the connection failed \(Connection refused\)$"):
        await download(f"http://{address}", {}, None, 30)


@pytest.fixture
def self_signed(tmp_path):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    request = ["req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", f"/CN={LOOPBACK}"]
    subprocess.run([tool("openssl"), *request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context


async def test_nothing_is_sent_to_a_server_whose_certificate_is_not_trusted(self_signed):
    async with answering(OK + b"\r\n", self_signed) as (address, requests):
        with pytest.raises(FeedError, match="certificate is not trusted"):
            await download(f"https://{address}/", {}, None, 30)
    assert requests == []
