"""From a reading to its command during a solve, whether a flood costs any period, and the demo's fastest pace."""

import asyncio
import contextlib
import itertools
import json
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

import numpy as np
import psutil
import yaml

from benchmarks.setting import CASES, example, finish, report
from benchmarks.testbed import Testbed
from controller.protocols.mqtt.client import Connection, connect
from plant_sim.demo import run_demo
from tests.processes import until
from tests.sites import battery, grid

PREFIX = "gridhelm/bench"
_SAMPLES = 1000
_FLOOD_PER_S = 1000
_FLOOD_S = 30


def write_site(folder: Path, control: dict, more: dict | None = None, **top: object) -> str:
    """At a flat price the battery covers the load, so that each reading has its own command."""
    devices = {"house": {"type": "load"}, "cell": battery(None, capacity="500 kWh"), "grid": grid(), **(more or {})}
    (folder / "site.yaml").write_text(yaml.safe_dump({"name": "bench", "control": control, "devices": devices, **top}))
    return str(folder / "site.yaml")


@contextlib.asynccontextmanager
async def stopwatch(testbed: Testbed) -> AsyncIterator[tuple[Connection, Callable[[], Awaitable[float]]]]:
    """A client, and a call that sends a new load and gives the milliseconds until the battery is told to cover it."""
    answers: asyncio.Queue[tuple[float, float | None]] = asyncio.Queue()
    loads_kw, dice = itertools.cycle(1 + np.arange(300) / 100), np.random.default_rng(0)

    def on_message(message) -> None:
        answers.put_nowait((time.perf_counter(), json.loads(message.payload)["power_kw"]))

    async def time_one() -> float:
        load_kw, sent_s = next(loads_kw), time.perf_counter()
        client.send(f"{PREFIX}/cell/level_pct", "80")
        client.send(f"{PREFIX}/roof/available_kw", "0")
        client.send(f"{PREFIX}/house/power_kw", f"{load_kw:.2f}")
        async with asyncio.timeout(10):
            while abs(((answer := await answers.get())[1] or 0.0) + load_kw) > 0.005:
                pass
        await asyncio.sleep(dice.uniform(0.002, 0.02))
        return 1000 * (answer[0] - sent_s)

    async with connect(testbed.broker.address, on_message=on_message) as client:
        await client.subscribe(f"{PREFIX}/cell/set")
        await until(lambda: testbed.metric("broker_connected"))
        await asyncio.sleep(0.5)
        yield client, time_one


async def _latencies_ms(testbed: Testbed) -> list[float]:
    latencies_ms, asked_s = [], 0.0
    async with stopwatch(testbed) as (client, time_one):
        while len(latencies_ms) < _SAMPLES:
            if time.perf_counter() - asked_s > 1:
                # Each change of an override brings a new plan, which keeps the solver busy.
                asked_s = time.perf_counter()
                client.send(f"{PREFIX}/override/cell", '{"action": "reserve", "level_pct": 5, "for_s": 60}')
            solving = any(solver.status() == psutil.STATUS_RUNNING for solver in testbed.daemon.children())
            latency_ms = await time_one()
            if solving:
                latencies_ms.append(latency_ms)
    return latencies_ms


async def _flood(testbed: Testbed) -> tuple[float, float, float]:
    """The rate reached, the periods in which the cycle did not run, and those that got no plan."""
    async with connect(testbed.broker.address) as client:

        async def send_for(seconds: float, per_s: int) -> float:
            started_s, sent = time.perf_counter(), 0
            while (elapsed_s := time.perf_counter() - started_s) < seconds:
                while sent < elapsed_s * per_s:
                    client.send(f"{PREFIX}/cell/level_pct", "80")
                    client.send(f"{PREFIX}/house/power_kw", f"{1 + sent % 300 / 100:.2f}")
                    sent += 2
                await asyncio.sleep(0.001)
            return sent / seconds

        def counts() -> np.ndarray:
            plans = testbed.metric("plan_duration_seconds_count") - testbed.metric("plan_failures_total")
            return np.array([testbed.metric("periods_missed_total"), plans])

        while counts()[1] < 3:
            await send_for(1, 10)
        before = counts()
        rate = await send_for(_FLOOD_S, _FLOOD_PER_S)
        missed, plans = counts() - before
    # The last period's plan may still be under way.
    return rate, missed, max(_FLOOD_S - 1 - plans, 0)


def _pace() -> list[bool]:
    """A minute of the wave converter in real time, at ten periods a second."""
    site, ended_s = example(str(CASES / "wave.yaml"), "window.to=2013-04-03T00:01:00"), []
    result = asyncio.run(run_demo(site, 1, lambda *_: None, lambda *_: ended_s.append(time.monotonic())))
    behind_ms = 1000 * (np.array(ended_s) - ended_s[0]) - site.control.period_ms * np.arange(len(ended_s))
    print(f"{len(ended_s)} periods of the demo at ten a second; the last ended {behind_ms[-1]:.1f} ms behind")
    return [
        report("most behind", float(behind_ms.max()), site.control.period_ms, " ms"),
        report("periods in which control stepped down", result.fallback_periods, 0),
    ]


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        Testbed(Path(name), write_site(Path(name), {"solver": "osqp"})) as testbed,
    ):
        latencies_ms = asyncio.run(_latencies_ms(testbed))
    median_ms, most_ms = np.median(latencies_ms), max(latencies_ms)
    print(f"{len(latencies_ms)} readings during solves: median {median_ms:.1f} ms, most {most_ms:.1f} ms")
    quick = report("reading to command, 99th percentile", float(np.percentile(latencies_ms, 99)), 15, " ms")
    with (
        tempfile.TemporaryDirectory() as name,
        Testbed(Path(name), write_site(Path(name), {"period": "1 s", "horizon": "96 s"})) as testbed,
    ):
        rate, missed, unplanned = asyncio.run(_flood(testbed))
    print(f"{rate:.0f} messages a second for {_FLOOD_S} periods of 1 s")
    finish(quick, report("periods missed", missed, 0), report("periods without a plan", unplanned, 0), *_pace())


if __name__ == "__main__":
    main()
