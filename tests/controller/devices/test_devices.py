"""Each device on a site small enough to solve by hand, in a single plan and in closed loop."""

import numpy as np
import pytest

from controller.api import solve
from tests.loops import run
from tests.sites import battery, generator, grid, hourly, load, missed, near, powers, recorded, room, site, sun, window


def both(made, device):
    """The device's power in the plan, after checking that the plant does the same under `ce`."""
    plan, (result, flows) = solve(made), run(made, "ce")
    assert result.fallback_periods == 0
    assert flows[device] == near(powers(plan, device), 5e-3)
    assert result.cost_per_day * len(flows[device]) / 24 == near(plan.cost, 5e-3)
    assert missed(result).keys() == missed(plan).keys()
    return powers(plan, device)


def test_storage_loses_to_efficiency_and_leak():
    cell = battery("0 %", charge_efficiency="90 %", discharge_efficiency="80 %", leak="50 %/h")
    made = site(2, cell=cell, house=load([0, 0.9, 0]), grid=grid([0.1, 1.0]))
    assert both(made, "cell") == near([0.9 / 0.8 / 0.5 / 0.9, -0.9])


@pytest.mark.parametrize(("wear", "cycled_kw"), [(0.09, 1), (0.11, 0)])
def test_wear_is_paid_both_ways(wear, cycled_kw):
    made = site(2, cell=battery("0 %", wear_cost=f"{wear} /kWh"), house=load([0, 1, 0]), grid=grid([0.1, 0.3]))
    assert both(made, "cell") == near([cycled_kw, -cycled_kw])


def test_the_more_efficient_of_two_stores_is_used_first():
    good, poor = battery("0 %", max_charge="2 kW"), battery("0 %", charge_efficiency="80 %")
    made = site(2, good=good, poor=poor, house=load([0, 3, 0]), grid=grid([0.1, 0.5]))
    assert both(made, "poor") == near([1.25, -1])


def test_a_reserve_is_filled_ahead_of_its_hours_and_kept():
    cell = battery("0 %", reserve=hourly([0, 40, 40, 0], "%"), taper_from="100 %")
    made = site(4, cell=cell, house=load([0, 5, 5, 4, 0]), grid=grid([0.6, 0.5, 0.5, 0.4]))
    assert both(made, "cell") == near([4, 0, 0, -4])


def test_a_reserve_gives_way_before_the_grid_limit():
    made = site(1, cell=battery("50 %", reserve="50 %"), house=load([12, 0]), grid=grid())
    assert both(made, "cell") == near([-2])


def test_a_store_that_may_not_charge_from_the_grid_takes_only_the_surplus():
    cell = battery("0 %", may_charge_from_grid=False)
    made = site(2, cell=cell, roof=sun([3, 0]), house=load([1, 5, 0]), grid=grid([0.1, 0.5]))
    assert both(made, "cell") == near([2, -2])


def test_a_generator_with_a_fixed_output_runs_whatever_the_price():
    fixed = generator(0.5, min_power="4 kW", max_power="4 kW", must_run=True)
    assert both(site(2, fixed=fixed, house=load(1), grid=grid()), "fixed") == near([-4, -4])


def test_ramps_limit_a_generator_both_ways():
    gas = generator(0.1, initial="0 kW", max_ramp_up="2 kW/h", max_ramp_down="3 kW/h")
    made = site(5, gas=gas, house=load([8, 8, 8, 8, 0]), grid=grid(sell=-1))
    assert both(made, "gas") == near([-2, -4, -6, -3, 0])


def test_a_cost_on_changes_keeps_a_generator_steady():
    made = site(3, gas=generator(0.1, initial="2 kW", change_cost="0.3 /kW"), house=load([2, 5, 2]), grid=grid())
    assert both(made, "gas") == near([-2, -2, -2])


@pytest.mark.parametrize(("start_cost", "expected"), [(0.1, [0, -6, 0]), (1.3, [0, 0, 0])])
def test_a_generator_starts_only_when_that_pays(start_cost, expected):
    # Running saves 6 x 0.2 in the second hour, and loses 4 x 0.1 - 1 x 0.3 in the others.
    gas = generator(0.1, min_power="4 kW", start_cost=start_cost)
    made = site(3, gas=gas, house=load([1, 6, 1]), grid=grid())
    assert both(made, "gas") == near(expected)


def test_minimum_times_hold_and_prices_are_still_reported():
    gas = generator(0.1, min_power="4 kW", min_on_time="2 h", min_off_time="2 h")
    made = site(6, gas=gas, house=load([6, 1, 0, 6, 1, 0]), grid=grid())
    assert both(made, "gas") == near([-6, -4, -4, -6, 0, 0])
    assert solve(made).price_per_kwh["main"][0, [0, 1, 4]] == near([0.1, 0, 0.3])


def test_emissions_are_priced_and_reported():
    gas, tie = generator(0.2, emissions="800 g/kWh"), grid(0.25, emissions="0.1 kg/kWh")
    made = site(1, top={"carbon_price": "100 /t"}, gas=gas, grid=tie, house=load(2))
    assert both(made, "gas") == near([0])
    assert (solve(made).cost, solve(made).emissions_kg, run(made)[0].emissions_kg) == near((0.52, 0.2, 0.2))


@pytest.mark.parametrize(("on_off", "expected"), [(False, [4, 1, 3]), (True, [4, 1, 1])])
def test_a_curtailable_load_is_shed_when_power_is_dear_or_short(on_off, expected):
    mill = {"type": "curtailable_load", "power": "4 kW", "min_power": "1 kW", "shed_cost": "0.4 /kWh", "on_off": on_off}
    assert both(site(3, mill=mill, house=load([0, 0, 7]), grid=grid([0.3, 0.5, 0.3])), "mill") == near(expected)


@pytest.mark.parametrize(("on_off", "expected"), [(False, [0, 1, 2, 0]), (True, [0, 2, 1, 0])])
def test_a_deferrable_load_takes_the_cheapest_hours_of_its_window(on_off, expected):
    pump = {"type": "deferrable_load", "energy": "3 kWh", "max_power": "2 kW", "window": window("00:00", "03:00")}
    made = site(4, pump={**pump, "on_off": on_off}, grid=grid([0.4, 0.3, 0.2, 0.1]))
    assert both(made, "pump") == near(expected)


def test_windows_recur_and_each_gets_its_energy():
    pump = {"type": "deferrable_load", "energy": "2 kWh", "max_power": "2 kW", "window": window("23:00", "01:00")}
    flows = both(site(49, pump=pump, grid=grid([0.1, 0.3])), "pump")
    assert np.flatnonzero(np.array(flows) > 1).tolist() == [0, 24, 48]


def test_a_window_that_opens_in_mid_period_is_used_from_then():
    pump = {"type": "deferrable_load", "energy": "2 kWh", "max_power": "2 kW", "window": window("00:30", "03:00")}
    result, flows = run(site(3, pump=pump, grid=grid([0.1, 0.3, 0.2])), "ce")
    assert (flows["pump"], result.shortfalls) == (near([0, 2, 0, 0, 1, 1]), ())


@pytest.mark.parametrize(("may_pause", "day"), [(True, [0, 2, 2, 0, 1]), (False, [2, 2, 1, 0, 0])])
def test_an_appliance_runs_its_phases_in_order_every_day(may_pause, day):
    phases = [{"power": "2 kW", "duration": "2 h"}, {"power": "1 kW", "duration": "1 h"}]
    washer = {"type": "appliance", "phases": phases, "may_pause": may_pause, "window": window("00:00", "05:00")}
    made = site(29, washer=washer, grid=grid([0.2, 0.1, 0.1, 0.9, 0.1, 0.01]))
    assert both(made, "washer") == near(day + [0] * 19 + day)


CAR = {
    "type": "ev",
    "capacity": "20 kWh",
    "initial": "25 %",
    "target": "50 %",
    "max_charge": "4 kW",
    "window": window("01:00", "04:00"),
}


def test_a_car_reaches_its_target_each_night_in_the_cheap_hours():
    made = site(28, car=CAR, grid=grid([0.01, 0.3, 0.1, 0.2, 0.01]))
    assert both(made, "car") == near([0, 0, 4, 1] + [0] * 20 + [0, 0, 4, 1])


def test_a_car_that_comes_early_is_charged_early_if_that_is_cheaper():
    result, flows = run(
        site(4, car={**CAR, "plugged": window("00:00", "04:00")}, grid=grid([0.01, 0.3, 0.1, 0.2])), "ce"
    )
    assert (flows["car"], result.shortfalls) == (near([4, 0, 1, 0]), ())


def test_a_car_that_comes_late_and_leaves_early_is_reported_short():
    result, flows = run(
        site(5, car={**CAR, "plugged": window("02:00", "03:00")}, grid=grid([0.1, 0.1, 0.3, 0.2])), "ce"
    )
    assert flows["car"] == near([0, 0, 1, 0, 0])
    assert (missed(result), result.fallback_periods) == ({("car", "deadline"): near(4)}, 0)


def test_a_cars_resistance_is_not_a_way_to_burn_power_at_a_negative_price():
    electrical = {
        "voltage": "400 V",
        "resistance": "4 ohm",
        "max_current": "10 A",
        "max_level": "50 %",
        "initial": "40 %",
    }
    car = (
        {key: value for key, value in CAR.items() if key != "max_charge"}
        | electrical
        | {"window": window("00:00", "01:00")}
    )
    # 2 kWh in an hour is 5 A, which loses 4 x 25 W.
    assert both(site(1, car=car, grid=grid(-0.1, -0.2)), "car") == near([2.1])


@pytest.mark.parametrize(
    "keys", [{}, {"mode": "cool", "ambient": "30 °C", "max_temperature": "20 °C", "min_temperature": "15 °C"}]
)
def test_a_room_is_held_at_its_limit_or_run_ahead_of_a_dear_hour(keys):
    # Holding 10 K against 0.2 kW/K at a COP of 2 takes 1 kW; heat put in an hour early leaks by e^-0.1.
    assert both(site(2, den=room(**keys), grid=grid()), "den") == near([1, 1])
    made = site(2, control={"horizon": "2 h"}, den=room(**keys), grid=grid([0.1, 0.5, 0.1]))
    assert both(made, "den") == near([1 + np.exp(0.1), 0])


def test_an_on_off_heat_pump_keeps_its_minimum_times():
    den = room(on_off=True, min_on_time="2 h", min_off_time="3 h", max_temperature="26 °C")
    made = site(14, control={"horizon": "8 h"}, den=den, grid=grid())
    result, flows = run(made, "ce")
    assert not result.shortfalls
    for pattern in (flows["den"], powers(solve(made), "den")):
        assert set(np.round(pattern, 3)) == {0, 3}
        runs = np.diff(np.flatnonzero(np.diff(np.round([0, *pattern]))))
        assert runs[::2].min() >= 2
        assert runs[1::2].min() >= 3


def test_a_dump_load_takes_a_surplus_that_nothing_else_can():
    made = site(1, roof=sun(5, curtailable=False), house=load(2), dump={"type": "dump_load"})
    assert both(made, "dump") == near([3])


def test_an_imbalance_is_used_until_its_cost_meets_the_generators():
    made = site(1, gas=generator(0.2), house=load(3), gap={"type": "imbalance", "square_cost": "0.1 /kW^2/h"})
    assert run(made, "ce")[1]["gap"] == near([-1], 5e-3)
    assert powers(solve(made), "gap") == near([-1])


def link(kind="line", **keys):
    return {"type": kind, "from": "main", "to": "barn", "max_power": "10 kW", **keys}


def test_square_cost_lines_share_a_flow_in_inverse_proportion():
    thick, thin = link(square_cost="0.01 /kW^2/h"), link(square_cost="0.02 /kW^2/h")
    assert both(site(1, grid=grid(), thick=thick, thin=thin, pump=load(6, net="barn")), "thick") == near([4])


@pytest.mark.parametrize("buy", [0.3, -0.3])
def test_a_line_loses_the_square_of_its_flow_and_no_more_at_any_price(buy):
    # A flow of 5 kW at the middle loses 0.2 x 10 x (5/10)² = 0.5 kW, half on each side.
    made = site(1, grid=grid(buy, -1), wire=link(loss="20 %"), pump=load(4.75, net="barn"))
    assert both(made, "wire") == near([5.25])


def test_a_load_that_overloads_a_line_is_a_breach():
    made = site(1, grid=grid(), wire=link(max_power="3 kW"), pump=load(4, net="barn"))
    assert missed(solve(made)) == {("wire", "breach"): near(1)}
    assert run(made)[0].breach_kwh == near(1)


def test_a_hybrid_inverter_clips_and_the_battery_behind_it_takes_the_rest():
    inverter = {"type": "converter", "from": "dc", "to": "main", "max_power": "4 kW", "efficiency": "90 %"}
    inside = {"roof": sun([6, 0], net="dc"), "cell": battery("0 %", net="dc"), "inverter": inverter}
    made = site(
        2,
        control={"horizon": "2 h"},
        hybrid={"type": "group", "devices": inside},
        house=load(5),
        grid=grid([0.4, 0.3, 0.1]),
    )
    assert both(made, "grid") == near([-5 + 3.6, -5 + 1.8])


def test_a_converter_runs_backward_at_its_own_efficiency_and_one_way_at_a_time():
    box = link("converter", efficiency="90 %", reverse_efficiency="80 %")
    made = site(1, grid=grid(-0.1, -0.2, net="barn"), box=box, pump=load(2))
    assert both(made, "grid") == near([-2.5])


def test_load_is_unserved_only_when_nothing_can_supply_it():
    made = site(1, gas=generator(max_power="3 kW"), house=load(5))
    assert both(made, "gas") == near([-3])
    assert missed(run(made)[0]) == {("main", "unserved"): near(2)}


def test_a_demand_charge_remembers_the_months_peak_and_starts_afresh_in_the_next():
    span = {"window": {"from": "2024-01-31T21:00", "to": "2024-02-01T03:00"}}
    house = load({"daily": {"21:00": "8 kW", "22:00": "1 kW", "23:00": "6 kW", "00:00": "6 kW", "03:00": "0 kW"}})
    made = site(
        0, top=span, control={"horizon": "6 h"}, house=house, cell=battery("0 %"), grid=grid(demand_charge="10 /kW")
    )
    # January's 8 kW is paid for, so it fills the battery with 7 kWh, which shaves February by 7/3 kW.
    assert both(made, "grid") == near([-8, -6, -8] + [-11 / 3] * 3)
    assert solve(made).cost == near(10 * (8 + 11 / 3) + 0.3 * 33)


def test_a_demand_charge_is_on_the_quarter_hours_mean():
    house = load({"daily": {"00:00": "9 kW", "00:05": "0 kW"}})
    made = site(1, control={"period": "5 min", "horizon": "1 h"}, house=house, grid=grid(0, demand_charge="10 /kW"))
    assert (solve(made).cost, run(made)[0].cost_per_day / 24) == near((30, 30))


def test_integer_choices_see_the_square_cost_of_a_device_without_limits():
    gap = {"type": "imbalance", "square_cost": "1 /kW^2/h"}
    made = site(1, gas=generator(0.2, min_power="2 kW", max_power="200 kW"), house=load(3), gap=gap)
    assert powers(solve(made), "gas") == near([-2.9])


@pytest.mark.parametrize("first", ["2023-01-31", "2023-03-01", "2023-07-15"])
def test_each_of_many_months_pays_for_its_own_peak(tmp_path, first):
    days = np.datetime64(first) + np.arange(800)
    load_kw = np.random.default_rng(0).uniform(1, 9, len(days))
    first_hour = 24 * int((days[0] - np.datetime64("2024-01-01")).astype(int))
    made = site(
        1,
        top={"window": window(first, str(days[-1] + 1))},
        control={"period": "1 d"},
        house=load(recorded(tmp_path / "load.csv", load_kw, first_hour=first_hour, step_h=24)),
        grid=grid(0, demand_charge="1 /kW"),
    )
    months = days.astype("datetime64[M]")
    assert solve(made).cost == near(sum(load_kw[months == month].max() for month in set(months)), 0.01)
