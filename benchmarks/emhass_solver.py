"""EMHASS's optimiser behind a pipe. It runs in EMHASS's own environment, and imports nothing of gridhelm.

The first line in holds settings by their EMHASS names. Each later line is a forecast in watts, and gets a line back.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

_COLUMNS = ("P_batt", "P_grid", "P_PV_curtailment", "SOC_opt")


async def optimiser(settings: dict, periods: int) -> Optimization:
    root, log = Path(emhass.__file__).parent, logging.getLogger("emhass")
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data" / "associations.csv"}
    config = await utils.build_config(paths, log, root / "data" / "config_defaults.json")
    if unknown := settings.keys() - config.keys():
        raise KeyError(f"EMHASS has no settings {sorted(unknown)}")
    params = await utils.build_params(paths, {"time_zone": "UTC"}, config | settings, log)
    return Optimization(*utils.get_yaml_parse(params, log), "buy", "sell", "profit", paths, log, num_timesteps=periods)


def main() -> None:
    logging.basicConfig(level=logging.ERROR)
    settings, solver = json.loads(sys.stdin.readline() or "{}"), None
    for line in sys.stdin:
        asked = json.loads(line)
        series = pd.DataFrame(asked["series"])
        solver = solver or asyncio.run(optimiser(settings, len(series)))
        start = pd.Timestamp(asked["start_ms"], unit="ms", tz="UTC")
        series.index = pd.date_range(start, periods=len(series), freq=solver.freq)
        levels, peak = (asked["level"], asked["final_level"]), asked["month_peak"]
        started_s = time.process_time()
        solved = solver.perform_naive_mpc_optim(
            series, series["sun"], series["load"], len(series), *levels, current_period_peak=peak
        )
        answer = {"solve_ms": 1000 * (time.process_time() - started_s), "status": solver.optim_status}
        print(json.dumps(answer | {name: solved[name].tolist() for name in _COLUMNS if name in solved}), flush=True)


if __name__ == "__main__":
    main()
