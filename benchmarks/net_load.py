"""The saving over `rule` from a meter's import and export alone, beside that from the home's load and solar.

    python -m benchmarks.net_load [HOME ...]

Each home's whole year goes through `init` and `backtest` twice, with a 10 kWh battery.
"""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.owners import DATA, german_prices, rows_of, write_export
from benchmarks.setting import finish, report, require_cases
from controller.cli.init import init
from controller.loading import load_site
from plant_sim.cli.commands import backtest
from tests.price_sources import price_server

_TARGET_PCT = 5
_OWN_TARIFF = json.dumps({"file": str(DATA / "home_fontana.csv"), "column": "price_per_kwh"})
HOMES: dict[str, dict[str, Any]] = {
    "home_europe": {
        "timezone": "Europe/Berlin",
        "buy": "energy_charts:DE-LU",
        "fees": "0.15",
        "tax": "19%",
        "sell": "0.08",
    },
    "home_fontana": {
        "timezone": "America/Los_Angeles",
        "buy": "0",
        "sell": "0.05",
        "overrides": [f"devices.grid.buy={_OWN_TARIFF}"],
    },
}


def saving_per_year(home: str, metered: bool) -> float:
    with tempfile.TemporaryDirectory() as name, price_server(german_prices()) as url:
        export, site_file = write_export(Path(name) / "export.csv", rows_of(home), metered), Path(name) / "site.yaml"
        with contextlib.redirect_stdout(io.StringIO()):
            init(export, site_file, battery="10kWh", price_server=url, **HOMES[home])
        with contextlib.redirect_stdout(printed := io.StringIO()):
            backtest(site_file, f"rule,{load_site(site_file).control.policy}", as_json=True)
    return float(json.loads(printed.getvalue())["saving"]["against"]["rule"]["per_year"])


def compare(home: str) -> bool:
    both, net = saving_per_year(home, metered=False), saving_per_year(home, metered=True)
    print(f"{home}: {both:.2f} a year from load and solar, and {net:.2f} from import and export", flush=True)
    return report(f"{home}: the difference", abs(100 * (net / both - 1)), _TARGET_PCT, " %")


if __name__ == "__main__":
    require_cases()
    finish(*map(compare, sys.argv[1:] or HOMES))
