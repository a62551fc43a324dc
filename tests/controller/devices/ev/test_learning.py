"""A car that is not as the site file says: slower, less efficient, or silent about its level."""

import json
from dataclasses import replace

import pytest

from controller.api import solve
from plant_sim.backtest.loop import ClosedLoop
from tests.cars import AMPERES, car
from tests.loops import cycle_of, decide, readings_at, run
from tests.sites import grid, load, near, powers, site, sun

HALF_HOURS = {"period": "30 min", "horizon": "8 h"}
NIGHT = car(initial="30 %", target="80 %", max_charge="11 kW")


def with_real(real, hours, the_car, buy=0.2, control=HALF_HOURS, **devices):
    devices.setdefault("grid", grid(buy, max_import="20 kW"))
    return site(hours, top={"plant": {"cars": {"car": real}}}, control=control, car=the_car, **devices)


@pytest.mark.parametrize("real", [{"max_charge": "7.4 kW"}, {"charge_efficiency": "90 %"}])
def test_a_slow_or_lossy_car_is_full_all_the_same(real):
    result, flows = run(with_real(real, 8, NIGHT), "ce")
    assert (result.shortfalls, sum(flows["car"]) / 2) == ((), near(30 if "max_charge" in real else 30 / 0.9, 0.1))


def test_what_it_has_learnt_makes_it_start_soon_enough_when_the_last_hours_are_the_cheapest():
    real = {"max_charge": "7.4 kW", "charge_efficiency": "90 %"}
    falling = [0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.9]
    loop = ClosedLoop(with_real(real, 32, NIGHT, falling, {"horizon": "8 h"}), "ce")
    for _ in range(24):
        loop.step()
    first_night = dict(loop.plant.books.shortfalls)
    # A restart, through JSON as in the state file.
    saved = loop.cycle.checkpoint()
    loop.cycle = cycle_of(loop.plant.site)
    loop.cycle.restore(replace(saved, parts=json.loads(json.dumps(saved.parts))), {})
    while not loop.plant.finished:
        loop.step()
    shown = {field: estimate.learnt for field, estimate in loop.cycle.estimates()["car"].items()}
    assert shown == near({"max_charge_kw": 7.4, "charge_efficiency": 0.9}, 0.01)
    assert sum(loop.plant.books.shortfalls.values()) - sum(first_night.values()) < 0.05 < sum(first_night.values())


def test_a_slow_car_is_allowed_more_than_it_takes_but_only_what_the_grid_could_carry():
    def allowed_kw(max_import):
        made = site(8, control=HALF_HOURS, house=load(1), car=NIGHT, grid=grid(max_import=max_import))
        cycle = cycle_of(made)
        for minute in range(8):
            seen = {"plugged": 1, "level_pct": 30, "power_kw": 7.4}
            commands = decide(cycle, readings_at(minute / 60, 60_000, car=seen))
        return cycle.plan.power_kw("car")[0, 0], commands["car"]

    assert (*allowed_kw("20 kW"), *allowed_kw("10 kW")) == near((7.4, 11, 7.4, 9), 0.01)


@pytest.mark.parametrize("level", ["stuck", "none"])
def test_the_energy_is_counted_where_the_level_tells_nothing(level):
    small = car(closes="04:00", capacity="50 kWh", target="80 %", max_charge="7.4 kW")
    result, flows = run(with_real({"level": level}, 4, small), "ce")
    assert (sum(flows["car"]) / 2, result.shortfalls) == (near(15), ())


def test_the_count_allows_for_losses_and_survives_a_restart():
    made = site(8, car=car(charge_efficiency="90 %"), grid=grid())
    cycle = cycle_of(made, "rule")
    for minute in (0, 1):
        decide(cycle, readings_at(minute / 60, 60_000, car={"plugged": 1, "level_pct": 50, "power_kw": 10}))
    again = cycle_of(made, "rule")
    again.restore(cycle.checkpoint(), {})
    decide(again, readings_at(2 / 60, 60_000, car={"plugged": 1, "level_pct": 50, "power_kw": 10}))
    assert again.decision.situation.states["car"]["level_kwh"] == near(30 + 0.9 * 10 * 2 / 60)


def test_stated_losses_are_bought_in_the_plan_and_in_the_plant():
    made = site(3, car=car(closes="03:00", charge_efficiency="80 %", max_charge="10 kW"), grid=grid([0.1, 0.3, 0.2]))
    assert powers(solve(made), "car") == near([10, 0, 5])
    assert run(made, "ce")[1]["car"] == near([10, 0, 5])


def test_a_car_that_takes_nothing_is_left_out_of_the_plan_but_may_wake():
    cycle = cycle_of(site(8, control=HALF_HOURS, car=car(command=AMPERES), grid=grid(max_import="20 kW")))
    for minute in range(7):
        commands = decide(cycle, readings_at(minute / 60, 60_000, car={"plugged": 1, "power_kw": 0}))
    assert (commands["car"], cycle.plan.power_kw("car").sum()) == near((11.04, 0), 0.01)
    decide(cycle, readings_at(7 / 60, 60_000, car={"plugged": 1, "power_kw": 11}))
    assert cycle.plan.power_kw("car")[0, 0] == near(11.04, 0.01)


@pytest.mark.parametrize(("sun_kw", "taken_kw"), [(2, 0), (5.5, 4.83)])
def test_a_wallboxs_unstated_minimum_and_steps_are_not_taken_for_the_cars_limit(sun_kw, taken_kw):
    cycle = cycle_of(site(8, control=HALF_HOURS, roof=sun(sun_kw), car=car(), grid=grid(0.3, 0.05)))
    for minute in range(7):
        commands = decide(cycle, readings_at(minute / 60, 60_000, car={"plugged": 1, "power_kw": taken_kw}))
    assert commands["car"] == near(sun_kw, 0.01)
