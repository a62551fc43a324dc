import http.client
import socket
from types import SimpleNamespace

import pytest

from controller.daemon.web.metrics import EventCounters
from controller.daemon.web.server import Address, serving
from controller.errors import InputError
from controller.realtime import http_listener
from tests.processes import LOOPBACK, fetch


@pytest.fixture
def port():
    with serving(Address(LOOPBACK, 0), EventCounters(), lambda: SimpleNamespace(trouble="")) as address:
        yield address.port


def connect(port):
    return socket.create_connection((LOOPBACK, port), timeout=30)


def is_cut(client):
    try:
        return client.recv(1) == b""
    except ConnectionResetError:
        return True


async def test_it_answers_while_the_daemons_event_loop_is_stuck():
    status = SimpleNamespace(trouble="the cycle is stuck")
    with serving(Address(LOOPBACK, 0), EventCounters(), lambda: status) as address:
        # `fetch` blocks this loop.
        assert fetch(address.port, "/healthz?from=probe") == (503, "the cycle is stuck\n")
    assert fetch(address.port, "/healthz")[0] == 0


@pytest.mark.parametrize(("method", "code", "body"), [("HEAD", 200, b""), ("POST", 405, b"This route is read-only.\n")])
def test_a_probe_only_reads_and_browsers_are_told_to_load_nothing_from_elsewhere(port, method, code, body):
    connection = http.client.HTTPConnection(LOOPBACK, port, timeout=30)
    connection.request(method, "/healthz")
    with connection.getresponse() as response:
        assert (response.status, response.read(), response.headers["Server"]) == (code, body, "gridhelm")
        assert response.headers["Content-Security-Policy"].startswith("default-src 'none'")


def test_a_client_that_stalls_is_cut_off(port, monkeypatch):
    monkeypatch.setattr(http_listener, "PATIENCE_S", 0.1)
    with connect(port) as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\n")
        assert is_cut(client)


def test_clients_past_the_limit_are_turned_away_until_there_is_room(port, monkeypatch):
    monkeypatch.setattr(http_listener, "MOST_CLIENTS", 1)
    monkeypatch.setattr(http_listener, "PATIENCE_S", 600)
    with connect(port) as first, connect(port) as second:
        assert is_cut(second)
        first.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        assert first.makefile("rb").read().endswith(b"ok\n")
    assert fetch(port, "/healthz") == (200, "ok\n")


def test_a_malformed_request_is_refused_and_not_logged(port, caplog):
    with connect(port) as client:
        client.sendall(b"GET / HTTP/1.1\r\nAuthorization hunter2\r\n\r\n")
        assert b" 400 " in client.makefile("rb").readline()
    assert caplog.text == ""


def test_a_port_in_use_is_named(port):
    with (
        pytest.raises(InputError, match=rf"{port}: cannot listen there \(Address already in use\)\. Choose another"),
        serving(Address(LOOPBACK, port), EventCounters(), lambda: None),
    ):
        pass
