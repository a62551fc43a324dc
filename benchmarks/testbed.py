"""The daemon as a process beside a Mosquitto of its own, on loopback."""

import contextlib
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import psutil

from controller.daemon.state.database import Database
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from tests.processes import GRIDHELM, BrokerProcess, metric, tool


class Testbed:
    def __init__(self, folder: Path, *arguments: str) -> None:
        """`arguments` follow `gridhelm run`."""
        tool("mosquitto")
        self.broker, self.port, self.state = BrokerProcess(folder), free_port(), folder / "state"
        self.log: list[str] = []
        places = ["--broker", self.broker.url, "--http", f"{LOOPBACK}:{self.port}", "--state", str(self.state)]
        self._command = [GRIDHELM, "run", *arguments, *places]

    def __enter__(self) -> "Testbed":
        self.broker.start()
        self.start_daemon()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill_daemon()
        self.broker.kill()

    def start_daemon(self) -> None:
        self.daemon = daemon = psutil.Popen(self._command, stderr=subprocess.PIPE, text=True)

        def read_log() -> None:
            with daemon.stderr:
                self.log.extend(daemon.stderr)

        threading.Thread(target=read_log, daemon=True).start()

    def kill_daemon(self) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            self.daemon.kill()
        self.daemon.wait()

    def sizes_mb(self, measure: str = "pss") -> list[float]:
        """The control loop's size, and then the solver's if it has one."""
        processes = self.daemon, *self.daemon.children()
        return [getattr(process.memory_full_info(), measure) / 1e6 for process in processes]

    def metric(self, name: str, **labels: str) -> float:
        return metric(self.port, f"gridhelm_{name}", **labels)


@contextlib.contextmanager
def recovered(state: Path, site_name: str = "home") -> Iterator[Database]:
    """What a start would find. From a copy, so that the daemon has to recover the real files itself."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(state, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("decisions", "damaged-*"))
        with contextlib.closing(Database(Path(folder), site_name)) as database:
            yield database
