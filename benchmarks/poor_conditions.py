"""`robust` against `rule` on the real homes: with no history, and with a plant that is worse than the model."""

import json
import sys

from benchmarks.setting import CASES, example, finish, report, require_cases
from controller.timeseries.calendar import DAY_MS, iso
from plant_sim.backtest.loop import backtest

_HOMES = ("solar_home", "dynamic_home", "tou_home")


def against_rule(label: str, limit: float, path: str, *overrides: str) -> bool:
    rule, robust = (backtest(example(path, *overrides), policy) for policy in ("rule", "robust"))
    print(
        f"{label}: rule {rule.cost_per_day:.4f}, robust {robust.cost_per_day:.4f}; "
        f"breaches {rule.breach_kwh:.2f} and {robust.breach_kwh:.2f} kWh; {robust.fallback_periods} fallback periods"
    )
    cheaper = report(f"{label}, robust / rule", robust.cost_per_day / rule.cost_per_day, limit)
    return report(f"{label}, more breaches", robust.breach_kwh - rule.breach_kwh, 0.1, " kWh") and cheaper


def cold(name: str) -> list[bool]:
    site = example(path := str(CASES / f"{name}.yaml"))
    ends = {days: iso(site.window.from_ms + days * DAY_MS, site.zone) for days in (7, 61)}
    return [
        against_rule(f"{name}, first {days} days", limit, path, "plant.history=0 h", f"window.to={ends[days]}")
        for days, limit in ((7, 1.02), (61, 1.0))
    ]


def mismatched(name: str) -> list[bool]:
    battery = example(path := str(CASES / f"{name}.yaml")).devices["battery"]
    real = {key: f"{100 * getattr(battery, key) - 5:g} %" for key in ("charge_efficiency", "discharge_efficiency")}
    plant = {
        "stores": {"battery": {"capacity": f"{0.9 * battery.capacity_kwh:g} kWh", **real}},
        "sensors": {"level_noise": "0.5 %", "power_step": "10 W", "level_step": "1 %"},
        "faults": [{"kind": "lost", "share": "5 %"}],
    }
    worse = f"plant={json.dumps(plant)}"
    own = "devices.battery.own_control=self_consumption"
    noisy = "plant.sensors.power_noise=2 %"
    limit = 0.97 if name == "solar_home" else 1.0
    met = [
        against_rule(f"{name}, a worse plant, with own_control", limit, path, worse, noisy, own),
        against_rule(f"{name}, a worse plant, told only powers", 1.0, path, worse, noisy),
    ]
    if name == "solar_home":
        unlimited = "plant.export_limiter=false"
        met.append(against_rule(f"{name}, the same with no export limiter", 1.0, path, worse, noisy, own, unlimited))
    return met


def main() -> None:
    require_cases()
    cases = [case for case in (cold, mismatched) if case.__name__ in sys.argv[1:]] or [cold, mismatched]
    finish(*[met for case in cases for name in _HOMES for met in case(name)])


if __name__ == "__main__":
    main()
