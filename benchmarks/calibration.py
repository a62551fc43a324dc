"""A battery with 80 % of its stated capacity and 5 points less efficiency each way, on the real homes.

Each runs for two weeks on coarse, noisy readings, and the estimates are judged then. The cost of the next two weeks is
set against that of a site file that is right, and of the wrong one with calibration off.
"""

import json
import sys

from benchmarks.setting import CASES, example, finish, report, require_cases
from controller.devices.calibration.learner import Estimate
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, iso
from plant_sim.backtest.loop import ClosedLoop

_HOMES = ("dynamic_home", "tou_home", "solar_home", "agile_home")
_POLICIES = ("robust", "sdp")
_LEARNING_DAYS = _JUDGED_DAYS = 14
_SENSORS = {"level_noise": "0.5 %", "level_step": "1 %", "power_noise": "2 %", "power_step": "10 W"}


def lived(site: Site, policy: str) -> tuple[dict[str, Estimate], float]:
    """The estimates after the first weeks, and the cost of the rest."""
    loop = ClosedLoop(site, policy)
    while loop.plant.time_ms < loop.plant.start_ms + _LEARNING_DAYS * DAY_MS:
        loop.step()
    estimates, before = loop.cycle.estimates().get("battery", {}), loop.plant.books.cost
    while not loop.plant.finished:
        loop.step()
    return estimates, loop.plant.books.cost - before


def run_case(name: str, policy: str) -> list[bool]:
    stated = example(path := str(CASES / f"{name}.yaml"))
    spec = stated.devices["battery"]
    real = {key: getattr(spec, key) - 0.05 for key in ("charge_efficiency", "discharge_efficiency")}
    written = {key: f"{100 * share:g} %" for key, share in real.items()}
    real["capacity_kwh"] = 0.8 * spec.capacity_kwh
    written["capacity"] = f"{real['capacity_kwh']:g} kWh"
    end = iso(stated.window.from_ms + (_LEARNING_DAYS + _JUDGED_DAYS) * DAY_MS, stated.zone)
    plant = json.dumps({"stores": {"battery": written}, "sensors": _SENSORS})
    worn = path, f"window.to={end}", f"plant={plant}", "devices.battery.initial=50 %"
    fixed, right = "devices.battery.calibrate=false", [f"devices.battery.{key}={text}" for key, text in written.items()]

    estimates, cost = lived(example(*worn), policy)
    _, right_cost = lived(example(*worn, *right, fixed), policy)
    _, wrong_cost = lived(example(*worn, fixed), policy)
    _, checked_cost = lived(example(*worn, *right), policy)
    label = f"{name}, {policy}"
    print(
        f"{label}: two weeks cost {cost:.3f}; with a right file {right_cost:.3f}, or {checked_cost:.3f} with "
        f"calibration on; with the wrong file and no calibration {wrong_cost:.3f}"
    )
    used = {key: one.learnt for key, one in estimates.items() if one.in_use}
    errors = {key: 100 * abs(used.get(key, getattr(spec, key)) / value - 1) for key, value in real.items()}
    return [
        *(report(f"{label}, error in {key}", error, 3.0, " %") for key, error in errors.items()),
        report(f"{label}, cost above a right file's", 100 * (cost - right_cost) / abs(right_cost), 1.0, " %"),
    ]


def main() -> None:
    require_cases()
    homes, policies = ([one for one in choices if one in sys.argv[1:]] or choices for choices in (_HOMES, _POLICIES))
    finish(*[met for name in homes for policy in policies for met in run_case(name, policy)])


if __name__ == "__main__":
    main()
