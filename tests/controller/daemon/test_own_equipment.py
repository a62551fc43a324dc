"""A daemon in this process with mapped readings, last wills and a feed from a URL."""

import asyncio
import json
import threading
import time
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from controller.api import load_site
from controller.daemon.service import Daemon
from controller.daemon.state.database import Database
from controller.protocols.mqtt.client import connect
from controller.realtime.address import Address
from plant_sim.dialects.embedded_broker import LOOPBACK
from tests.live import HOME, Tap, running, write_home
from tests.processes import until
from tests.sites import battery, grid

COMMAND = {"topic": "inverter", "as": "power", "unit": "W", "positive": "charge", "release": "auto"}
STICKING = {"cell": battery(None, command=COMMAND | {"allow_no_timeout": True})}


async def test_a_last_will_that_was_spent_is_left_again(tmp_path, broker):
    daemon = Daemon(load_site(write_home(tmp_path, STICKING)), broker.address)
    async with Tap(broker) as tap, running(daemon.run()):
        with tap.metering(HOME):
            for _ in range(2):
                await tap.next("/inverter", "-1500".__eq__)
                # The broker drops a connection when another takes its name.
                (identifier,) = daemon._links._links["mqtt"]._session._wills._identifiers.values()
                async with connect(broker.address, identifier=identifier):
                    pass
                await tap.next("/inverter", "auto".__eq__)


async def test_equipment_that_would_stick_is_not_commanded_without_a_last_will(tmp_path, broker):
    """Mosquitto's own max_connections miscounts, so a relay admits one connection at a time."""
    busy = asyncio.Lock()

    async def pipe(reader, writer):
        with closing(writer), suppress(ConnectionError):
            while data := await reader.read(65536):
                writer.write(data)

    async def relay(reader, writer):
        with closing(writer):
            if not busy.locked():
                async with busy:
                    answers, onward = await asyncio.open_connection(LOOPBACK, broker.address.port)
                    await asyncio.gather(pipe(reader, onward), pipe(answers, writer))

    async with await asyncio.start_server(relay, LOOPBACK, 0) as server, Tap(broker) as tap:
        daemon = Daemon(load_site(write_home(tmp_path, STICKING)), Address(*server.sockets[0].getsockname()))
        async with running(daemon.run()):
            with tap.metering(HOME):
                await until(lambda: "for the last will on inverter" in daemon.status().trouble)
                await until(lambda: len(tap.on("/inverter")) > 1)
        async with busy:
            assert set(tap.on("/inverter")) == {"auto"}


@pytest.fixture
def prices():
    """A server of today's prices, and the paths that it was asked for."""
    asked, hour = [], int(time.time()) // 3600

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps([{"t": 3600 * (hour + at), "v": 0.77} for at in range(24)]).encode())

    with HTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://{LOOPBACK}:{server.server_port}", asked
        server.shutdown()


async def test_a_url_is_asked_once_across_a_reload_and_a_restart(tmp_path, broker, prices, monkeypatch):
    monkeypatch.setenv("KEY", "hunter2")
    url, asked = prices
    feed = {"url": url + "/?key=${KEY}", "shape": {"time": "t", "value": "v"}, "unit": "/kWh", "usual": "0.3 /kWh"}
    site_file = write_home(tmp_path, {"grid": grid(feed)})

    def is_priced():
        decision = daemon.status().decision
        return decision and decision.situation.moments["grid"].values["buy_per_kwh"] == pytest.approx(0.77)

    for _ in range(2):
        with closing(Database(tmp_path / "state", "test")) as database:
            daemon = Daemon(first := load_site(site_file), broker.address, database=database)
            async with Tap(broker) as tap, running(daemon.run()):
                with tap.metering(HOME):
                    await until(is_priced)
                    daemon.reload(lambda: load_site(site_file))
                    await until(lambda: daemon.cycle.site is not first and is_priced())  # noqa: B023
    assert asked == ["/?key=hunter2"]
    assert b"hunter2" not in database.path.read_bytes()
