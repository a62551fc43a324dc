"""The JSON routes and their guards, as a program meets them."""

import contextlib
import json

import aiohttp
import pytest

from controller.api import load_site
from controller.daemon.service import Daemon
from controller.daemon.web.server import serving
from controller.realtime.address import Address
from tests.live import HOME, Tap, running, write_home
from tests.processes import LOOPBACK, until

PASSWORD = "sésame 42"
RIGHT = {"Authorization": f"Bearer {PASSWORD}"}
CHARGE = {"action": "charge", "power_kw": 2, "for_s": 600}


@contextlib.asynccontextmanager
async def home(folder, broker):
    daemon = Daemon(load_site(write_home(folder)), broker.address)
    async with Tap(broker) as tap, running(daemon.run()), aiohttp.ClientSession() as session:
        with (
            serving(Address(LOOPBACK, 0), daemon.tally, daemon.status, daemon.overrides.submit) as at,
            tap.metering(HOME),
        ):

            async def ask(path, headers=None, body=None):
                data = body if body is None or isinstance(body, bytes) else json.dumps(body)
                method = "GET" if body is None else "POST"
                async with session.request(method, f"http://{at}{path}", headers=headers, data=data) as answer:
                    is_json = answer.content_type == "application/json"
                    return answer.status, await (answer.json() if is_json else answer.text())

            await tap.command(-1.5)
            yield ask, tap, daemon


@pytest.fixture
def password(monkeypatch):
    monkeypatch.setenv("GRIDHELM_WEB_PASSWORD", PASSWORD)
    monkeypatch.setenv("GRIDHELM_WEB_HOSTS", "energy.example.org, other.example.org:8443")


async def test_without_a_password_it_only_tells(tmp_path, broker):
    async with home(tmp_path, broker) as (ask, tap, daemon):
        for headers in ({}, {"Authorization": "Bearer "}, RIGHT):
            assert (await ask("/api/override/cell", headers, CHARGE))[0] == 403
            assert (await ask("/api/login", headers, {}))[0] == 403
        assert not daemon.cycle.overrides.in_force
        assert "<form" not in (await ask("/"))[1]

        _, summary = await ask("/api/summary")
        assert summary.keys() == (await tap.json("report/summary")).keys()
        assert (summary["devices"]["cell"]["setpoint_kw"], summary["devices"]["cell"]["level_pct"]) == (-1.5, 60)
        assert await ask("/api/plan") == (200, None)
        assert (await ask("/api/history"))[1]["devices"].keys() == {"house", "cell", "grid"}
        assert (await ask("/api/savings.csv?by=month"))[1].startswith("month,cost,rule_cost,saving,hours\r\n2")
        for path, status in (
            ("moment?at=noon", 422),
            ("moment?at=2001-01-01", 404),
            ("savings.csv?by=x", 422),
            ("", 404),
        ):
            assert (await ask(f"/api/{path}"))[0] == status


@pytest.mark.usefixtures("password")
async def test_the_password_sets_and_clears_an_override_and_a_refusal_says_why(tmp_path, broker, caplog):
    async with home(tmp_path, broker) as (ask, tap, daemon):
        status, said = await ask("/api/override/cell", RIGHT, CHARGE)
        assert (status, said["done"][:23]) == (200, "charge at 2.00 kW until")
        await tap.command(2)
        for device, body, problem in (
            ("cell", CHARGE | {"power_kw": 9}, "power_kw: expected a number from 0 to 5"),
            ("cel", CHARGE, "there is no device 'cel'"),
            ("cell", b"charge", "expected a JSON object"),
            ("cell", b" " * 20_000, "at most 4,096 bytes"),
        ):
            status, said = await ask(f"/api/override/{device}", RIGHT, body)
            assert (status, problem in said["problem"]) == (422, True)
        assert await ask("/api/override", RIGHT, {"action": "clear"}) == (200, {"done": "cleared"})
        await until(lambda: not daemon.cycle.overrides.in_force)
        assert (await ask("/api/override/cell", RIGHT))[0] == 405
        assert PASSWORD not in caplog.text + (await ask("/"))[1]


@pytest.mark.usefixtures("password")
async def test_strangers_change_nothing(tmp_path, broker):
    async with home(tmp_path, broker) as (ask, _, daemon):
        for headers, status in (
            ({}, 401),
            ({"Authorization": f"Basic {PASSWORD}"}, 401),
            ({"Authorization": "Bearer 99999999999.0"}, 401),
            (RIGHT | {"Origin": "http://stranger.example"}, 403),
            (RIGHT | {"Origin": f"http://{LOOPBACK}:1"}, 403),
            (RIGHT | {"Origin": "null"}, 403),
            (RIGHT | {"Sec-Fetch-Site": "same-site"}, 403),
            (RIGHT | {"Host": "stranger.example", "Origin": "http://stranger.example"}, 403),
        ):
            assert (await ask("/api/override/cell", headers, CHARGE))[0] == status, headers
        assert not daemon.cycle.overrides.in_force
        rebound = {"Host": "stranger.example"}
        assert [(await ask(path, rebound))[0] for path in ("/api/history", "/", "/healthz", "/metrics")] == [
            403,
            200,
            200,
            200,
        ]
        for headers in (
            {"Host": "pi.local:9750", "Origin": "http://pi.local:9750"},
            {"Host": "other.example.org"},
            {"Origin": "https://energy.example.org"},
            {"Origin": "http://homeassistant:8123", "X-Forwarded-Host": "homeassistant:8123"},
        ):
            assert (await ask("/api/override/cell", RIGHT | headers, CHARGE))[0] == 200, headers


@pytest.mark.usefixtures("password")
async def test_guessing_is_held_back_but_not_a_page_that_is_logged_in(tmp_path, broker):
    async with home(tmp_path, broker) as (ask, _, _):
        session = {"Authorization": f"Bearer {(await ask('/api/login', RIGHT, {}))[1]['token']}"}
        # A session cannot prolong itself.
        guesses = [session, *({"Authorization": f"Bearer {guess}"} for guess in range(9))]
        assert [(await ask("/api/login", guess, {}))[0] for guess in guesses] == [401] * 10
        assert (await ask("/api/override/cell", RIGHT, CHARGE))[0] == 429
        assert (await ask("/api/override/cell", session, CHARGE))[0] == 200
