"""Speed and memory against EMHASS's optimiser, as ratios taken in one run."""

import argparse
import re
import statistics
import subprocess
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

import psutil

from benchmarks.cost_row import cycles_ms
from benchmarks.emhass_loop import emhass_loop
from benchmarks.setting import CASES, example, finish, report, require_cases
from controller.api import Site, make_site
from controller.timeseries.calendar import DAY_MS
from plant_sim.backtest.loop import ClosedLoop, backtest

_STOCHASTIC = ("robust", "sdp")
# EMHASS's default: it ends each horizon at a set level.
_ENDING = "half"
_YEAR_START = datetime.fromisoformat("2019-01-01T00:00+01:00")
# The data lacks the year's last quarter hour.
_YEAR_DAYS = 364
# EMHASS's year is estimated from a day in each season, since the whole of it takes over an hour.
_SAMPLED_DAYS = (45, 136, 227, 318)
# The policies race for this long, after the forecasts have a month to learn from, to find the fastest.
_RACE_DAYS = 4


def cycles(days: int) -> tuple[list[bool], float]:
    """On the solar home. Also gives the memory of EMHASS's process afterwards, in MB."""
    site = example(str(CASES / "solar_home.yaml"), "control.scenarios=20")
    per_day = DAY_MS // site.control.period_ms
    with emhass_loop(site, _ENDING) as theirs:
        loops = {"robust": ClosedLoop(site, "robust"), "ce": ClosedLoop(site, "ce"), "EMHASS": theirs}
        spent_ms: dict[str, list[float]] = {name: [] for name in loops}
        # They take turns, so that a busy spell on the machine slows all three.
        for _ in range(4 * days):
            for name, loop in loops.items():
                spent_ms[name] += cycles_ms(loop, per_day // 4)
        spent_ms["EMHASS"] = theirs.cycle.policy.solve_ms
        size_mb = psutil.Process(theirs.cycle.policy.process.pid).memory_info().rss / 1e6
    # The first of each builds its problem. Our means include refitting the forecasts; EMHASS's is its solve alone.
    means, medians = (
        {name: of(ms[1:]) for name, ms in spent_ms.items()} for of in (statistics.mean, statistics.median)
    )
    for name, loop in loops.items():
        print(f"{name}, {site.control.periods} periods: mean {means[name]:.2f} ms, median {medians[name]:.2f} ms")
        assert loop.cycle.fallback_periods == 0, f"{name} did not plan every period"
    met = [
        report(f"{name} cycle / EMHASS's solve, {kind}", figures[name] / figures["EMHASS"], limit)
        for name, limit in (("robust", 0.5), ("ce", 0.1))
        for kind, figures in (("medians", medians), ("means", means))
    ]
    return met, size_mb


def memory(emhass_mb: float) -> bool:
    """The daemon has twice the periods, and twenty scenarios.

    Both are resident sizes. A proportional size would flatter the daemon, which shares libraries with this process.
    """
    command = [sys.executable, "-m", "benchmarks.memory"]
    printed = subprocess.run(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, text=True).stdout
    if (found := re.search(r"^resident: ([\d.]+) MB", printed, re.MULTILINE)) is None:
        sys.exit(f"benchmarks.memory gave no figure for the daemon:\n{printed}")
    print(f"daemon: {found[1]} MB; EMHASS's optimiser: {emhass_mb:.0f} MB")
    return report("daemon's memory / EMHASS's", float(found[1]) / emhass_mb, 1.0)


def business(first_day: int, days: int) -> Site:
    """A Swiss business's load and panels in quarter hours, with a made-up battery and tariff."""
    start, end = (_YEAR_START + timedelta(days=day) for day in (first_day, first_day + days))
    data = {"file": "../data/business_aargau.csv"}
    battery = {"capacity": "100 kWh", "initial": "50 %", "max_charge": "50 kW", "max_discharge": "50 kW"}
    devices = {
        "works": {"type": "load", "power": data | {"column": "load_kw"}},
        "roof": {"type": "renewable", "max_power": "160 kW", "available": data | {"column": "pv_kw"}},
        "battery": {"type": "storage", **battery, "charge_efficiency": "95 %", "discharge_efficiency": "95 %"},
        "grid": {"type": "grid", "buy": {"daily": {"07:00": "0.24 /kWh", "20:00": "0.15 /kWh"}}, "sell": "0.07 /kWh"},
    }
    window = {"from": start.isoformat(), "to": end.isoformat()}
    top = {"name": "business", "timezone": "Europe/Zurich", "control": {"period": "15 min", "horizon": "24 h"}}
    return make_site(top | {"window": window, "devices": devices}, CASES)


def backtest_s(policy: str, first_day: int, days: int) -> float:
    """The whole of it: reading the data, the plant, the forecasts and the plans."""
    started_s = time.perf_counter()
    result = backtest(business(first_day, days), policy)
    assert result.fallback_periods == 0, f"{policy} did not plan every period"
    return time.perf_counter() - started_s


def emhass_solves_ms(sampled_days: tuple[int, ...]) -> list[float]:
    solves_ms = []
    for day in sampled_days:
        with emhass_loop(business(day, 1), _ENDING) as loop:
            cycles_ms(loop)
            solves_ms += loop.cycle.policy.solve_ms[1:]
    return solves_ms


def year(days: int) -> bool:
    for policy in _STOCHASTIC:
        # Whichever ran first would otherwise pay for loading the solvers.
        backtest_s(policy, 30, 1)
    fastest = min(_STOCHASTIC, key=lambda policy: backtest_s(policy, 30, _RACE_DAYS))
    # Half of EMHASS's days come before ours and half after, in case the machine's load changes.
    solves_ms = emhass_solves_ms(_SAMPLED_DAYS[::2])
    ours_s = backtest_s(fastest, 0, days)
    solve_ms = statistics.mean(solves_ms + emhass_solves_ms(_SAMPLED_DAYS[1::2]))
    theirs_s = solve_ms * 96 * days / 1000
    print(f"{days} days of quarter hours: {fastest} {ours_s:.1f} s; EMHASS {theirs_s:.0f} s at {solve_ms:.0f} ms each")
    return report(f"{fastest}'s backtest / EMHASS's solves", ours_s / theirs_s, 0.05)


def main() -> None:
    parts = ("cycles", "memory", "year")
    parser = argparse.ArgumentParser(prog="python -m benchmarks.emhass_ratios", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(parts)}")
    parser.add_argument("--days", type=int, default=_YEAR_DAYS, help="a shorter year, as a trial")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    require_cases()
    chosen, met = asked.parts or parts, []
    if "cycles" in chosen or "memory" in chosen:
        met, emhass_mb = cycles(min(asked.days, 7))
        met += [memory(emhass_mb)] if "memory" in chosen else []
    finish(*met, *([year(asked.days)] if "year" in chosen else []))


if __name__ == "__main__":
    main()
