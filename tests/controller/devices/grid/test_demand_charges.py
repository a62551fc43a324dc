"""Several demand charges, by weekday, season, month and year, with ratchets. Costs are worked out by hand."""

import json
import re
from datetime import date

import numpy as np
import pytest

from controller.api import InputError, make_site, solve
from controller.cycle.check import check_plan
from controller.cycle.forecasts.peak_reserve import reserve_at
from controller.cycle.savings import Savings, Totals
from controller.devices.network import Network
from controller.model.offers import Moment
from controller.planning.hindsight import window_outlook
from controller.timeseries.calendar import parse_instant
from plant_sim.backtest.loop import ClosedLoop
from plant_sim.backtest.results import yearly_charge_warnings
from plant_sim.reports.accounts import Calendar
from tests.loops import cycle_of, decide, seen
from tests.sites import HOUR_MS, START_MS, battery, case, grid, load, near, powers, recorded, settings, site, window
from tests.solvers import general_plan

RATCHET = {"share": "50 %", "months": 2}
FIRST_80_KWH = {"flow": "import", "per": "month", "first": "80 kWh", "add": "1 /kWh"}
EVENINGS = {"days": "mon-fri", "window": window("16:00", "21:00")}


def charge(price=1, **keys):
    return {"price": f"{price} /kW", **keys}


def network_with(*charges, **keys):
    return Network(site(1, grid=grid(demand_charge=list(charges), **keys)))


def importing(network, imports_kw):
    """Each import lasts for the hour from its time."""
    device = network.devices["grid"]
    for text, import_kw in imports_kw.items():
        end_ms = parse_instant(text, device.site.zone) + HOUR_MS
        device.observe(Moment(end_ms, 0, {"power_kw": -import_kw}), HOUR_MS)
    return network


def restarted(before, after):
    after.restore(json.loads(json.dumps(before.save(), sort_keys=True)))
    return after


def billed_kw(network):
    device = network.devices["grid"]
    return [meter.billed_kw(device.state) for meter in device.peak_meters]


@pytest.mark.parametrize(
    ("name", "cost", "imports_kw"),
    [("two_charges", 3286.5, [100, 100, 75, 75]), ("weekdays", 1200, [60, 60]), ("ratchet", 3043.33, [166.67, 133.33])],
)
def test_the_reference_businesses_pay_the_least_possible_bill(name, cost, imports_kw):
    plan = solve(case(f"business/{name}"))
    assert plan.cost == near(cost, 0.01)
    assert [-kw for kw in powers(plan, "grid")[: len(imports_kw)]] == near(imports_kw, 0.01)


def test_a_real_shops_month_costs_what_a_separate_model_found():
    assert solve(case("business/shop")).cost / 31 == near(78.936)
    assert solve(case("business/shop", "devices.battery=")).cost / 31 == near(121.547)


@pytest.mark.parametrize(
    ("charges", "keys", "cost", "opening_cost"),
    [
        ([charge(), charge(10, days="thu")], {}, 8 + 3 + 10 * 2, 0),
        ([charge(days="sun")], {}, 0, 0),
        ([charge(days="sun")], {"holidays": ["2024-01-30"]}, 8, 0),
        ([charge(days="mon-fri")], {"holidays": ["2024-01-30", "2024-02-02"]}, 4 + 2, 0),
        # The part of a window that is past midnight belongs to the next day.
        ([charge(days="wed", window=window("22:00", "02:00"))], {}, 4, 0),
        ([charge(months="feb-mar", min_power="5 kW")], {}, 5, 0),
        ([charge(per="year")], {}, 8, 0),
        ([charge(per="year", peaks=2)], {}, 6, 0),
        ([charge(per="year", past_peaks={"2023-12": "20 kW", "2024-01": "9 kW"})], {}, 9, 9),
        ([charge(ratchet=RATCHET)], {}, 8 + 4, 0),
        ([charge(ratchet=RATCHET, past_peaks={"2023-10": "90 kW", "2023-11": "20 kW"})], {}, 10 + 4, 10),
        ([charge(past_peaks={"2024-01": "9 kW"})], {}, 9 + 3, 9),
        ([charge()], {"billing_day": 2}, 8 + 3, 0),
        ([charge()], {"billing_day": 3}, 8, 0),
        ([charge(months="feb", min_power="2.5 kW")], {"billing_day": 2}, 2.5 + 3, 2.5),
        (
            [],
            {"billing_day": 2, "tiers": [FIRST_80_KWH]},
            80 + 72,
            0,
        ),
    ],
)
def test_the_plan_its_check_the_plant_and_the_savings_agree_on_the_bill(tmp_path, charges, keys, cost, opening_cost):
    """From Tuesday 30 January, four days draw 8, 4, 2 and 3 kW."""
    house = load(recorded(tmp_path / "load.csv", [8, 4, 2, 3, 3], first_hour=29 * 24, step_h=24))
    top = {"window": window("2024-01-30", "2024-02-03"), "holidays": keys.get("holidays", [])}
    tariff = grid(0, demand_charge=charges, **{key: value for key, value in keys.items() if key != "holidays"})
    made = site(0, top=top, control={"period": "2 h"}, house=house, grid=tariff)
    outlook = window_outlook(made)
    check_plan(made, outlook, plan := general_plan(made, outlook))
    loop, savings = ClosedLoop(made, "rule"), Savings(made, Totals())
    while not loop.plant.finished:
        so_far = loop.plant.books.cost
        loop.step()
        savings.record(loop.cycle.decision)
    assert (plan.cost, loop.plant.books.cost) == near((cost, cost))
    # The savings count what they saw happen, and the least peak was due before the first reading.
    assert (savings.totals.cost, savings.totals.rule_cost) == near((so_far - opening_cost,) * 2)


def test_a_plan_lowers_a_peak_for_the_sake_of_just_the_months_that_its_ratchet_reaches(tmp_path):
    house = load(recorded(tmp_path / "load.csv", [6] + [0] * 125, step_h=24))

    def first_import_kw(months):
        tariff = grid(0, demand_charge=charge(ratchet={"share": "100 %", "months": months}))
        cell = battery("100 %", capacity="120 kWh", wear_cost="0.15 /kWh")
        made = site(125 * 24, control={"period": "24 h"}, house=house, cell=cell, grid=tariff)
        return -powers(solve(made), "grid")[0]

    # A kW less for a day costs 3.60 in wear, and saves 1 in January and in each month of the ratchet.
    assert (first_import_kw(2), first_import_kw(3)) == near((6, 1), 0.01)


def test_a_rolling_plan_charges_up_to_what_the_ratchet_bills_anyway():
    tariff = grid([0.1, 0.3], demand_charge=charge(30, ratchet=RATCHET))
    cycle = cycle_of(site(96, house=load([0, 0.5]), cell=battery("0 %"), grid=tariff))
    importing(cycle._observer.network, {"2023-11-05T12:00": 6, "2023-12-05T12:00": 1})
    assert decide(cycle, seen(0, level_pct=0, house=0, grid=0))["cell"] == near(3, 0.01)


def test_the_tracker_prices_import_by_each_peak_that_it_passes():
    network = network_with(charge(1, min_power="6 kW"), charge(2, min_power="2 kW"), charge(5, days="sun"))
    device = importing(network, {"2024-01-01T00:00": 0}).devices["grid"]
    moment = Moment(START_MS + HOUR_MS, 0, {"buy_per_kwh": 0.3, "sell_per_kwh": 0.0}, planned={"power_kw": -1.0})
    steps = device.offer(moment).less[1:4]
    # A kW for a quarter of an hour is a quarter of a kWh.
    assert np.array([(step.to_kw, step.cost_per_kwh) for step in steps]) == near(
        np.array([(-2, 0.3), (-6, 8.3), (-10, 12.3)])
    )
    assert device.import_limit_kw(moment) == 2


def test_each_charge_expects_its_own_peak_and_one_that_is_out_of_season_keeps_nothing_back():
    day_kw = np.array([4.0] * 10 + [9.0] * 2 + [4.0] * 4 + [6.0] * 5 + [1.0] * 3)

    def reserve(*charges):
        made = site(1, cell=battery(max_discharge="10 kW"), grid=grid(demand_charge=list(charges)))
        return reserve_at(made, np.tile(day_kw, 7), START_MS, 24)

    # Ten kWh take 2 kW off the evening's five hours. They must be back in store by then: 2 (9 - x) = 4 (x - 4).
    assert reserve(charge(1), charge(2, **EVENINGS)).peaks_kw == near({("grid", 0): 17 / 3, ("grid", 1): 4}, 0.1)
    assert reserve(charge(months="jan")).reserve_share.any()
    assert not reserve(charge(months="jun-sep")).reserve_share.any()


def test_peaks_follow_their_charges_through_a_restart_with_another_list():
    before = importing(network_with(charge(), charge(**EVENINGS)), {"2024-01-02T10:00": 9, "2024-01-02T17:00": 5})
    after = network_with(charge(days="sat"), charge(7, **EVENINGS), charge(3))
    assert billed_kw(restarted(before, after)) == [0, 5, 9]
    after.devices["grid"].forget(range(date(2024, 1, 2).toordinal(), date(2024, 1, 3).toordinal()))
    assert billed_kw(after) == [0, 0, 0]


def test_a_sole_charge_keeps_its_peak_when_its_window_changes():
    before = importing(network_with(charge()), {"2024-01-02T10:00": 9})
    assert billed_kw(restarted(before, network_with(charge(**EVENINGS)))) == [9]


@pytest.mark.parametrize("days", [{}, {"day/738887": 7.0}])
def test_the_peak_that_an_earlier_release_saved_goes_to_the_first_charge_and_feeds_its_ratchet(days):
    network = network_with(charge(ratchet=RATCHET), charge(**EVENINGS))
    network.restore({"grid": {"month": 648, "peak_kw": 7.0, "quarter_ms": START_MS + 30 * HOUR_MS, **days}})
    assert billed_kw(network) == [7, 0]
    assert billed_kw(importing(network, {"2024-02-01T00:00": 1})) == [3.5, 0]


def test_ratchets_and_yearly_peaks_remember_old_months_through_restarts_in_a_small_state():
    charges = charge(ratchet={"share": "50 %", "months": 11}), charge(per="year"), charge()
    network, billed = network_with(*charges), {}
    for day in range(date(2024, 1, 1).toordinal(), date(2025, 3, 1).toordinal(), 2):
        when = date.fromordinal(day)
        importing(network, {f"{when}T12:00": 20 if when == date(2024, 2, 10) else 1})
        if when.day < 3:
            network = restarted(network, network_with(*charges))
            billed[when.year, when.month] = billed_kw(network)
    assert (billed[2024, 12], billed[2025, 1], billed[2025, 2]) == ([10, 20, 1], [10, 1, 1], [1, 1, 1])
    assert len(network.save()["grid"]) < 220


def test_a_forgotten_day_of_an_earlier_month_leaves_the_ratchet():
    imports_kw = {"2024-01-02T10:00": 700, "2024-01-03T10:00": 8, "2024-02-03T10:00": 1}
    network = importing(network_with(charge(ratchet=RATCHET)), imports_kw)
    network.devices["grid"].forget(range(date(2024, 1, 2).toordinal(), date(2024, 1, 3).toordinal()))
    assert billed_kw(network) == [4]


def test_a_new_billing_day_recounts_the_month():
    tiers = [{"flow": "import", "per": "month", "beyond": "5 kWh", "add": "0.1 /kWh"}]
    before = importing(network_with(charge(), tiers=tiers), {"2024-01-02T10:00": 9, "2024-01-20T10:00": 2})
    after = importing(restarted(before, network_with(charge(), tiers=tiers, billing_day=15)), {"2024-01-20T11:00": 1})
    assert (billed_kw(after), after.devices["grid"].state["import_month_kwh"]) == ([2], 3)


def test_the_report_goes_by_billing_months():
    days = Calendar.of(site(20 * 24, house=load(1), grid=grid(billing_day=15)))
    assert days.by_month(days.lengths).tolist() == [14, 6]


@pytest.mark.parametrize(
    ("start", "end", "times"),
    [("2023-01-01", "2024-01-01", []), ("2023-07-01", "2024-07-01", ["2"]), ("2023-07-01", "2023-08-01", ["11.8"])],
)
def test_a_backtest_warns_when_its_figures_for_a_year_count_a_yearly_charge_more_than_once(start, end, times):
    made = site(0, top={"window": window(start, end)}, grid=grid(demand_charge=charge(per="year")))
    assert re.findall(r"([\d.]+) times", "".join(yearly_charge_warnings(made))) == times


def test_the_explanation_gives_each_peak_that_is_in_season():
    winter = charge(per="year", months="nov-feb", **EVENINGS)
    network = network_with(charge(ratchet=RATCHET, past_peaks={"2023-12": "30 kW"}), winter, charge(months="jul"))
    device = importing(network, {"2024-01-02T10:00": 9, "2024-01-02T17:00": 5}).devices["grid"]
    assert list(device.explain(Moment(START_MS, 0, {"buy_per_kwh": 0.3, "sell_per_kwh": 0}), 0, None))[1:] == [
        "The month's peak so far is 9.00 kW, but an earlier peak means that 15.00 kW is billed.",
        "The year's peak so far (Nov-Feb, Mon-Fri, 16:00 to 21:00) is 5.00 kW.",
    ]


@pytest.mark.parametrize(
    ("keys", "messages"),
    [
        ({}, {"grid has set a new monthly peak (01:00 to 06:00)"}),
        ({"ratchet": RATCHET, "past_peaks": {"2023-12": "12 kW"}}, set()),
    ],
)
def test_a_new_peak_of_any_charge_is_a_fault_unless_the_ratchet_bills_it_anyway(keys, messages):
    charges = [charge(), charge(window=window("01:00", "06:00"), **keys)]
    loop, found = ClosedLoop(site(5, house=load([9, 3, 3, 5, 3]), grid=grid(demand_charge=charges)), "rule"), set()
    while not loop.plant.finished:
        loop.step()
        found |= {fault.message for fault in loop.cycle.decision.situation.faults}
    assert found == messages


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand_charge": ["1 /kW", charge(days="weekdays")]}, r"demand_charge\.1\.days: 'weekdays' is unknown"),
        ({"demand_charge": charge(months="6-9")}, r"demand_charge\.months: .*jan"),
        ({"demand_charge": charge(days=[])}, r"demand_charge\.days: .*mon"),
        ({"demand_charge": charge(per="day")}, r"demand_charge\.per: .*year"),
        ({"demand_charge": charge(ratchet={"share": "80 %"})}, r"demand_charge\.ratchet\.months: .*missing"),
        ({"demand_charge": charge(ratchet=RATCHET | {"share": "180 %"})}, r"ratchet\.share: .*at most 100 %"),
        ({"demand_charge": charge(ratchet=RATCHET, per="year")}, r"demand_charge\.ratchet: .*monthly"),
        ({"demand_charge": charge(ratchet=RATCHET, peaks=3)}, r"demand_charge\.ratchet: .*single highest"),
        ({"demand_charge": charge(past_peaks={"July": "1 kW"})}, r"past_peaks\.July: .*like 2030-07"),
        ({"demand_charge": charge(past_peaks={"2024-07": "1"})}, r"past_peaks\.2024-07: .*kW"),
        ({"demand_charge": ["1 /kW"] * 13}, r"demand_charge: .*limit of 12"),
        ({"billing_day": 31}, r"billing_day: .*1 to 28"),
    ],
)
def test_an_impossible_charge_is_refused_with_its_place(keys, message):
    with pytest.raises(InputError, match=message):
        make_site(settings(1, grid=grid(**keys)))
