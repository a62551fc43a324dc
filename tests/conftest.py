import subprocess

import pytest
from hypothesis import settings

import controller.cli  # noqa: F401 - limits BLAS threads before NumPy loads, as the command does
from tests.processes import GRIDHELM, BrokerProcess

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def broker(tmp_path):
    process = BrokerProcess(tmp_path)
    process.start()
    yield process
    process.kill()


@pytest.fixture
def spawn():
    """Starts `gridhelm` in the background, and ends it with the test."""
    started = []

    def start(*arguments):
        started.append(subprocess.Popen([GRIDHELM, *map(str, arguments)], stdout=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()
