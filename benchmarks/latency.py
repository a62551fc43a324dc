"""From a reading to its command while a solve is running, and whether a flood costs any period."""

import asyncio
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import yaml

from benchmarks.rig import Rig
from benchmarks.setting import finish, report
from controller.daemon.broker import connect
from tests.processes import until
from tests.sites import battery, grid

_PREFIX = "gridhelm/bench"
_SAMPLES = 1000
_FLOOD_PER_S = 1000
_FLOOD_S = 30


def _write_site(folder: Path, **control: str) -> str:
    """At a flat price the battery covers the load, so that each reading has its own command."""
    devices = {"house": {"type": "load"}, "cell": battery(None, capacity="500 kWh"), "grid": grid()}
    (folder / "site.yaml").write_text(yaml.safe_dump({"name": "bench", "control": control, "devices": devices}))
    return str(folder / "site.yaml")


async def _latencies_ms(rig: Rig) -> list[float]:
    answers: asyncio.Queue[tuple[float, float | None]] = asyncio.Queue()

    def on_message(message) -> None:
        answers.put_nowait((time.perf_counter(), json.loads(message.payload)["power_kw"]))

    latencies_ms, asked_s, dice = [], 0.0, np.random.default_rng(0)
    async with connect(rig.broker.address, on_message=on_message) as client:
        await client.subscribe(f"{_PREFIX}/cell/set")
        await until(lambda: rig.metric("broker_connected"))
        await asyncio.sleep(0.5)
        for load_kw in 1 + np.arange(100 * _SAMPLES) % 300 / 100:
            if time.perf_counter() - asked_s > 1:
                # Each change of an override brings a new plan, which keeps the solver busy.
                asked_s = time.perf_counter()
                client.send(f"{_PREFIX}/override/cell", '{"action": "reserve", "level_pct": 5, "for_s": 60}')
            solving = any(solver.status() == psutil.STATUS_RUNNING for solver in rig.daemon.children())
            sent_s = time.perf_counter()
            client.send(f"{_PREFIX}/cell/level_pct", "80")
            client.send(f"{_PREFIX}/house/power_kw", f"{load_kw:.2f}")
            async with asyncio.timeout(10):
                while abs(((answer := await answers.get())[1] or 0.0) + load_kw) > 0.005:
                    pass
            latencies_ms += [1000 * (answer[0] - sent_s)] * solving
            if len(latencies_ms) == _SAMPLES:
                break
            await asyncio.sleep(dice.uniform(0.002, 0.02))
    return latencies_ms


async def _flood(rig: Rig) -> tuple[float, float, float]:
    """The rate reached, the periods in which the cycle did not run, and those that got no plan."""
    async with connect(rig.broker.address) as client:

        async def send_for(seconds: float, per_s: int) -> float:
            started_s, sent = time.perf_counter(), 0
            while (elapsed_s := time.perf_counter() - started_s) < seconds:
                while sent < elapsed_s * per_s:
                    client.send(f"{_PREFIX}/cell/level_pct", "80")
                    client.send(f"{_PREFIX}/house/power_kw", f"{1 + sent % 300 / 100:.2f}")
                    sent += 2
                await asyncio.sleep(0.001)
            return sent / seconds

        def counts() -> np.ndarray:
            plans = rig.metric("plan_duration_seconds_count") - rig.metric("plan_failures_total")
            return np.array([rig.metric("periods_missed_total"), plans])

        while counts()[1] < 3:
            await send_for(1, 10)
        before = counts()
        rate = await send_for(_FLOOD_S, _FLOOD_PER_S)
        missed, plans = counts() - before
    # The last period's plan may still be under way.
    return rate, missed, max(_FLOOD_S - 1 - plans, 0)


def main() -> None:
    with tempfile.TemporaryDirectory() as name, Rig(Path(name), _write_site(Path(name), solver="osqp")) as rig:
        latencies_ms = asyncio.run(_latencies_ms(rig))
    median_ms, most_ms = np.median(latencies_ms), max(latencies_ms)
    print(f"{len(latencies_ms)} readings during solves: median {median_ms:.1f} ms, most {most_ms:.1f} ms")
    quick = report("reading to command, 99th percentile", float(np.percentile(latencies_ms, 99)), 25, " ms")
    with (
        tempfile.TemporaryDirectory() as name,
        Rig(Path(name), _write_site(Path(name), period="1 s", horizon="96 s")) as rig,
    ):
        rate, missed, unplanned = asyncio.run(_flood(rig))
    print(f"{rate:.0f} messages a second for {_FLOOD_S} periods of 1 s")
    finish(quick, report("periods missed", missed, 0), report("periods without a plan", unplanned, 0))


if __name__ == "__main__":
    main()
