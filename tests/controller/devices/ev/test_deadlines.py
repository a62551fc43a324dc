"""A car is full when its driver wants it."""

from controller.api import solve
from tests.cars import QUARTERS, car, cost
from tests.loops import cycle_of, decide, readings_at, run
from tests.sites import battery, case, grid, load, missed, near, powers, site, window


def test_at_one_price_it_starts_at_once_so_an_early_driver_lacks_nothing():
    result, flows = run(case("homes/early", "control.horizon=8 h"))
    assert (flows["car"][:6], result.shortfalls) == (near([11, 11, 11, 11, 4, 0], 0.01), ())


def test_a_forecast_load_does_not_hold_it_back():
    cycle = cycle_of(site(8, house={"type": "load"}, car=car(), grid=grid(max_import="20 kW")))
    assert decide(cycle, readings_at(0, house={"power_kw": 1}, car={"plugged": 1, "level_pct": 50})) == near(
        {"car": 11.04}, 0.01
    )


def test_it_keeps_a_margin_for_a_per_cent_but_not_for_a_half():
    def last_hour_kwh(last_price):
        prices = [0.2, 0.2, 0.2, last_price]
        return run(site(4, car=car(closes="04:00"), grid=grid(prices)), "ce")[1]["car"][-1]

    assert (last_hour_kwh(0.198), last_hour_kwh(0.1)) == near((0, 10))


def test_it_goes_on_after_a_missed_deadline_whatever_the_price_and_then_stops():
    late = car(closes="01:00", plugged=window("00:00", "05:00"), max_charge="5 kW")
    result, flows = run(site(5, car=late, grid=grid([0.1, 0.9, 0.9, 0.01])), "ce")
    assert (flows["car"], missed(result)) == (near([5, 5, 2, 0, 0]), {("car", "deadline"): near(7)})


def test_a_car_that_met_its_deadline_and_never_leaves_waits_for_the_next_cheap_hours():
    always = car("02:00", "02:00", max_charge="10 kW", initial="60 %")
    assert run(site(5, car=always, grid=grid([0.1, 0.3, 0.3, 0.3, 0.1, 0.3])), "ce")[1]["car"] == near([6, 0, 0, 0, 6])


def test_targets_and_windows_go_by_the_day_on_which_it_leaves():
    weekend = {"days": "sat-sun", "target": "25 %", "window": window("22:00", "10:00")}
    commuter = car("18:00", "07:00", initial="20 %", target="80 %", **{"except": [weekend]})
    # From Thursday noon. The hour from 08:00 is the cheapest, and the two from 03:00 come next.
    top = {"window": {"from": "2024-01-04T12:00", "to": "2024-01-06T12:00"}}
    prices = [0.3] * 3 + [0.2] * 2 + [0.3] * 3 + [0.1, 0.3]
    made = site(0, top=top, car=commuter, grid=grid(prices, max_import="20 kW"))
    result, flows = run(made, "ce")
    for taken_kw in (flows["car"], powers(solve(made), "car")):
        assert (sum(taken_kw[:19]), sum(taken_kw[19:]), taken_kw[44]) == near((36, 3, 3))
    assert result.shortfalls == ()


def test_it_gives_way_to_a_washer_at_the_months_peak():
    made = case("homes/peak", "control.horizon=9 h")
    result, _ = run(made, "ce")
    assert (cost(made, result), result.shortfalls) == (near(27.49, 0.005), ())


def test_the_battery_is_kept_from_the_car_unless_that_pays():
    def given_kwh(later_price, **keys):
        devices = {"house": load([0, 0, 2.5]), "cell": battery(**keys), "car": car(closes="02:00", target="60 %")}
        made = site(4, control={"horizon": "4 h"}, **devices, grid=grid([0.2, 0.2, later_price]))
        return -sum(run(made, "ce")[1]["cell"][:2])

    by_mode = {"command": {"topic": "mode", "as": "mode", "timeout": "2 min"}}
    assert given_kwh(0.4) == near(0, 0.01)
    assert given_kwh(0.4, own_control="self_consumption") == near(0, 0.01)
    assert given_kwh(0.1, own_control="self_consumption") == near(5, 0.01)
    devices = {"cell": battery(own_control="self_consumption", **by_mode), "house": load([0, 2.5])}
    made = site(1, control=QUARTERS, **devices, car=car(closes="01:00", target="60 %"), grid=grid([0.2, 0.21]))
    assert min(run(made, "ce")[1]["cell"]) == near(0, 0.01)
