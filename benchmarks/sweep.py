"""A sweep of 24 variants on a scheduler with two worker processes, against a serial run. It needs two idle cores."""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.setting import CASES, finish, report, require_cases
from tests.clusters import Cluster
from tests.processes import GRIDHELM

_VARIANTS = 24
_FLAGS = (
    *("--vary", "devices.battery.capacity=4kWh,6kWh,8kWh,10kWh,12kWh,15kWh"),
    *("--vary", "devices.battery.max_charge,devices.battery.max_discharge=2.5kW,5kW"),
    *("--vary", "devices.grid.buy.add=0.15/kWh,0.2/kWh"),
)


def sweep(
    folder: Path, end: str, *flags: str, meanwhile: Callable[[], None] = lambda: None
) -> tuple[float, list[dict]]:
    """The whole command's time, and its figures without the one that is a time."""
    resume = folder / f"{time.monotonic_ns()}.jsonl"
    command = [
        GRIDHELM,
        "sweep",
        "dynamic_home.yaml",
        *_FLAGS,
        "--set",
        f"window.to={end}",
        "--resume",
        resume,
        "--json",
    ]
    started_s = time.perf_counter()
    with subprocess.Popen([*command, *flags], cwd=CASES, stdout=subprocess.PIPE) as process:
        meanwhile()
        printed = process.communicate()[0]
    taken_s, variants = time.perf_counter() - started_s, json.loads(printed)["variants"]
    assert (process.returncode, len(variants)) == (0, _VARIANTS)
    return taken_s, [variant | {"plan_ms_median": None} for variant in variants]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("--to", default="2023-02-19", metavar="DATE", help="the end of the window, from 2023-02-01")
    end = parser.parse_args().to
    require_cases()
    with tempfile.TemporaryDirectory() as name:
        serial_s, serial = sweep(folder := Path(name), end, "--workers", "1")
        with Cluster(folder) as cluster:
            shared_s, shared = sweep(folder, end, "--scheduler", cluster.address)

            def kill_halfway() -> None:
                time.sleep(shared_s / 2)
                cluster.kill_a_busy_worker()

            lamed_s, lamed = sweep(folder, end, "--scheduler", cluster.address, meanwhile=kill_halfway)
    print(f"serial: {serial_s:.1f} s; two workers: {shared_s:.1f} s; with one killed: {lamed_s:.1f} s")
    print(f"two workers are {serial_s / shared_s:.2f} times as fast")
    differing = [sum(ours != theirs for ours, theirs in zip(found, serial, strict=True)) for found in (shared, lamed)]
    finish(
        report("variants that differ from the serial run", differing[0], 0),
        report("the same, with a worker killed", differing[1], 0),
        report("two workers' time / serial time", shared_s / serial_s, 1 / 1.6),
    )


if __name__ == "__main__":
    main()
