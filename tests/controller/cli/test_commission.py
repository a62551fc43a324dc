import asyncio
import json
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from controller.cli.commission import commission
from controller.daemon.state.database import Database
from controller.errors import InputError
from tests.controller.protocols.modbus.bench import Equipment
from tests.live import Tap, write_home
from tests.processes import until
from tests.sites import battery, grid, near

COMMISSION = "-c", "import typer; from controller.cli.commission import commission; typer.run(commission)"
GRID, POWER, LEVEL, MODE, SETPOINT = 36025, 35182, 37007, 47511, 47512


class GoodWe(Equipment):
    """At a house that takes 600 W."""

    def __init__(self):
        super().__init__({MODE: 1, SETPOINT: 0, LEVEL: 50}, units=[247])
        self.stuck = False

    def _answer(self, request):
        mode, setpoint = self.registers[MODE], self.registers[SETPOINT]
        giving_w = 600 if self.stuck else {1: 600, 2: 0, 11: -setpoint, 3: setpoint}[mode]
        for address, watts in ((POWER, giving_w), (GRID, giving_w - 600)):
            self.registers[address], self.registers[address + 1] = divmod(watts % 2**32, 2**16)
        return super()._answer(request)


def goodwe_home(folder, line):
    preset = {"system": "goodwe", "every": "50 ms", **line}
    cell = battery(None, preset=preset, command={"allow_no_timeout": True})
    return write_home(folder, {"cell": None, "SN12345678": cell, "grid": grid(preset=preset)})


def start(spawn, *arguments):
    return spawn(*COMMISSION, *arguments, program=sys.executable, stderr=subprocess.PIPE)


async def test_a_battery_on_modbus_passes_and_its_report_names_nothing_of_the_site(tmp_path, spawn):
    unit = GoodWe()
    async with unit.serving() as line:
        process = start(spawn, goodwe_home(tmp_path, line), "--report", tmp_path / "report.json")
        shown, said = await asyncio.to_thread(process.communicate, timeout=120)
    assert (process.returncode, shown.splitlines()[-1]) == (0, "Passed. The battery is released."), said
    text = (tmp_path / "report.json").read_text()
    report = json.loads(text)
    assert [step["measured_kw"] for step in report["steps"]] == near([0, 1, -1, -0.6])
    assert (report["system"], report["link"], report["advice"]) == ("goodwe", "modbus", [])
    assert not [word for word in ("SN12345678", line["host"], str(line["port"])) if word in text]
    assert unit.registers[MODE] == 1


async def test_ctrl_c_releases_the_battery_however_often_it_is_pressed(tmp_path, spawn):
    unit = GoodWe()
    unit.stuck = True
    async with unit.serving() as line:
        process = start(spawn, goodwe_home(tmp_path, line), "--json")
        await until(lambda: unit.registers[MODE] == 2)
        while unit.registers[MODE] == 2 and process.poll() is None:
            process.send_signal(signal.SIGINT)
            await asyncio.sleep(0.002)
        await asyncio.to_thread(process.communicate, timeout=120)
    assert process.returncode != 0
    assert unit.registers[MODE] == 1


async def test_a_refused_command_ends_the_exercise_with_the_links_remedy(tmp_path, spawn):
    unit = GoodWe()
    unit.read_only = {MODE}
    async with unit.serving() as line:
        process = start(spawn, goodwe_home(tmp_path, line), "--json")
        shown, said = await asyncio.to_thread(process.communicate, timeout=120)
    assert process.returncode == 1
    assert [step["verdict"] for step in json.loads(shown)["steps"]] == ["failed", "skipped", "skipped", "unproven"]
    assert "refused the write to mode" in said


async def test_a_battery_on_mqtt_is_exercised_too(tmp_path, broker, spawn):
    readings = {"cell/level_pct": 50, "cell/power_kw": -0.6, "grid/power_kw": 0.0}
    async with Tap(broker) as tap:
        with tap.metering(readings):
            process = start(spawn, write_home(tmp_path), "--broker", broker.url, "--json")
            for power_kw in (0.0, 1.0, -1.0, None):
                await tap.command(power_kw)
                power_kw = -0.6 if power_kw is None else power_kw
                readings |= {"cell/power_kw": power_kw, "grid/power_kw": -0.6 - power_kw}
            shown, said = await asyncio.to_thread(process.communicate, timeout=120)
    assert [step["verdict"] for step in json.loads(shown)["steps"]] == ["followed"] * 4, said


def test_it_does_not_begin_beside_a_daemon(tmp_path):
    with closing(Database(tmp_path / "state", "test")), pytest.raises(InputError, match="Stop it first"):
        commission(goodwe_home(tmp_path, {"serial": "/dev/no-such-port"}), state=tmp_path / "state")
