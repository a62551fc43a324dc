import numpy as np
import pytest

from controller.api import solve
from controller.cycle.check import check_plan
from controller.planning.hindsight import window_outlook
from plant_sim.backtest.loop import ClosedLoop
from tests.loops import run
from tests.sites import battery, grid, load, missed, near, site, sun
from tests.solvers import general_plan, plan_on_levels

NIGHT_AND_DAY = [0.08] * 5 + [0.27]


def selling_dear(hours, **store):
    return site(hours, house=load(0), cell=battery("0 %", **store), grid=grid(NIGHT_AND_DAY, 0.15))


def test_a_long_window_trades_as_often_as_the_night_allows():
    # Each night has five hours of 5 kW: in, out, in, out, in, and the last is sold by day. That is 15 kWh at 0.07.
    made = selling_dear(240)
    plan = plan_on_levels(made, window_outlook(made))
    assert plan.cost == near(-10 * 15 * 0.07)


def test_it_is_as_cheap_as_the_integer_programme_with_a_load_and_losses():
    cell = battery("0 %", charge_efficiency="93 %", discharge_efficiency="95 %", final_max="0 %")
    devices = {"house": load([0.3, 0.7, 0.2, 0.4, 0.3, 1.1]), "roof": sun([0] * 10 + [2.3] * 4 + [0]), "cell": cell}
    day, days = (site(hours, grid=grid(NIGHT_AND_DAY, 0.15), **devices) for hours in (24, 240))
    exact = general_plan(day, window_outlook(day))
    assert solve(days).cost == near(10 * exact.cost, 0.02)


@pytest.mark.parametrize(("rate", "level_kwh", "lacking"), [("5 kW", 8.0, {}), ("0.025 kW", 6.0, {"final_min": 2.0})])
def test_a_long_window_ends_at_its_final_level_or_says_what_is_lacking(rate, level_kwh, lacking):
    plan = solve(selling_dear(240, final_min="8 kWh", max_charge=rate))
    assert plan.traces["cell"]["energy_kwh"][0, -1] == near(level_kwh)
    assert missed(plan) == {("cell", kind): near(kwh) for kind, kwh in lacking.items()}


def test_robust_sells_dear_without_the_general_model():
    loop = ClosedLoop(selling_dear(24), "robust")
    while not loop.plant.finished:
        loop.step()
    assert "general" not in vars(loop.cycle.policy._planners)
    # What it has not sold by midnight, it still can.
    assert loop.result().cost_per_day - 0.15 * loop.result().final_energy_kwh["cell"] == near(-15 * 0.07)


@pytest.mark.parametrize(("later_price", "expected_kw"), [(0.25, 0), (0.35, 4)])
def test_scenarios_share_a_first_step_that_pays_on_average(later_price, expected_kw):
    # One time in three the load comes, so buying at 0.10 pays from a later price of 0.30. At the end, energy is free.
    prices = grid([0.1, later_price, 0.0], max_export="0 kW")
    made = site(3, house=load(0), cell=battery("0 %"), grid=prices)
    known = window_outlook(made)
    series = {key: rows.repeat(3, axis=0) for key, rows in known.series.items()}
    series["house", "power_kw"] = np.array([[0, 4.0, 0], [0, 0, 0], [0, 0, 0]])
    outlook = type(known)(known.edges_ms, np.full(3, 1 / 3), series, known.states, rolling=True)
    plan = plan_on_levels(made, outlook)
    check_plan(made, outlook, plan)
    assert plan.power_kw("cell")[:, 0] == near([expected_kw] * 3)


def test_plans_for_a_leaking_store_at_its_lowest_level_pass_the_check():
    cell = battery("22 %", min_level="20 %", leak="2 %/h")
    result, _ = run(site(12, house=load(1), cell=cell, grid=grid(0.3)), "sdp")
    assert result.fallback_periods == 0
