"""A battery that trades on German prices of 2023 with 300 cycles a year: what it earns, against perfect foresight."""

import sys
import time

from benchmarks.setting import CASES, finish, report, require_cases
from controller.loading import make_site
from plant_sim.backtest.loop import backtest
from plant_sim.plant.plant import Plant

_CAPACITY_KWH = 100


def main() -> None:
    """Arguments replace the number of cycles and their span, as in `25 month`."""
    require_cases()
    count, per = sys.argv[1:] or ("300", "year")
    price = {"file": str(CASES.parent / "data" / "prices_de_2023.csv"), "column": "price_per_kwh", "published": "13:00"}
    battery = {
        "type": "storage",
        "capacity": f"{_CAPACITY_KWH} kWh",
        "initial": "0 %",
        **dict.fromkeys(("max_charge", "max_discharge"), "50 kW"),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), "95 %"),
        "max_cycles": {"count": float(count), "per": per},
    }
    site = make_site(
        {
            "name": "trader",
            "timezone": "Europe/Berlin",
            "control": {"period": "1 h", "horizon": "24 h"},
            "window": {"from": "2023-01-01", "to": "2024-01-01"},
            "devices": {"battery": battery, "grid": {"type": "grid", "buy": price, "sell": price}},
        }
    )
    cycles = 0.0

    def count_cycles(plant: Plant) -> None:
        nonlocal cycles
        cycles += max(-plant.equipment["battery"].power_kw, 0.0) * plant.step_ms / 3_600_000 / _CAPACITY_KWH

    started_s = time.process_time()
    earned = -365 * backtest(site, "auto", count_cycles).cost_per_day
    possible = -365 * backtest(site, "prescient").cost_per_day
    print(f"auto earns {earned:.2f} and prescient {possible:.2f}, in {time.process_time() - started_s:.0f} CPU-seconds")
    spans = {"day": 365, "month": 12, "year": 1}[per]
    finish(
        report("cycles in the year", round(cycles, 6), spans * float(count)),
        report("earnings lost against prescient", 100 * (1 - earned / possible), 10, " %"),
    )


if __name__ == "__main__":
    main()
