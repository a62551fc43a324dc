"""Control on meters and equipment as slow as real ones. Name `steps`, `own_control` or `dialects` to run only that."""

import asyncio
import json
import math
import sys
import tempfile
import time
from pathlib import Path

import yaml

from benchmarks.setting import CASES, example, finish, report, require_cases
from benchmarks.testbed import Testbed
from controller.protocols.mqtt.client import connect
from plant_sim.backtest.loop import backtest
from plant_sim.demo import run_demo
from tests.late_meters import TICK_S, Beat, Home
from tests.processes import until
from tests.sites import battery, grid

_PREFIX = "gridhelm/bench"
# The grid's meter, the battery's, the command's delay and its lag.
_PAIRINGS = (
    (Beat(10, 2, 1), Beat(1), 0, 0),
    (Beat(1, 1), Beat(10, 2, 4), 1, 1),
    (Beat(5, 1, 1), Beat(5, 3, 3), 2, 1),
    (Beat(30, 5, 1), Beat(2, 1), 5, 3),
    (Beat(2, 5, 1), Beat(30, 0, 17), 5, 3),
    (Beat(15, 0, 1), Beat(20, 5, 9), 3, 0),
)
# The step falls within the first minute of control.
_STEP_S, _END_S, _STEP_KW = 59.5, 180.0, 2.0


async def _live_step(home: Home, folder: Path) -> tuple[float, float]:
    """In real time, against the daemon's own process. The house has no meter."""

    def meter(name: str) -> dict:
        return {
            "power": {"topic": f"meters/{name}", "unit": "kW", "positive": "export" if name == "grid" else "charge"}
        }

    devices = {"house": {"type": "load"}, "cell": battery(readings=meter("cell")), "grid": grid(readings=meter("grid"))}
    (folder / "site.yaml").write_text(yaml.safe_dump({"name": "bench", "devices": devices}))

    def apply_setting(message) -> None:
        home.command(json.loads(message.payload)["power_kw"])

    with Testbed(folder, str(folder / "site.yaml")) as testbed:
        async with connect(testbed.broker.address, on_message=apply_setting) as client:
            await client.subscribe(f"{_PREFIX}/cell/set")
            await until(lambda: testbed.metric("broker_connected"), 120)
            started_s = time.monotonic()
            while home.now_s < _END_S:
                await asyncio.sleep(started_s + home.now_s + TICK_S - time.monotonic())
                for name, power_kw in home.tick(0.5 if home.now_s < _STEP_S else 0.5 + _STEP_KW).items():
                    client.send(f"meters/{name}", f"{power_kw:.3f}")
                    if name == "cell":
                        client.send(f"{_PREFIX}/cell/level_pct", f"{80 - home.now_s / 100:.2f}")
    return home.step_figures(_STEP_KW, _STEP_S + TICK_S)


async def _live_steps(folder: Path) -> list[tuple[float, float]]:
    """Side by side, since they mostly wait. Each starts a little after the last."""

    async def one(at: int, tie: Beat, cell: Beat, delay_s: float, lag_s: float) -> tuple[float, float]:
        await asyncio.sleep(15 * at)
        (folder / str(at)).mkdir()
        home = Home({"grid": tie, "cell": cell}, delay_s, lag_s)
        return await asyncio.to_thread(asyncio.run, _live_step(home, folder / str(at)))

    return await asyncio.gather(*(one(at, *pairing) for at, pairing in enumerate(_PAIRINGS)))


def steps() -> list[bool]:
    with tempfile.TemporaryDirectory() as folder:
        figures, met = asyncio.run(_live_steps(Path(folder))), []
    for (tie, cell, delay_s, lag_s), (multiple, left_kw) in zip(_PAIRINGS, figures, strict=True):
        label = (
            f"grid every {tie.every_s} s and {tie.late_s:g} s late, battery every {cell.every_s} s and "
            f"{cell.late_s:g} s late, commands {delay_s} s late with a lag of {lag_s} s"
        )
        met += [
            report(f"{label}: energy / unavoidable", multiple, 1.5),
            report("  the grid after", left_kw, 0.1, " kW"),
        ]
    return met


def own_control() -> list[bool]:
    path, own = str(CASES / "fast_home.yaml"), "devices.battery.own_control=self_consumption"
    cadence = {name: {"every": "16 s", "delay": "8 s"} for name in ("house", "battery", "grid")}
    late = f"plant={json.dumps({'command_delay': '8 s', 'sensors': {'cadence': cadence}})}"
    perfect, slow, counted, unaided = (
        backtest(example(path, *overrides), "robust")
        for overrides in ([own], [own, late], [own, late, "devices.battery.command={max_per_day: 24}"], [late])
    )
    for label, result in (("perfect", perfect), ("late", slow), ("24 a day", counted), ("no own_control", unaided)):
        print(f"fast_home, {label}: {result.cost_per_day:.4f} in {result.commands_per_day['battery']:g} commands a day")
    return [
        report("late / perfect", slow.cost_per_day / perfect.cost_per_day, 1.01),
        report("commands a day", slow.commands_per_day["battery"], 100),
        report("24 a day / perfect", counted.cost_per_day / perfect.cost_per_day, 1.03),
    ]


def dialects() -> list[bool]:
    met = []
    for name, days in (("tou_home", "window.to=2016-09-03"), ("dynamic_home", "window.to=2023-02-03")):
        for preset in ("evcc", "{system: victron, id: bench}"):
            keys = [f"devices.{device}.preset={preset}" for device in ("house", "roof", "battery", "grid")]
            keys += ["devices.battery.command={allow_no_timeout: true}", "devices.roof.curtailable=false"]
            site = example(str(CASES / f"{name}.yaml"), days, *keys)
            rule, direct = (backtest(site, policy).cost_per_day for policy in ("rule", "robust"))
            live = asyncio.run(run_demo(site, math.inf, lambda *_: None, lambda *_: None)).cost_per_day
            print(f"{name}, {preset}: rule {rule:.4f}, backtest {direct:.4f}, live {live:.4f}")
            met.append(report("  the backtest's distance from the live run", 100 * abs(direct / live - 1), 2, " %"))
    return met


def main() -> None:
    require_cases()
    cases = steps, own_control, dialects
    finish(*[met for case in [t for t in cases if t.__name__ in sys.argv[1:]] or cases for met in case()])


if __name__ == "__main__":
    main()
