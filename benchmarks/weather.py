"""What a weather forecast is worth: to the forecast of three real roofs, and to the bills of two homes.

Arguments choose the parts: `skill`, `saving`, or a policy for the saving alone. Without any, all run.
"""

import sys
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.setting import CASES, finish, report, require_cases
from controller.api import load_site
from controller.cli.read import read_file_series
from controller.cycle.forecasts.roof_description import roof_in_words
from controller.timeseries.calendar import HOUR_MS
from forecasting.scoring import score, scored_forecasts
from plant_sim.backtest.loop import backtest
from plant_sim.cli.forecast import as_past
from plant_sim.cli.forecast_weather import guided, learnt_roof

_COLUMNS = {"issued": "issued", "irradiance": "forecast_ghi_w_m2", "temperature": "forecast_temp_c"}
_CANBERRA = "-35.3,149.1"
_ROOFS = {"forecast_gefcom_2": _CANBERRA, "forecast_gefcom_3": _CANBERRA, "home_friesland": "53.2,6.1"}
_FIRST_DAY = 60
_REFIT_DAYS = 3
_WEATHER = ["weather.file=../data/home_friesland.csv", *(f"weather.{key}={name}" for key, name in _COLUMNS.items())]
# Each home's further settings, its daily cost under `rule` and `prescient` in the cases' notes, and the share to reach.
_HOMES = {"roof_home": (_WEATHER, 1.5286, 1.0855, 0.80), "weather_home": ([], 1.4781, 0.976, 0.85)}
_POLICIES = ("sdp", "robust")


def skill(name: str) -> list[bool]:
    """Each row is known from its `issued` time, and both forecasts know the location."""
    path, zone = CASES.parent / "data" / f"{name}.csv", ZoneInfo("UTC")
    starts_ms, whole = as_past(read_file_series(path, "pv_kw").series, HOUR_MS, zone)
    whole, known_at = guided(whole, starts_ms, zone, _ROOFS[name], {"file": str(path), **_COLUMNS})
    assert known_at is not None
    # A file holds one run a day, of 24 hours. Only a forecast made as it is issued has weather for all of its horizon.
    said = [np.isfinite(known_at(origin)[1].irradiance[origin:]).sum() for origin in _FIRST_DAY * 24 + np.arange(24)]
    first = _FIRST_DAY * 24 + int(np.argmax(said))
    met = []
    for label, stride in (("as each run is issued", 24), ("at any hour", None)):
        ours, plain = (
            score(scored_forecasts(whole, first, 24, _REFIT_DAYS, known, stride), whole)[0]["model"]
            for known in (known_at, None)
        )
        share, coverage = ours.crps.mean() / plain.crps.mean(), np.nanmean(ours.coverage)
        print(f"{name}, {label}: CRPS {ours.crps.mean():.4f} kW, and {plain.crps.mean():.4f} without the weather")
        if stride and "gefcom" in name:
            met.append(report("  CRPS / that without the weather", share, 0.75))
        met.append(report(f"  {coverage:.1%} in the band, from 80 %", 100 * abs(coverage - 0.8), 5, " points"))
    print(f"  {roof_in_words(learnt_roof(whole, 24, known_at))}")
    return met


def saving(name: str, policies: list[str]) -> bool:
    settings, rule, prescient, target = _HOMES[name]
    site, shares = load_site(CASES / f"{name}.yaml", settings), []
    for policy in policies:
        cost = backtest(site, policy).cost_per_day
        shares.append((rule - cost) / (rule - prescient))
        print(f"{name}, {policy}: {cost:.4f} a day, {shares[-1]:.3f} of the possible saving", flush=True)
    return report(f"{name}: the share that {policies[0]} leaves", 1 - shares[0], 1 - target)


def main() -> None:
    require_cases()
    parts, met = sys.argv[1:] or ["skill", "saving"], []
    if "skill" in parts:
        met += [one for name in _ROOFS for one in skill(name)]
    if policies := list(_POLICIES) if "saving" in parts else [part for part in parts if part != "skill"]:
        met += [saving(name, policies) for name in _HOMES]
    finish(*met)


if __name__ == "__main__":
    main()
