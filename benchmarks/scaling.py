"""How time and memory grow with devices, periods and scenarios on convex sites.

Each size is built and solved from scratch in a fresh process. Memory is its peak, less what the
process held before.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context

import numpy as np

from benchmarks.setting import finish, report
from controller.api import Scenario, Site, make_site, solve


def ring(nets: int, periods: int, lossy: bool = False) -> Site:
    """Nets in a ring. Each has four loads, two roofs, two batteries, a generator, and a line to the next."""
    random = np.random.default_rng(0)

    def daily(highest_kw: float) -> dict[str, dict[str, str]]:
        return {"daily": {f"{hour:02}:00": f"{random.uniform(0, highest_kw):.2f} kW" for hour in range(0, 24, 3)}}

    battery = {
        "type": "storage",
        "capacity": "10 kWh",
        "initial": "50 %",
        "max_charge": "3 kW",
        "max_discharge": "3 kW",
    }
    devices = {}
    for at in range(nets):
        costs = {"energy_cost": f"{random.uniform(0.1, 0.3):.3f} /kWh", "square_cost": "0.01 /kW^2/h"}
        local = [{"type": "load", "power": daily(3)} for _ in range(4)]
        local += [{"type": "renewable", "max_power": "4 kW", "available": daily(3)} for _ in range(2)]
        local += [battery, {**battery, "wear_cost": "0.01 /kWh"}, {"type": "generator", "max_power": "20 kW", **costs}]
        devices |= {f"d{at}_{number}": {**device, "net": f"n{at}"} for number, device in enumerate(local)}
        devices[f"line{at}"] = {"type": "line", "from": f"n{at}", "to": f"n{(at + 1) % nets}", "max_power": "3 kW"}
        devices[f"line{at}"] |= {"loss": "5 %"} if lossy else {}
    start = datetime(2024, 1, 1, tzinfo=UTC)
    window = {"from": start.isoformat(), "to": (start + periods * timedelta(minutes=15)).isoformat()}
    return make_site({"name": "ring", "window": window, "devices": devices})


def measure(nets: int, periods: int, scenarios: int, lossy: bool = False) -> tuple[float, float]:
    """Seconds and megabytes."""
    # A tiny solve first loads the solver's libraries.
    solve(ring(2, 2, lossy))
    site, random = ring(nets, periods, lossy), np.random.default_rng(1)
    futures = [
        Scenario(1 / scenarios, {"d0_0.power": [1, *random.uniform(0, 6, periods - 1)]}) for _ in range(scenarios)
    ]
    before_kb, started_s = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    assert not solve(site, futures).shortfalls
    return time.perf_counter() - started_s, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb) / 1e3


def main() -> None:
    def fresh(*size: int) -> tuple[float, float]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, megabytes = pool.submit(measure, *size).result()
        print(
            f"{10 * size[0]} devices on {size[0]} nets, {size[1]} periods, {size[2]} scenarios: "
            f"{seconds:.1f} s, {megabytes:.0f} MB"
        )
        return seconds, megabytes

    met = []
    for label, small, large in (
        ("devices", (10, 96, 1), (100, 96, 1)),
        ("periods", (3, 288, 1), (3, 2880, 1)),
        ("scenarios", (3, 96, 4), (3, 96, 40)),
        ("scenarios on lossy lines", (3, 96, 2, True), (3, 96, 20, True)),
    ):
        ratios = 1 / np.divide(fresh(*small), fresh(*large))
        met += [
            report(f"ten times the {label}, {what}", ratio, 20, "x")
            for what, ratio in zip(("time", "memory"), ratios, strict=True)
        ]
    finish(*met)


if __name__ == "__main__":
    main()
