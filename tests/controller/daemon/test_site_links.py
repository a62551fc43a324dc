import asyncio
import json
import shutil
import socket
import subprocess
import sys
from contextlib import closing

import jsonschema
import pytest
import typer
import yaml

from controller.cli.check import check
from controller.cli.release import release
from controller.daemon.service import Daemon
from controller.daemon.state.database import Database
from controller.errors import InputError
from controller.loading import load_site
from controller.protocols.kinds import LINK_KINDS
from controller.protocols.notes import Notes
from controller.realtime.address import Address
from controller.realtime.clocks import PlantClock
from controller.schema import site_schema
from controller.site.connections.protocols import PROTOCOLS
from tests.controller.protocols import toy
from tests.live import Tap, running, write_home
from tests.processes import until
from tests.sites import battery, grid, near

CELL = {"box": "cell", "reads": ["power_kw", "level_pct"], "commanded": True}
METER = {"box": "meter", "reads": ["power_kw"]}


@pytest.fixture
def boxes(monkeypatch):
    """The two lines that a protocol adds, and equipment at which the house takes 1.5 kW."""
    monkeypatch.setitem(PROTOCOLS, "toy", toy.TOY)
    monkeypatch.setitem(LINK_KINDS, "toy", f"{toy.__name__}:ToyLink")
    boxes = {"cell": FollowingBox({"power_kw": 0.0, "level_pct": 60.0}), "meter": toy.Box({"power_kw": 1.5})}
    monkeypatch.setattr(toy, "BOXES", boxes)
    return boxes


class FollowingBox(toy.Box):
    def set(self, setting):
        super().set(setting)
        self.values["power_kw"] = 0.0 if isinstance(setting, str) else setting


def toy_home(folder, cell=None, **others):
    cell = battery(None) | {"toy": CELL, "command": {"allow_no_timeout": True}} | (cell or {})
    return write_home(folder, {"cell": cell, "house": {"type": "load", "toy": METER}, **others})


async def test_a_new_protocol_controls_a_site_with_no_broker_and_releases_it_on_a_stop(tmp_path, boxes):
    daemon = Daemon(load_site(toy_home(tmp_path)), None)
    async with running(daemon.run()):
        await until(lambda: boxes["cell"].setting == near(-1.5))
        assert daemon.status().connected
        assert not daemon.status().trouble
    assert boxes["cell"].setting == "eco"


async def test_a_broker_that_carries_only_reports_is_not_vital(tmp_path, boxes):
    boxes["sun"] = toy.Box({"power_kw": 0.0})
    roof = {"type": "renewable", "max_power": "5 kW", "curtailable": False, "toy": METER | {"box": "sun"}}
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        daemon = Daemon(load_site(toy_home(tmp_path, roof=roof)), Address(*refusing.getsockname()))
        async with running(daemon.run()):
            await until(lambda: boxes["cell"].setting == near(-1.5))
            status = daemon.status()
    assert ([fault.kind for fault in status.faults], status.connected, status.trouble) == (["broker"], True, "")


async def test_a_load_is_derived_from_the_readings_of_two_links(tmp_path, boxes, broker):
    meter = grid() | {"readings": {"power": {"topic": "meter", "unit": "W", "positive": "import"}}}
    boxes["cell"].values["power_kw"] = -0.5
    daemon = Daemon(load_site(toy_home(tmp_path, house={"type": "load"}, grid=meter)), broker.address, shadow=True)
    async with Tap(broker) as tap, running(daemon.run()):
        # The battery's level is the toy's to give, whatever comes on gridhelm's own topic.
        with tap.metering({"/meter": 700, "cell/level_pct": 5}):
            await tap.json("/gridhelm-shadow/test/cell/proposal", lambda said: said["power_kw"] == near(-1.2))
            assert daemon.status().inputs.fresh["cell"]["level_pct"] == 60
    assert boxes["cell"].writes == []


async def test_a_device_is_read_by_one_link_and_commanded_by_another(tmp_path, boxes, broker):
    site_file = toy_home(tmp_path, {"toy": {"box": "cell", "commanded": True}})
    async with Tap(broker) as tap, running(Daemon(load_site(site_file), broker.address).run()):
        with tap.metering({"cell/level_pct": 60}):
            await until(lambda: boxes["cell"].setting == near(-1.5))
            await tap.settle()
    assert tap.on("cell/set") == []


async def test_links_keep_pace_with_a_plant_in_lock_step(tmp_path, boxes):
    clock = PlantClock()
    async with running(Daemon(load_site(toy_home(tmp_path)), None, clock=clock).run()):
        for step, house_kw in enumerate([1.5, 0.25, 0.75]):
            boxes["meter"].values["power_kw"] = house_kw
            await clock.step(900_000 * step, 900_000)
            assert boxes["cell"].setting == near(-house_kw)


async def test_in_lock_step_a_good_reading_stands_in_for_an_absurd_one_for_one_step(tmp_path, boxes):
    clock, settings = PlantClock(), []
    async with running(Daemon(load_site(toy_home(tmp_path)), None, clock=clock).run()):
        for step, house_kw in enumerate([1.5, 6553.5, 6553.5]):
            boxes["meter"].values["power_kw"] = house_kw
            await clock.step(900_000 * step, 900_000)
            settings.append(boxes["cell"].setting)
    assert settings == [near(-1.5), near(-1.5), "eco"]


@pytest.mark.parametrize("by", ["the next start", "a start under another name", "gridhelm release"])
async def test_the_owners_setting_is_put_back_after_a_crash(tmp_path, boxes, by):
    site_file, state, crashed = toy_home(tmp_path), tmp_path / "state", tmp_path / "crashed"
    with closing(Database(state, "test")) as database:
        async with running(Daemon(load_site(site_file), None, database=database).run()):
            await until(lambda: boxes["cell"].setting == near(-1.5))
            await until((state / "decisions").exists)
            shutil.copytree(state, crashed)
    boxes["cell"].setting, boxes["meter"].reachable = -1.5, False
    if by == "a start under another name":
        site_file.write_text(site_file.read_text().replace("  cell:\n", "  tower:\n"))
    if by == "gridhelm release":
        await asyncio.to_thread(release, site_file, "off", state=crashed)
    else:
        with closing(Database(crashed, "test")) as database:
            daemon = Daemon(load_site(site_file), None, database=database)
            async with running(daemon.run()):
                await until(lambda: boxes["cell"].setting == "eco")
                await until(lambda: any("Plug it in" in fault.message for fault in daemon.status().faults))
    assert boxes["cell"].setting == "eco"
    assert Notes(crashed / "link-toy.json").all() == {}


async def test_a_reload_keeps_a_link_unless_its_devices_change(tmp_path, boxes):
    daemon, boxes["other"] = Daemon(load_site(toy_home(tmp_path)), None), FollowingBox(dict(boxes["cell"].values))
    async with running(daemon.run()):
        await until(lambda: boxes["cell"].setting == near(-1.5))
        dearer = load_site(toy_home(tmp_path, grid=grid(0.9)))
        daemon.reload(lambda: dearer)
        await until(lambda: daemon.status().site is dearer and daemon.status().decision)
        assert "eco" not in boxes["cell"].writes
        daemon.reload(lambda: load_site(toy_home(tmp_path, {"toy": CELL | {"box": "other"}})))
        await until(lambda: boxes["other"].setting == near(-1.5))
        assert boxes["cell"].setting == "eco"


async def test_a_link_that_fails_is_a_fault_and_stops_nothing_else(tmp_path, boxes, broker):
    del boxes["meter"]
    daemon = Daemon(load_site(toy_home(tmp_path)), broker.address)
    async with Tap(broker) as tap, running(daemon.run()):
        await until(lambda: daemon.status().trouble == "the toy link failed: see the log")
        await tap.json("report/summary", lambda said: "the toy link failed: see the log" in said["faults"])


def test_check_reads_every_link_and_writes_nothing(tmp_path, boxes, capsys):
    boxes["meter"].values["power_kw"] = 1e12
    with pytest.raises(typer.Exit):
        check(toy_home(tmp_path), wait="0.2 s", as_json=True)
    inputs = {(one["device"], one["reading"]): one for one in json.loads(capsys.readouterr().out)["inputs"]}
    assert inputs["cell", "level_pct"]["value"] == 60
    assert "not possible" in inputs["house", "power_kw"]["trouble"]
    assert boxes["cell"].writes == []


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ({"command": {"max_per_day": 9}}, "cell.command: this equipment has no timeout"),
        ({"readings": {"level": {"topic": "soc"}}}, "cell.toy: level is also read by `readings`"),
        ({"command": {"topic": "a", "as": "mode"}}, "cell.toy: it is also commanded by `command`"),
        ({"readings": {"alarm": {"topic": "alarm"}}}, "--broker off: cell is on MQTT"),
        ({"toy": {"boks": "cell"}}, "cell.toy.boks: unknown key"),
    ],
)
def test_a_device_that_cannot_work_is_refused_with_its_place(tmp_path, boxes, cell, message):
    with pytest.raises(InputError, match=message):
        Daemon(load_site(toy_home(tmp_path, cell)), None)


def test_the_budget_and_the_schema_follow_the_protocol(tmp_path, boxes):
    site_file = toy_home(tmp_path)
    assert load_site(site_file).max_per_day("cell") == 5000
    assert load_site(site_file, ["devices.cell.command.max_per_day=9"]).max_per_day("cell") == 9
    written = yaml.safe_load(site_file.read_text())
    del written["devices"]["cell"]["initial"]
    jsonschema.validate(written, site_schema())
    written["devices"]["cell"]["toy"]["boks"] = "cell"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(written, site_schema())


def test_the_commands_load_no_protocols_library_until_a_site_needs_it():
    script = "import sys, controller.cli.run, controller.cli.check, controller.cli.release; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"aiomqtt", "paho", "pymodbus", "ocpp"}.isdisjoint(loaded)


async def test_a_note_that_cannot_be_written_says_so(tmp_path):
    (tmp_path / "file").touch()
    notes = Notes(tmp_path / "file" / "notes.json")
    assert not await notes.put("cell", "eco")
    assert not await notes.put("cell", "eco")
    assert notes.trouble.startswith("cannot write")
