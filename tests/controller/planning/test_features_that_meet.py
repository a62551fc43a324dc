"""Situations in which two features meet, each worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.highs_conif import HIGHS

from controller.api import PlanError, Scenario, solve
from controller.cycle.check import check_plan
from controller.cycle.explanation import why
from controller.planning.hindsight import window_outlook
from controller.policies import policy_for
from controller.status.plan_summary import tariff
from controller.status.recent_history import RecentHistory
from plant_sim.backtest.loop import ClosedLoop, backtest
from tests.loops import cycle_of, readings_at
from tests.sites import battery, grid, hourly, load, missed, near, powers, room, site, sun, window
from tests.tanks import tank

EVCC = {"preset": "evcc"}
FLAT = {"type": "grid", "buy": "0.30 /kWh", "sell": "0.08 /kWh"}
HYBRID = {"inverter": {"type": "hybrid_inverter", "max_power": "10 kW", "efficiency": "100 %", "dc": ["cell", "roof"]}}


@pytest.mark.parametrize(
    "keys",
    [{"sell_unless_negative": hourly([0.1, -0.1], "/kWh")}, {"dimmed_import": "2 kW"}, {"failsafe_import": "2 kW"}],
)
def test_auto_plans_at_flat_prices_if_export_may_be_unpaid_or_import_limited(keys):
    made = site(24, house=load(1), roof=sun(3), cell=battery(), grid=FLAT | keys)
    assert policy_for(made, "auto").choice.startswith("sdp, ")


@pytest.mark.parametrize("inverter", [{}, HYBRID])
@pytest.mark.parametrize(("curtailable", "shortfalls"), [(True, {}), (False, {("main", "spilled"): near(4)})])
def test_a_battery_with_only_modes_fills_before_an_outage_and_nothing_is_exported_in_it(
    inverter, curtailable, shortfalls
):
    devices = {"house": load([0, 0, 4]), "roof": sun([4, 4, 0], curtailable=curtailable), **inverter}
    made = site(3, cell=battery("0 %", capacity="4 kWh", **EVCC), grid=grid(0.5, 0.2), **devices)
    plan = solve(made, [Scenario(1.0, {"grid.in_service": [1, 0, 1]})])
    assert (powers(plan, "cell"), powers(plan, "grid"), plan.cost) == (near([4, 0, -4]), near([0, 0, 0]), near(0))
    assert missed(plan) == shortfalls


def test_robust_loses_no_plan_for_such_a_battery_when_it_expects_outages():
    tie = grid(0.5, [0.2, 0.1], outage={"probability": "5 %", "duration": "2 h"})
    devices = {"house": load(1), "roof": sun([5] * 5 + [0]), "cell": battery("0 %", **EVCC), "grid": tie}
    assert backtest(site(6, control={"horizon": "8 h"}, **devices), "robust").fallback_periods == 0


def test_such_a_battery_earns_an_export_bonus_only_for_what_it_really_exports():
    # It would rather sell the first hour's sun, with the bonus. It must store that, and sells the second hour's.
    bonus = {"flow": "export", "per": "day", "first": "9 kWh", "window": window("00:00", "01:00"), "add": "0.3 /kWh"}
    devices = {"house": load([0, 0, 4]), "roof": sun([4, 4, 0]), "grid": grid(0.6, 0.05, tiers=[bonus])}
    made = site(3, control={"horizon": "3 h"}, cell=battery("0 %", capacity="4 kWh", **EVCC), **devices)
    assert solve(made).cost == near(-4 * 0.05)
    assert 3 / 24 * backtest(made, "ce").cost_per_day == near(-4 * 0.05, 0.01)


def tapering_under_the_sun(**inverter):
    cell = battery("60 %", taper_from="60 %", **EVCC)
    return site(2, house=load(0), roof=sun(5), cell=cell, grid=grid(0.5, 0.2), **inverter)


@pytest.mark.parametrize("inverter", [{}, HYBRID])
def test_such_a_battery_takes_a_surplus_no_faster_than_its_taper(inverter):
    # The 4 kWh of room shrink by e every 4 kWh / 5 kW.
    plan = solve(tapering_under_the_sun(**inverter))
    assert plan.traces["cell"]["energy_kwh"][0, 0] == near(10 - 4 * math.exp(-5 / 4))


def test_the_check_rejects_a_plan_that_ignores_the_taper():
    made = tapering_under_the_sun()
    unaware = solve(site(2, house=load(0), roof=sun(5), cell=battery("60 %", **EVCC), grid=grid(0.5, 0.2)))
    with pytest.raises(PlanError, match=r"cell charges faster than its taper allows, by 1\.15 kW"):
        check_plan(made, window_outlook(made), unaware)


@pytest.mark.parametrize(
    "dearer",
    [
        {"grid": grid(0.31)},
        {"grid": grid(tiers=[{"flow": "import", "per": "day", "beyond": "1 kWh", "add": "0.1 /kWh"}])},
        {"grid": grid(demand_charge="1 /kW")},
        {"cell": battery(wear_cost="0.01 /kWh")},
    ],
)
def test_the_check_rejects_a_plan_whose_cost_leaves_out_a_part_of_the_bill(dearer):
    devices = {"house": load(4), "cell": battery(), "grid": grid()}
    made = site(2, **devices | dearer)
    with pytest.raises(PlanError, match=r"it says it costs 0\.9\d*, but it costs"):
        check_plan(made, window_outlook(made), solve(site(2, **devices)))


def test_the_explanation_and_the_page_give_the_price_of_a_tier_once_it_is_reached():
    tier = {"flow": "import", "per": "day", "beyond": "3 kWh", "add": "0.25 /kWh"}
    made = site(4, control={"horizon": "4 h"}, house=load(2), cell=battery("0 %"), grid=grid(0.3, tiers=[tier]))
    loop, history, said, planned = ClosedLoop(made, "ce"), RecentHistory(), [], []
    while not loop.plant.finished:
        loop.step()
        history.record(made, loop.cycle.decision)
        said.append([why(made, loop.cycle.decision, name) for name in ("grid", "cell")])
        planned.append(tariff(made, *loop.cycle.plan_and_outlook, "buy")[0])
    assert all("costs 0.300" in words for words in said[0])
    assert all("costs 0.550" in words for words in said[-1])
    assert (planned[0][[0, -1]], planned[-1][0]) == (near([0.3, 0.55]), near(0.55))
    shown = [quarter.content()["devices"]["grid"]["buy_per_kwh"] for quarter in history.quarters]
    assert (shown[0], shown[-1]) == near((0.3, 0.55))


@pytest.mark.parametrize("efficiency", ["100 %", "97 %"])
def test_no_energy_moves_between_batteries_to_avoid_the_margin_on_purchases(efficiency):
    losses = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    devices = {"house": load([0, 8]), "empty": battery(**losses), "full": battery(**losses)}
    made = site(8, control={"period": "15 min", "horizon": "6 h"}, grid=grid([0.1, 0.4]), **devices)
    cycle = cycle_of(made)
    cycle.observe(readings_at(0.5, empty={"level_pct": 0}, full={"level_pct": 100}))
    outlook = replace(cycle.outlook(), purchase_margin=0.115)
    plan = cycle.policy.plan(outlook, 60)
    assert (powers(plan, "empty")[:2], powers(plan, "full")[:2]) == (near([5, 5]), near([0, 0]))


def test_an_integer_search_ends_at_its_limit_on_work_with_a_usable_plan(monkeypatch):
    searches, solve_via_data = [], HIGHS.solve_via_data

    def watched(*arguments):
        searches.append(found := solve_via_data(*arguments))
        return found

    monkeypatch.setattr(HIGHS, "solve_via_data", watched)
    random = np.random.default_rng(0)
    pump = room(on_off=True, heat_capacity="5 kWh/K", cop=3, ambient="5 °C", max_temperature="23 °C")
    devices = {"house": load(1), "cell": battery(charge_efficiency="90 %"), "pump": pump}
    made = site(24, control={"period": "15 min"}, grid=grid(random.uniform(0.15, 0.4, 24).round(3).tolist()), **devices)
    plan = solve(made)
    assert set(np.round(powers(plan, "pump"), 3)) == {0, 3}
    assert plan.traces["pump"]["temperature_c"].min() > 19.99
    assert [search["model_status"] for search in searches] == ["kSolutionLimit"]
    assert searches[0]["info"].mip_node_count <= 250
    assert searches[0]["info"].mip_gap < 0.02


@pytest.mark.parametrize("keys", [{}, {"on_off": True}, {"min_power": "0.5 kW"}])
@pytest.mark.parametrize(("tie", "kind"), [({"grid": grid(max_export="1 kW")}, "breach"), ({}, "spilled")])
def test_a_tank_is_not_heated_past_its_limit_to_take_a_surplus_that_nothing_else_can(keys, tie, kind):
    # 20 K take 5 kWh of heat, which is five periods at full power.
    devices = {"roof": sun(4, curtailable=False), "tank": tank(**keys), **tie}
    plan = solve(site(2, control={"period": "20 min"}, **devices))
    assert plan.traces["tank"]["temperature_c"].max() == near(65, 0.01)
    assert {found for _, found in missed(plan)} == {kind}


def test_nor_is_a_room_cooled_past_its_limit():
    cooled = room(mode="cool", ambient="30 °C", initial="24 °C", min_temperature="22 °C", max_temperature="25 °C")
    plan = solve(site(6, roof=sun(6, curtailable=False), room=cooled, grid=grid(max_export="1 kW")))
    assert plan.traces["room"]["temperature_c"].min() == near(22)


def test_a_tank_that_is_too_hot_already_is_left_to_cool():
    plan = solve(site(2, roof=sun(4, curtailable=False), tank=tank(initial="70 °C"), grid=grid(max_export="1 kW")))
    assert powers(plan, "tank") == near([0, 0])
