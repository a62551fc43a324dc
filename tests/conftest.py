import os
import subprocess

import pytest
from hypothesis import settings

import controller.cli  # noqa: F401 - limits BLAS threads before NumPy loads, as the command does
from tests.processes import GRIDHELM, BrokerProcess

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_environment(tmp_path, monkeypatch):
    """No test sees the user's broker, credentials or state, or the systemd that may have started it."""
    of_systemd = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "STATE_DIRECTORY", "CREDENTIALS_DIRECTORY")
    for name in os.environ:
        if name.startswith("GRIDHELM_") or name in of_systemd:
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "xdg-state"))


@pytest.fixture
def broker(tmp_path):
    process = BrokerProcess(tmp_path)
    process.start()
    yield process
    process.kill()


@pytest.fixture
def spawn():
    """Starts `gridhelm`, or another program, in the background, and ends it with the test."""
    started = []

    def start(*arguments, program=GRIDHELM, **options):
        started.append(subprocess.Popen([program, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()
