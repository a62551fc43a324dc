"""The forecasts' skill on real load and sun, and their time beside a solve."""

import statistics
import time
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.setting import CASES, example, finish, report, require_cases
from controller.api import make_site
from controller.planning.convex.planner import Planner
from controller.timeseries.calendar import HOUR_MS
from forecasting.scoring import score, scored_forecasts
from plant_sim.backtest.loop import ClosedLoop
from plant_sim.cli.forecast import as_past

_ZONES = {
    "home_sydney": "UTC",
    "home_europe": "Europe/Berlin",
    "home_fontana": "America/Los_Angeles",
    "business_aargau": "Europe/Zurich",
}
_FIRST_DAY = 60


def skill(name: str, column: str) -> tuple[float, float, float]:
    """CRPS as a share of the 28-day ensemble's, over a day and in the first hour, and the 80 % band's coverage."""
    house = {"type": "load", "power": {"file": f"../data/{name}.csv", "column": column}}
    site = make_site({"name": name, "devices": {"house": house, "grid": {"type": "grid", "buy": "1 /kWh"}}}, CASES)
    series = site.devices["house"].power_kw
    _, whole = as_past(series, series.spacing_ms, ZoneInfo(_ZONES[name]))
    scores, _ = score(scored_forecasts(whole, _FIRST_DAY * whole.per_day, whole.per_day), whole)
    ours, theirs, hour = scores["model"].crps, scores["ensemble"].crps, HOUR_MS // series.spacing_ms
    figures = ours.mean() / theirs.mean(), ours[:hour].mean() / theirs[:hour].mean(), scores["model"].coverage.mean()
    print("{} {}: {:.3f} over a day, {:.3f} in the first hour, {:.1%} in the band".format(name, column, *figures))
    return figures


def times_ms() -> list[float]:
    """For a home of 96 periods and 20 scenarios: the forecast, the general model's solve, and the exact recursion's."""
    site = example("home", "control.period=15 min")
    loop, planner, rows = ClosedLoop(site, "robust"), Planner(site), []
    for _ in range(24):
        for _ in range(12):
            loop.step()
        marks_s = [time.perf_counter()]
        outlook = loop.cycle.outlook()
        for solve in (planner.solve, loop.cycle.policy.plan):
            marks_s.append(time.perf_counter())
            solve(outlook, 60)
        rows.append(1000 * np.diff([*marks_s, time.perf_counter()]))
    return [statistics.median(column) for column in np.transpose(rows)]


def main() -> None:
    require_cases()
    forecast_ms, general_ms, exact_ms = times_ms()
    print(f"forecast: {forecast_ms:.1f} ms; general model: {general_ms:.1f} ms; exact recursion: {exact_ms:.1f} ms")
    day, hour, coverage = np.transpose([skill(name, column) for name in _ZONES for column in ("load_kw", "pv_kw")])
    finish(
        report("forecast / the general model's solve", forecast_ms / general_ms, 0.2),
        report("CRPS / the ensemble's, mean", day.mean(), 0.95),
        report("CRPS / the ensemble's, worst", day.max(), 1.0),
        report("CRPS / the ensemble's in the first hour, mean", hour.mean(), 0.65),
        report("coverage's distance from 80 %, worst", 100 * np.abs(coverage - 0.8).max(), 8, " points"),
    )


if __name__ == "__main__":
    main()
