"""A battery that slows down near full, and one whose inverter is never off."""

import math
from dataclasses import replace

import pytest

from controller.api import solve
from controller.errors import InputError
from controller.planning.hindsight import window_outlook
from plant_sim.backtest.loop import backtest
from plant_sim.backtest.saving import without_batteries
from tests.loops import cycle_of, readings_at, run
from tests.sites import battery, case, grid, load, near, site, sun

HYBRID = {"type": "hybrid_inverter", "max_power": "10 kW", "efficiency": "100 %", "dc": ["cell", "roof"]}
PLANNERS = [("ce", "auto"), ("ce", "piqp"), ("sdp", "auto")]


@pytest.mark.parametrize(("policy", "solver"), PLANNERS)
def test_a_battery_that_tapers_unannounced_is_full_when_the_cheap_hours_end(policy, solver):
    # 14 kWh at 0.10 and 10 kWh at 0.35. The slower planners have only the first day, on which nothing is known.
    days = [] if policy == "sdp" else ["window.to=2026-01-13", "control.period=30 min", "control.horizon=20 h"]
    assert backtest(case("homes/taper", f"control.solver={solver}", *days), policy).cost_per_day == near(4.90, 0.004)


def test_so_is_one_behind_a_hybrid_inverter():
    devices = {"house": load(1), "roof": sun(0), "cell": battery("0 %"), "inverter": HYBRID}
    top = {"plant": {"stores": {"cell": {"taper_from": "80 %"}}}}
    home = site(24, top=top, control={"period": "30 min", "horizon": "20 h"}, grid=grid([0.1] * 4 + [0.35]), **devices)
    assert backtest(home, "ce").cost_per_day == near(4.90, 0.004)


@pytest.mark.parametrize(("sun_kw", "first_kw"), [(0, 5), (1, 0)])
def test_a_plan_for_one_forecast_does_not_buy_ahead_of_the_sun(sun_kw, first_kw):
    keys = {"house": load([0] * 6 + [5]), "roof": sun([0, 0, sun_kw, sun_kw, 0]), "grid": grid([0.1] * 6 + [0.35])}
    made = site(8, cell=battery("0 %", charge_efficiency="95 %"), control={"horizon": "8 h"}, **keys)
    cycle = cycle_of(made, "ce")
    cycle.observe(readings_at(0, house={"power_kw": 0}, roof={"available_kw": 0}, cell={"level_pct": 0}))
    outlook = replace(cycle.outlook(), series=window_outlook(made).series)
    cycle.accept(outlook, cycle.policy.plan(outlook, 10))
    assert cycle.plan.power_kw("cell")[0, 0] == near(first_kw)


def test_a_plan_charges_no_faster_than_the_taper_allows():
    # From 80 % the room left shrinks by e every 2 kWh / 5 kW.
    home = site(8, cell=battery("80 %", taper_from="80 %"), house=load([0, 5]), grid=grid([0.1, 0.35]))
    assert solve(home).traces["cell"]["energy_kwh"][0, 0] == near(10 - 2 * math.exp(-2.5))


@pytest.mark.parametrize(("policy", "solver"), PLANNERS)
def test_what_the_cheapest_hours_cannot_give_is_bought_in_the_next_cheapest(policy, solver):
    # Two hours at 5 kW would fill it, but with the taper they leave 0.74 kWh, which the first hour should make up.
    keys = {
        "cell": battery("0 %", taper_from="80 %"),
        "house": load([0, 0, 0, 1]),
        "grid": grid([0.11, 0.1, 0.1, 0.45]),
    }
    control = {"period": "15 min", "horizon": "16 h", "solver": solver}
    _, real_kw = run(site(3, control=control, **keys), policy)
    assert sum(real_kw["cell"]) / 4 > 9.6


@pytest.mark.parametrize("policy", ["rule", "robust", "sdp", "prescient"])
def test_standby_is_bought_like_any_load(policy):
    home = site(24, house=load(1), cell=battery("0 %", standby="60 W"), grid=grid())
    assert backtest(home, policy).cost_per_day == near(24 * 1.06 * 0.30)


def test_a_home_without_its_battery_has_no_standby():
    home = site(24, house=load(1), roof=sun(0), cell=battery("0 %", standby="60 W"), inverter=HYBRID, grid=grid())
    assert backtest(home, "rule").cost_per_day == near(24 * 1.06 * 0.30)
    assert backtest(without_batteries(home), "rule").cost_per_day == near(24 * 0.30)


@pytest.mark.parametrize(
    ("devices", "complaint"),
    [
        ({"cell": battery(standby="60 kW")}, r"cell\.standby.*like 60 W"),
        ({"cell": battery(standby="60 W"), "cell_standby": load(1)}, r"cell\.standby.*Rename"),
        ({"cell": battery(taper_from="120 %")}, r"cell\.taper_from.*at most 100 %"),
    ],
)
def test_an_impossible_setting_is_refused_with_its_place(devices, complaint):
    with pytest.raises(InputError, match=complaint):
        site(1, grid=grid(), **devices)
