"""Whether a change moves any plan, command, bill or explanation, on every example site and shared case.

    python -m benchmarks.regression record before.jsonl [--sites 'homes/*' home] [--policies robust sdp]
    python -m benchmarks.regression compare before.jsonl after.jsonl

To record another checkout, run this file by its path with that checkout in PYTHONPATH. Everything takes about a minute.
`compare` fails if a cost moves by over 0.1 %, a breach, shortfall or fallback grows, or cycles take 5 % longer.
"""

import argparse
import json
import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from benchmarks.setting import CASES, finish, report
from controller.api import load_site, solve
from controller.cycle.explanation import why
from controller.errors import InputError, PlanError
from controller.model.plan import Plan
from controller.policies import POLICIES, policy_for
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS
from plant_sim.backtest.loop import ClosedLoop
from plant_sim.plant.processes import realise

EXAMPLES = Path(__file__).parents[1] / "config" / "sites"
# A day of hours has every price and the sun's whole course, and is cheap to plan.
PERIODS = 24
# Where the plant's step is much shorter than the period, a run ends after this many steps.
MOST_STEPS = 200
# `smoothing` takes minutes to prepare.
SLOW_POLICIES = ("smoothing",)
COST_SHARE, TIME_SHARE = 0.001, 0.05
# Powers and energies that differ by less than a watt, or a watt-hour, are the same.
SAME = 1e-3


def site_files(patterns: list[str]) -> Iterator[tuple[str, Path]]:
    for folder in (EXAMPLES, CASES):
        for path in sorted(folder.rglob("*.yaml")):
            name = str(path.relative_to(folder).with_suffix(""))
            if any(fnmatch(name, pattern) for pattern in patterns):
                yield name, path


def shortened(path: Path) -> Site:
    """A site whose window is a day or longer is run for one day, in hours."""
    site = load_site(path)
    window = site.window
    if site.control.period_ms >= MINUTE_MS and window.to_ms - window.from_ms >= PERIODS * HOUR_MS:
        site = load_site(path, ["control.period=1 h"])
    to_ms = min(window.to_ms, window.from_ms + PERIODS * site.control.period_ms)
    return realise(replace(site, window=window.model_copy(update={"to_ms": to_ms})))


def plan_figures(plan: Plan) -> list[float]:
    powers_kw = [plan.expected(plan.power_kw(name)) for name in sorted(plan.terminals_kw)]
    return np.concatenate([[plan.cost], *powers_kw]).round(5).tolist()


def run(site: Site, policy: str) -> dict:
    if not policy_for(site, policy).causal:
        plan = solve(site)
        missed = sum(shortfall.amount for shortfall in plan.shortfalls)
        return {"cost": plan.cost, "missed": missed, "plans": [plan_figures(plan)]}
    loop, plans, commands, decisions, plan = ClosedLoop(site, policy), [], [], [], None
    cycle_ms = []
    while not loop.plant.finished and len(commands) < MOST_STEPS:
        before_s = loop.control_s
        sent = loop.step()
        cycle_ms.append(1000 * (loop.control_s - before_s))
        commands.append([sent[name].power_kw for name in sorted(sent)])
        decisions.append(loop.cycle.decision)
        if loop.cycle.plan is not plan and (plan := loop.cycle.plan):
            plans.append(plan_figures(plan))
    books = loop.plant.books
    return {
        "cost": books.cost,
        "breach_kwh": books.breach_kwh,
        "missed": sum(books.shortfalls.values()),
        "fallback_periods": loop.cycle.fallback_periods,
        # The first cycle also imports libraries, fits the forecasts and builds the problem.
        "cycle_ms": float(np.mean(cycle_ms[1:] or [0.0])),
        "plans": plans,
        "commands": commands,
        # Made afterwards, since between cycles they would empty the processor's cache and slow those.
        "explanations": [[why(site, decision, name) for name in site.devices] for decision in decisions],
    }


def record(output: Path, sites: list[str], policies: list[str]) -> None:
    logging.disable(logging.WARNING)
    with output.open("w") as file:
        for name, path in site_files(sites):
            try:
                site = shortened(path)
            except InputError:
                continue
            started_s = time.process_time()
            for policy in policies:
                try:
                    # `auto` runs one of the others, so only its choice is new.
                    figures = {"choice": policy_for(site, policy).choice} if policy == "auto" else run(site, policy)
                except InputError:
                    continue
                except PlanError as error:
                    figures = {"error": str(error)}
                print(json.dumps({"run": f"{name} {policy}", **figures}), file=file, flush=True)
            print(f"{name}: {time.process_time() - started_s:.1f} s", flush=True)


def _differs(old: list, new: list) -> bool:
    if any(isinstance(value, str) for value in old) or len(old) != len(new):
        return old != new
    return not np.allclose(np.array(old, dtype=float), np.array(new, dtype=float), 0.0, SAME, equal_nan=True)


def differences(old: dict, new: dict) -> Iterator[tuple[str, bool]]:
    """Each in words, and whether it is too large to accept."""
    for key in ("error", "choice"):
        if old.get(key) != new.get(key):
            yield f"{key} {old.get(key)} -> {new.get(key)}", key in new
    if "cost" not in old or "cost" not in new:
        return
    if (moved := abs(new["cost"] - old["cost"])) > 1e-5:
        yield f"cost {old['cost']:.5f} -> {new['cost']:.5f}", moved > COST_SHARE * abs(old["cost"])
    for key in ("breach_kwh", "missed", "fallback_periods"):
        if abs(grown := new.get(key, 0.0) - old.get(key, 0.0)) > SAME:
            yield f"{key} {old[key]:.4g} -> {new[key]:.4g}", grown > 0
    for key in ("plans", "commands", "explanations"):
        before, after = old.get(key, []), new.get(key, [])
        changed = sum(map(_differs, before, after)) + abs(len(before) - len(after))
        if changed:
            yield f"{changed} of {len(before)} {key} differ", False


def compare(before: Path, after: Path) -> None:
    """Over the runs of the second recording, which may be of fewer sites."""
    old, new = ({row["run"]: row for row in map(json.loads, path.read_text().splitlines())} for path in (before, after))
    sites, policies = (set(names) for names in zip(*map(str.split, new), strict=True))
    lost = [name for name in old.keys() - new.keys() if name.split()[0] in sites and name.split()[1] in policies]
    for name in sorted(lost):
        print(f"{name}: is refused")
    shared, same, failed = [name for name in new if name in old], 0, len(lost)
    for name in shared:
        found = list(differences(old[name], new[name]))
        same, failed = same + (not found), failed + any(is_large for _, is_large in found)
        if found:
            print(f"{name}: {'; '.join(words + ' (too much)' * is_large for words, is_large in found)}")
    print(f"{same} of {len(shared)} runs are the same")
    ratios = [new[name].get("cycle_ms", 0.0) / old[name]["cycle_ms"] for name in shared if old[name].get("cycle_ms")]
    finish(
        report("runs that moved too much", failed, 0),
        report("processor time for a cycle, median of after / before", np.median(ratios or [1.0]), 1 + TIME_SHARE),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    recording, comparing = commands.add_parser("record"), commands.add_parser("compare")
    recording.add_argument("output", type=Path)
    recording.add_argument("--sites", nargs="+", default=["*"], help="names or patterns, like home or 'homes/*'")
    recording.add_argument("--policies", nargs="+", default=[name for name in POLICIES if name not in SLOW_POLICIES])
    comparing.add_argument("before", type=Path)
    comparing.add_argument("after", type=Path)
    given = parser.parse_args()
    if given.command == "record":
        record(given.output, given.sites, given.policies)
    else:
        compare(given.before, given.after)


if __name__ == "__main__":
    main()
