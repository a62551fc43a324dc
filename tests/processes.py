"""Real processes for tests: a broker, and the `gridhelm` command. Everything stays on loopback."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.realtime.address import Address
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port

GRIDHELM = str(Path(sys.executable).parent / "gridhelm")
_EMBEDDED = """
import asyncio, sys
from plant_sim.dialects.embedded_broker import embedded_broker
async def serve():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(serve())
"""


def gridhelm(*arguments):
    return subprocess.run([GRIDHELM, *map(str, arguments)], capture_output=True, text=True, timeout=600)


def _which(name):
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")


def tool(name):
    """The path of one of Debian's programs. Without it the test is skipped, or in CI fails."""
    if not (path := _which(name)):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
    return path


class BrokerProcess:
    """Mosquitto, or the embedded broker where that is not installed."""

    def __init__(self, folder, settings="allow_anonymous true"):
        """Other `settings` need Mosquitto."""
        self.address = Address(LOOPBACK, free_port())
        self.url = f"mqtt://{self.address}"
        mosquitto = _which("mosquitto") if settings == "allow_anonymous true" else tool("mosquitto")
        if mosquitto:
            config = folder / "mosquitto.conf"
            # Started as root, it would change to a user who cannot read the test's files.
            user = "user root\n" * (os.geteuid() == 0)
            config.write_text(f"{user}listener {self.address.port} {LOOPBACK}\nset_tcp_nodelay true\n{settings}\n")
            self._command = [mosquitto, "-c", str(config)]
        elif os.environ.get("CI") == "true":
            pytest.fail("CI must test against Mosquitto")
        else:
            self._command = [sys.executable, "-c", _EMBEDDED, str(self.address.port)]

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        while self._process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex((self.address.host, self.address.port)) == 0:
                    return
            time.sleep(0.02)
        pytest.fail("the broker did not start")

    def send_signal(self, number):
        self._process.send_signal(number)

    def kill(self):
        self._process.kill()
        self._process.wait()


def fetch(port, path):
    """The status and body, or (0, "") if nothing listens yet."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://{LOOPBACK}:{port}{path}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def metric(port, name, **labels):
    """The sum of the samples that have these labels."""
    samples = (
        sample for family in text_string_to_metric_families(fetch(port, "/metrics")[1]) for sample in family.samples
    )
    return sum(sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items())


async def until(condition, seconds=90):
    async with asyncio.timeout(seconds):
        while not condition():  # noqa: ASYNC110 - the conditions are in other processes
            await asyncio.sleep(0.05)
