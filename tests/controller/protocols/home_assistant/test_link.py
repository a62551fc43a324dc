"""The daemon and the commands against a simulated Home Assistant. `make home-assistant` tries a real one."""

import asyncio
import contextlib
import json
import logging

import pytest
import typer
import yaml
from aiohttp import web

from controller.cli.check import check
from controller.cli.release import release
from controller.daemon.service import Daemon
from controller.errors import InputError
from controller.loading import load_site
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from plant_sim.dialects.web.hub import Hub
from tests.live import running
from tests.processes import until
from tests.sites import battery, grid, settings
from tests.web_servers import answering, serving

TOKEN = "hush-hush"
POWER, MODE = "number.power", "select.mode"
COMMAND = {
    "unit": "W",
    "behaviours": {
        "charge": [POWER, {"entity": MODE, "value": "Charge"}],
        "discharge": [POWER, {"entity": MODE, "value": "Discharge"}],
        "idle": {"entity": MODE, "value": "Stop"},
    },
    "release": {"entity": MODE, "value": "Auto"},
    "allow_no_timeout": True,
}


class Home(Hub):
    """A house that takes 1.5 kW, which `rule` has the battery give."""

    def __init__(self):
        super().__init__(TOKEN)
        self.calls = []
        self.on_call = lambda action, entity, data: self.calls.append((entity, *data.values()))
        self.set("sensor.house", "1500", unit_of_measurement="W")
        self.set("sensor.level", "60", unit_of_measurement="%")
        self.set(POWER, "0.0", min=0, max=5000, step=1, unit_of_measurement="W")
        self.set(MODE, "Auto", options=["Auto", "Stop", "Charge", "Discharge"])

    @property
    def doing(self):
        mode = self.states[MODE].state
        return f"{mode} {self.states[POWER].state}" if mode.endswith("harge") else mode


@pytest.fixture
def home():
    return Home()


def write_site(folder, port, token=TOKEN, max_age="60 s", **command):
    (folder / "token").write_text(f"{token}\n")
    written = settings(
        1,
        top={"home_assistant": {"url": f"http://{LOOPBACK}:{port}/", "token": "${file:token}"}},
        control={"policy": "rule", "max_reading_age": max_age},
        house={"type": "load", "home_assistant": {"readings": {"power": "sensor.house"}}},
        cell=battery(None) | {"home_assistant": {"readings": {"level": "sensor.level"}, "command": COMMAND | command}},
        grid=grid(),
    )
    (folder / "site.yaml").write_text(yaml.safe_dump(written))
    return folder / "site.yaml"


@contextlib.asynccontextmanager
async def controlling(folder, port, shadow=False, **keys):
    daemon = Daemon(load_site(write_site(folder, port, **keys)), None, shadow=shadow)
    async with running(daemon.run()):
        yield daemon


def faults(daemon):
    return " | ".join(fault.message for fault in daemon.status().faults)


async def checked(site_file, capsys):
    with contextlib.suppress(typer.Exit):
        await asyncio.to_thread(check, site_file, wait="1 s", as_json=True)
    return json.loads(capsys.readouterr().out)


async def test_a_battery_follows_the_house_and_is_released_on_a_stop(tmp_path, home, caplog):
    caplog.set_level(logging.DEBUG)
    async with serving(home.application()) as port, controlling(tmp_path, port) as daemon:
        await until(lambda: home.doing == "Discharge 1500.0")
        home.set("sensor.house", "2.25", unit_of_measurement="kW")
        await until(lambda: home.doing == "Discharge 2250.0")
        assert daemon.status().connected
        assert not faults(daemon)
    assert home.doing == "Auto"
    assert TOKEN not in caplog.text


async def test_a_steady_sensor_is_fresh_for_as_long_as_it_and_the_connection_are_alive(tmp_path, home):
    async with contextlib.AsyncExitStack() as server:
        port = await server.enter_async_context(serving(home.application()))
        async with controlling(tmp_path, port, max_age="0.5 s") as daemon:
            await until(lambda: home.doing == "Discharge 1500.0")
            await asyncio.sleep(1.0)
            await until(lambda: daemon.status().inputs.fresh.get("cell") == {"level_pct": 60})
            home.set("sensor.level", "unavailable")
            await until(lambda: home.doing == "Auto")
            assert "sensor.level is unavailable" in daemon.status().inputs.statuses["cell", "level_pct"].trouble
            await server.aclose()
            await until(lambda: not daemon.status().inputs.fresh)


async def test_control_goes_on_after_home_assistant_restarts_with_its_entities_coming_late(tmp_path, home):
    port, restarted = free_port(), Home()
    restarted.remove(POWER)
    async with controlling(tmp_path, port) as daemon:
        async with serving(home.application(), port):
            await until(lambda: home.doing == "Discharge 1500.0")
        await until(lambda: f"Home Assistant at {LOOPBACK}:{port}" in faults(daemon))
        assert not daemon.status().connected
        async with serving(restarted.application(), port):
            await until(lambda: "has no entity number.power" in faults(daemon))
            restarted.set(POWER, "0.0", min=0, max=5000)
            await until(lambda: restarted.doing == "Discharge 1500.0" and not faults(daemon))


async def test_a_refused_call_is_reported_and_leaves_the_battery_released(tmp_path, home):
    home.set(POWER, "0.0", max=2000)
    async with serving(home.application()) as port, controlling(tmp_path, port) as daemon:
        await until(lambda: home.doing == "Discharge 1500.0")
        home.set("sensor.house", "3000")
        await until(lambda: home.doing == "Auto")
        assert "refused number.set_value for number.power" in faults(daemon)
        assert "outside valid range 0 - 2000. Try the call" in faults(daemon)


async def test_a_call_that_answers_success_and_does_nothing_is_noticed(tmp_path, home):
    home.apply_setting = lambda entity, state: entity == POWER or home.set(entity, state)
    keys = {"read_back_within": "0.3 s", "max_age": "3 s"}
    async with serving(home.application()) as port, controlling(tmp_path, port, **keys) as daemon:
        await until(lambda: "number.power shows '0.0', and not '1500'" in faults(daemon) and home.doing == "Auto")


async def test_a_rejected_token_is_tried_once_and_a_new_one_is_taken_up(tmp_path, home):
    async with serving(home.application()) as port, controlling(tmp_path, port, token="stale-token") as daemon:
        await until(lambda: "rejected the token. Make a long-lived access token" in faults(daemon))
        assert "stale" not in daemon.status().faults[0].message
        await asyncio.sleep(1.5)
        assert (home.wrong_logins, home.calls) == (1, [])
        (tmp_path / "token").write_text(TOKEN)
        await until(lambda: home.doing == "Discharge 1500.0")


async def test_the_token_never_follows_a_redirection(tmp_path, home):
    async with serving(home.application()) as other:

        async def redirect(request):
            raise web.HTTPFound(f"http://{LOOPBACK}:{other}/api/websocket")

        async with serving(answering(redirect)) as port, controlling(tmp_path, port, token="other") as daemon:
            await until(lambda: "does not answer as Home Assistant does. Give `url`" in faults(daemon))
    assert home.wrong_logins == 0


@pytest.mark.parametrize(
    ("said", "problem"),
    [
        ("[]", "does not answer as Home Assistant does"),
        ('{"type": "event", "event": {"a": 5}}', "sent states in an unknown form"),
        (" " * 4_000_001, "over 4,000,000 bytes"),
    ],
    ids=["no object", "no states", "too long"],
)
async def test_a_garbled_message_ends_the_connection_with_a_reason(tmp_path, said, problem):
    async def garble(request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        for message in ('{"type": "auth_required"}', '{"type": "auth_ok"}', said):
            await socket.send_str(message)
            await socket.receive()
        return socket

    async with serving(answering(garble)) as port, controlling(tmp_path, port) as daemon:
        await until(lambda: problem in faults(daemon))


async def test_a_check_and_a_shadow_read_and_make_no_call(tmp_path, home, capsys):
    home.set(MODE, "Stop")
    async with serving(home.application()) as port:
        async with controlling(tmp_path, port, shadow=True) as daemon:
            await until(lambda: (cell := daemon.runtime.commands.get("cell")) and cell.power_kw == -1.5)
        report = await checked(write_site(tmp_path, port, release={"entity": MODE, "value": "Atuo"}), capsys)
    assert home.calls == []
    assert {entry["from"]: entry["value"] for entry in report["inputs"]} == {"sensor.house": 1.5, "sensor.level": 60}
    assert report["warnings"] == ["cell: select.mode has no option 'Atuo'. Did you mean 'Auto'?"]


async def test_the_release_command_hands_back_what_a_crash_left_or_says_why_not(tmp_path, home, capsys):
    home.set(MODE, "Charge")
    async with serving(home.application()) as port:
        await asyncio.to_thread(release, write_site(tmp_path, port), broker="off")
    assert (home.doing, capsys.readouterr().out) == ("Auto", "Released cell.\n")
    with pytest.raises(typer.Exit):
        await asyncio.to_thread(release, tmp_path / "site.yaml", broker="off")
    assert "cannot be reached: the connection failed (Connection refused). Check `url`" in capsys.readouterr().err


def test_equipment_with_no_timeout_needs_consent(tmp_path):
    with pytest.raises(InputError, match="allow_no_timeout"):
        Daemon(load_site(write_site(tmp_path, 1, allow_no_timeout=False)), None)
