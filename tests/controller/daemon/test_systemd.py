import asyncio
import json
import logging
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from controller.api import load_site
from controller.daemon.host.logs import LineFormatter, RepeatFilter
from controller.daemon.service import Daemon
from tests.live import HOME, Tap, running, start_daemon, write_home
from tests.processes import GRIDHELM, tool, until

UNITS = sorted((Path(__file__).parents[3] / "systemd").glob("*.service"))


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_the_unit_is_valid_and_hardened(tmp_path, unit):
    def analyse(text, *arguments):
        (instance := tmp_path / unit.name.replace("@", "@home")).write_text(text)
        return subprocess.run([tool("systemd-analyze"), *arguments, instance], capture_output=True, text=True)

    text = unit.read_text().replace("/opt/gridhelm/bin/gridhelm", GRIDHELM)
    verdict = analyse(text, "verify", "--recursive-errors=no")
    assert (verdict.returncode, verdict.stderr) == (0, "")
    assert analyse(text.replace("Restart=", "Restrat="), "verify", "--recursive-errors=no").returncode
    exposure = re.search(r"exposure level for .*: ([\d.]+)", analyse(text, "security", "--offline=true").stdout)
    assert float(exposure[1]) <= 2.0


@pytest.fixture
def notices(monkeypatch):
    """Gives what has come on systemd's socket since it was last asked."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        if sys.platform != "linux":
            pytest.skip("systemd runs only on Linux")
        listener.bind("")
        listener.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + listener.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "400000")

        def drain():
            said = []
            while True:
                try:
                    said.append(listener.recv(4096).decode())
                except BlockingIOError:
                    return said

        yield drain


async def test_it_is_ready_and_fed_even_without_a_broker_and_says_when_it_stops(tmp_path, broker, spawn, notices):
    broker.kill()
    daemon, _ = start_daemon(spawn, broker, write_home(tmp_path), "--json")
    said = []
    await until(lambda: said.extend(notices()) or said.count("WATCHDOG=1") >= 3)
    assert said[0] == "READY=1"
    assert "STATUS=Every device is under its own control" in said
    daemon.terminate()
    await until(lambda: "STOPPING=1" in notices())
    assert json.loads(await asyncio.to_thread(daemon.stdout.read))["fallback_periods"] >= 1


@pytest.mark.parametrize("fault", ["hangs", "raises"])
async def test_the_watchdog_goes_unfed_while_the_cycle_is_stuck(tmp_path, broker, notices, monkeypatch, fault):
    daemon, struck, freed = Daemon(load_site(write_home(tmp_path)), broker.address), asyncio.Event(), asyncio.Event()

    async def follow_up():
        struck.set()
        if fault == "raises" and not freed.is_set():
            raise ZeroDivisionError
        await freed.wait()

    async with Tap(broker) as tap, running(daemon.run()):
        with tap.metering(HOME):
            await tap.command(-1.5)
            await until(lambda: "WATCHDOG=1" in notices())
            monkeypatch.setattr(daemon.runtime, "record", follow_up)
            await struck.wait()
            notices()
            await asyncio.sleep(0.6)
            assert daemon.status().connected
            assert "WATCHDOG=1" not in notices()
            if fault == "raises":
                assert (await tap.command(None))["reason"] == "the cycle failed: see the log"
            freed.set()
            await until(lambda: "WATCHDOG=1" in notices())


def test_a_line_has_its_priority_stays_one_line_and_is_not_repeated_for_ever():
    unrepeated, lines = RepeatFilter(), []
    for at_s in (*range(100), 3600):
        record = logging.makeLogRecord({"msg": "a\n<0>b", "levelno": logging.WARNING, "created": at_s})
        if unrepeated.filter(record):
            lines.append(LineFormatter(journal=True).format(record))
    remarks = "", "", " (not logged again for up to an hour)", " (and 97 times unlogged)"
    assert lines == [f"<4>a\\n<0>b{remark}" for remark in remarks]
