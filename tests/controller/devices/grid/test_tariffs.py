"""The plan, the plant's bill and the savings agree on each kind of tariff. Costs are worked out by hand."""

import numpy as np
import pytest

from controller.api import InputError, make_site, solve
from controller.cycle.savings import Savings, Totals
from controller.devices.network import Network
from controller.model.offers import Moment
from controller.policies import policy_for
from plant_sim.backtest.loop import ClosedLoop, backtest
from tests.loops import cycle_of, decide, run, seen
from tests.sites import HOUR_MS, START_MS, battery, case, grid, load, near, powers, recorded, settings, site, window


def bill(made, policy):
    return backtest(made, policy).cost_per_day * (made.window.to_ms - made.window.from_ms) / (24 * HOUR_MS)


def tier(flow, add, per="day", **keys):
    return {"flow": flow, "per": per, "add": f"{add} /kWh", **keys}


def spot(tmp_path, prices, **keys):
    return recorded(tmp_path / "spot.csv", prices, column="spot", unit="/kWh", **keys)


@pytest.mark.parametrize(
    ("name", "cost"), [("fee", 0.6664), ("unpaid", -0.21), ("tier", -1.35), ("least_peak", 11.95), ("day_peak", 3.95)]
)
def test_the_reference_tariffs_cost_the_same_in_a_plan_and_in_closed_loop(name, cost):
    made = case(f"homes/{name}")
    assert solve(made).cost == near(cost)
    # A controller does not know that the window ends, so it would not sell for 0.15 what costs 0.40 to replace.
    if name != "tier":
        assert bill(made, "robust") == near(cost, 0.01)


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        # 1 kW for 48 h at 0.30 is 14.40.
        ({"tiers": [tier("import", 0.1, beyond="20 kWh")]}, 14.4 + 2 * 0.4),
        ({"tiers": [tier("import", 0.1, "month", beyond="20 kWh")]}, 14.4 + 2.8),
        ({"tiers": [tier("import", -0.1, "month", beyond="20 kWh")]}, 14.4 - 2.8),
        ({"tiers": [tier("import", 0.1, first="2.5 kWh", window=window("22:30", "02:00"))]}, 14.4 + 0.5),
        ({"tiers": [tier("import", -0.1, first="10 kWh"), tier("import", 0.2, beyond="22 kWh")]}, 14.4 - 2 + 0.8),
        ({"demand_charge": {"price": "3 /kW", "min_power": "2 kW"}}, 14.4 + 6),
        ({"demand_charge": {"price": "3 /kW", "peaks": 3, "interval": "1 h"}}, 14.4 + 2),
    ],
)
def test_the_plan_the_bill_and_the_savings_agree(keys, cost):
    made = site(48, house=load(1), grid=grid(**keys))
    loop, savings = ClosedLoop(made, "rule"), Savings(made, Totals())
    while not loop.plant.finished:
        so_far = loop.plant.books.cost
        loop.step()
        savings.record(loop.cycle.decision)
    assert (solve(made).cost, loop.plant.books.cost) == near((cost, cost))
    # The savings count what they saw happen, and a month's least peak was due before the first reading.
    unseen = 6 * ("min_power" in keys.get("demand_charge", {}))
    assert (savings.totals.cost, savings.totals.rule_cost) == near((so_far - unseen, so_far - unseen))


def test_a_months_tier_and_least_peak_begin_again_on_the_first_by_the_local_clock():
    keys = {
        "tiers": [tier("import", 1, "month", first="2 kWh")],
        "demand_charge": {"price": "1 /kW", "min_power": "5 kW"},
    }
    top = {"timezone": "Asia/Kolkata", "window": {"from": "2024-01-31T21:00", "to": "2024-02-01T01:00"}}
    made = site(4, top=top, house=load(1), grid=grid(0, **keys))
    assert (solve(made).cost, bill(made, "rule")) == near((2 + 1 + 10, 2 + 1 + 10))


def test_a_plan_buys_past_a_threshold_only_if_the_discount_beyond_it_pays():
    def bought_kwh(add):
        tiers = [tier("import", add, beyond="2 kWh", window=window("00:00", "01:00"))]
        return powers(
            solve(site(2, house=load([0, 5]), cell=battery("0 %"), grid=grid([0.4, 0.3], tiers=tiers))), "cell"
        )[0]

    # Five kWh at 0.40 less three discounts, against five at 0.30.
    assert (bought_kwh(-0.16), bought_kwh(-0.17)) == near((0, 5))


def test_a_bonus_above_the_buying_price_is_not_earned_by_buying_and_selling_at_once():
    made = site(2, house=load(1), grid=grid(0.1, 0.05, tiers=[tier("export", 0.5, first="5 kWh")]))
    assert solve(made).cost == near(0.2)


def test_a_rolling_plan_leaves_the_rest_of_the_month_its_share_of_a_bonus():
    tiers = [tier("export", 0.5, "month", first="31 kWh")]
    made = site(24, cell=battery("100 %"), grid=grid(0.3, 0, tiers=tiers))
    cycle = cycle_of(made)
    decide(cycle, seen(0, level_pct=100))
    assert np.maximum(cycle.plan.power_kw("grid"), 0).sum() == near(1, 0.01)


@pytest.mark.parametrize("policy", ["prescient", "robust", "sdp"])
def test_every_planner_keeps_its_energy_while_export_is_unpaid(tmp_path, policy):
    market = spot(tmp_path, [-0.01, 0.1] + [-0.01] * 30)
    tariff = grid([0.6, 0.6, 0.01], [0.5, 0.4, 0], sell_unless_negative=market)
    made = site(2, cell=battery("50 %"), grid=tariff)
    assert bill(made, policy) == near(-5 * 0.4, 0.02)


def test_export_is_unpaid_for_just_the_part_of_a_period_that_is_negative(tmp_path):
    market = spot(tmp_path, [0.3, -0.01, 0.3, 0.3], step_h=0.25)
    tariff = grid(0.3, 0.08, sell_unless_negative=market, tiers=[tier("export", 0.02, first="9 kWh")])
    made = site(1, house=load(-4), grid=tariff)
    assert (solve(made).cost, bill(made, "rule")) == near((-0.3, -0.3))


def test_an_hours_mean_lets_a_short_peak_through_and_a_quarters_does_not(tmp_path):
    house = load(recorded(tmp_path / "load.csv", [8, 0, 0, 0, 1, 1, 1, 1], step_h=0.25))

    def costs(interval):
        tariff = grid(0, demand_charge={"price": "1 /kW", "interval": interval})
        made = site(2, control={"period": "15 min"}, house=house, grid=tariff)
        return solve(made).cost, bill(made, "rule")

    assert [*costs("15 min"), *costs("30 min"), *costs("1 h")] == near([8, 8, 4, 4, 2, 2])


def test_the_mean_of_the_highest_days_is_shaved_on_those_days_alone(tmp_path):
    days_kw = [9, 3, 7, 4]
    house = load(recorded(tmp_path / "load.csv", [kw * (hour in (18, 19)) for kw in days_kw for hour in range(24)]))
    tariff = grid(0, demand_charge={"price": "1 /kW", "peaks": 2, "interval": "1 h"})
    cell = battery("0 %", capacity="4 kWh", wear_cost="0.01 /kWh")
    plan = solve(site(96, house=house, cell=cell, grid=tariff))
    # Two kW come off each of 9 and 7, for 16 kWh of wear.
    assert plan.cost == near((7 + 5) / 2 + 0.16)
    assert bill(site(96, house=house, grid=tariff), "rule") == near(8)


def test_a_day_may_rise_to_the_lowest_of_the_days_that_count_for_nothing():
    tariff = grid([0.1, 0.3], demand_charge={"price": "30 /kW", "peaks": 2, "interval": "1 h"})
    made = site(96, house=load([0, 0.5]), cell=battery("0 %"), grid=tariff)
    cycle = cycle_of(made)
    device = cycle._observer.network.devices["grid"]
    for day, import_kw in enumerate((6, 3)):
        device.observe(Moment(START_MS + (24 * day + 1) * HOUR_MS, 0, {"power_kw": -import_kw}), HOUR_MS)
    assert decide(cycle, seen(48, level_pct=0, house=0, grid=0))["cell"] == near(3, 0.01)


def test_the_tracker_holds_the_peak_only_within_the_window(tmp_path):
    def battery_kw(opens):
        charge = {"price": "20 /kW", "min_power": "2 kW", "window": window(opens, "12:00")}
        cycle = cycle_of(site(24, house=load(1), cell=battery(wear_cost="0.2 /kWh"), grid=grid(demand_charge=charge)))
        decide(cycle, seen(0, house=1))
        return decide(cycle, seen(0.01, house=5))["cell"]

    assert (battery_kw("00:00"), battery_kw("06:00")) == near((-3, 0), 0.01)


def _after(made, hours_and_imports_kw):
    network = Network(made)
    for hour, import_kw in hours_and_imports_kw:
        network.devices["grid"].observe(Moment(START_MS + (hour + 1) * HOUR_MS, 0, {"power_kw": -import_kw}), HOUR_MS)
    return network


def test_counts_outlive_a_restart_with_other_prices_and_lose_a_forgotten_day():
    monthly, charge = tier("import", 0.1, "month", beyond="5 kWh"), {"price": "1 /kW", "peaks": 2}
    before = _after(site(1, grid=grid(tiers=[monthly], demand_charge=charge)), [(0, 6), (24, 2), (48, 4)])
    tiers = [tier("export", 1, first="1 kWh"), monthly | {"beyond": "7 kWh"}]
    after = Network(site(1, grid=grid(tiers=tiers, demand_charge=charge | {"peaks": 3})))
    after.restore(before.save())
    state = after.devices["grid"].state
    assert (state["import_month_kwh"], state["peak_kw"]) == near((12, 4))
    first_day = 738886
    after.devices["grid"].forget(range(first_day, first_day + 1))
    assert (state["import_month_kwh"], state["peak_kw"]) == near((6, 2))


def test_a_bonus_that_was_used_before_a_restart_is_not_planned_for_again():
    tariff = grid(0.3, 0, tiers=[tier("export", 0.5, first="3 kWh", window=window("00:00", "03:00"))])
    made = site(24, control={"horizon": "6 h"}, cell=battery("100 %"), grid=tariff)
    first, second = cycle_of(made), cycle_of(made)
    for minute in range(61):
        first.observe(seen(minute / 60, level_pct=100, grid=2))
    second.restore(first.checkpoint(), {})
    decide(second, seen(1, level_pct=80, grid=0))
    assert np.maximum(second.plan.power_kw("grid"), 0).sum() == near(1, 0.01)


def test_sdp_refuses_tiers_and_the_default_policy_honours_them():
    tariff = grid(0.3, 0, tiers=[tier("export", 0.5, first="3 kWh", window=window("00:00", "01:00"))])
    made = site(1, cell=battery("100 %"), grid=tariff)
    with pytest.raises(InputError, match=r"tiers.*sdp cannot model"):
        policy_for(made, "sdp")
    assert run(made)[1]["grid"] == near([3], 0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tiers": [tier("import", 0.1)]}, r"tiers\.0\.first: .*either first or beyond"),
        ({"tiers": [tier("import", 0.1, first="1 kWh", beyond="2 kWh")]}, r"tiers\.0\.beyond: .*second tier"),
        ({"tiers": [tier("export", 0.1, first="1 kWh")], "max_export": "0 kW"}, r"tiers\.0\.flow: .*never applies"),
        ({"tiers": [tier("import", 0.1, "year", first="1 kWh")]}, r"tiers\.0\.per: .*month"),
        ({"demand_charge": {"price": "1 /kW", "interval": "7 min"}}, r"demand_charge\.interval: .*divide an hour"),
        ({"demand_charge": {"price": "1 /kW", "window": window("06:10", "22:00")}}, r"demand_charge\.window: it cuts"),
        ({"demand_charge": {"price": "1 /kW", "peaks": 0}}, r"demand_charge\.peaks"),
        ({"demand_charge": {"min_power": "1 kW"}}, r"demand_charge\.price: .*missing"),
        ({"demand_charge": "-1 /kW"}, r"demand_charge: .*zero or more"),
        ({"sell_unless_negative": "1 /kWh"}, r"sell_unless_negative: .*Add sell"),
    ],
)
def test_an_impossible_tariff_is_refused_with_its_place(keys, message):
    with pytest.raises(InputError, match=message):
        make_site(settings(1, grid={"type": "grid", "buy": "0.3 /kWh", **keys}))
