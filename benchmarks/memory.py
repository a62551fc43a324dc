"""The daemon's memory: the summed proportional set size of its processes, controlling a home over MQTT."""

import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.setting import finish, report
from plant_sim.embedded_broker import LOOPBACK, free_port
from tests.processes import GRIDHELM, BrokerProcess, metric

# Five days of quarter hours, which takes the forecasts past their first full fit.
_PLANS = 470


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        broker, port = BrokerProcess(Path(folder)), free_port()
        broker.start()
        common = ["home", "--broker", broker.url, "--set", "control.period=15 min"]
        daemon = subprocess.Popen([GRIDHELM, "run", *common, "--clock", "plant", "--http", f"{LOOPBACK}:{port}"])
        try:
            subprocess.run([GRIDHELM, "plant", *common, "--speed", "max"], check=True, stdout=subprocess.DEVNULL)
            assert metric(port, "gridhelm_plan_duration_seconds_count") >= _PLANS
            # Measured once the plant has gone, since it would share, and so shrink, the daemon's libraries.
            time.sleep(1)
            parent = psutil.Process(daemon.pid)
            sizes_mb = [process.memory_full_info().pss / 1e6 for process in (parent, *parent.children())]
        finally:
            daemon.terminate()
            daemon.wait()
            broker.kill()
    print(f"control loop: {sizes_mb[0]:.0f} MB; solver: {sum(sizes_mb[1:]):.0f} MB")
    finish(report("daemon", sum(sizes_mb), 250, " MB"))


if __name__ == "__main__":
    main()
