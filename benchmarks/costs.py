"""Cost a day in closed loop at default settings, on the shared cases and the shipped examples.

Name some sites to run only those. All of them take about an hour.
"""

import os
import sys

from benchmarks.setting import CASES, example, finish, report
from controller.api import Site
from plant_sim.backtest import backtest
from plant_sim.results import Result

# Each shared case's file, overrides, and the most that `robust` may cost.
_CASES = {
    "solar_home": ("solar_home", (), 0.525),
    "solar_home_hourly": ("solar_home", ("control.period=1 h",), 0.535),
    "dynamic_home": ("dynamic_home", (), 0.400),
    "tou_home": ("tou_home", (), 3.31),
    "wind_farm": ("wind_farm", (), 3215.0),
    "steel_plant": ("steel_plant", (), 500.0),
}
_EXAMPLES = ("full_home", "microgrid")


def run(name: str, site: Site, policy: str) -> Result:
    result = backtest(site, policy)
    print(
        f"{name} {policy}: {result.cost_per_day:.5f} a day, breach {result.breach_kwh:.3f} kWh, "
        f"{result.fallback_periods} fallback periods, plan {result.plan_ms_median:.0f} ms, "
        f"shortfalls {list(result.shortfalls)}",
        flush=True,
    )
    return result


def meets_targets(name: str) -> bool:
    if name in _CASES and not CASES.is_dir():
        print(f"{name}: skipped, because the shared cases are not in {CASES}")
        return os.environ.get("CI") != "true"
    file, overrides, limit = _CASES.get(name, (name, (), None))
    site = example(str(CASES / f"{file}.yaml") if name in _CASES else file, *overrides)
    rule, robust = run(name, site, "rule"), run(name, site, "robust")
    allowed = {(s.device, s.kind): s.amount for s in rule.shortfalls}
    met = [
        report(f"{name} robust", robust.cost_per_day, limit or rule.cost_per_day),
        robust.fallback_periods == 0,
        robust.breach_kwh <= rule.breach_kwh,
        all(s.amount <= allowed.get((s.device, s.kind), 0.0) for s in robust.shortfalls),
    ]
    if name == "wind_farm":
        met.append(robust.cost_per_day < run(name, site, "ce").cost_per_day)
    return all(met)


if __name__ == "__main__":
    finish(*[meets_targets(name) for name in sys.argv[1:] or [*_CASES, *_EXAMPLES]])
