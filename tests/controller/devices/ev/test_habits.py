"""What past stays teach: when a car may leave, and when it will come."""

from zoneinfo import ZoneInfo

import numpy as np

from controller.devices.ev.habits import Habits
from controller.readers.charges import Charge
from plant_sim.backtest.loop import ClosedLoop, backtest
from tests.cars import car, cost, stays_file
from tests.loops import cycle_of, decide, readings_at, run
from tests.sites import HOUR_MS, START_MS, grid, missed, near, site

# Two weeks before the tests' Monday.
DAYS = range(-14, 0)
CHEAP_AT_THREE = [0.3] * 3 + [0.1] + [0.3] * 20


def expected_kwh(cycle, hour):
    """By hour from then: what the plan has for a car that is away."""
    decide(cycle, readings_at(hour, car={"plugged": 0}))
    return cycle.plan.power_kw("car")[0]


def test_a_replayed_car_comes_and_goes_to_the_minute_and_is_judged_as_it_leaves(tmp_path):
    stays = stays_file(tmp_path / "stays.csv", [(1, 1.4, 12), (3, 5, 7)])
    made = site(6, car=car(max_charge="10 kW", stays=stays), grid=grid([0.1, 0.1, 0.1, 0.3, 0.2]))
    result, flows = run(made, "rule")
    assert (flows["car"], missed(result)) == (near([0, 4, 0, 7, 0, 0]), {("car", "deadline"): near(8)})
    foreseen = backtest(made, "prescient")
    assert (cost(made, foreseen), missed(foreseen)) == (near(4 * 0.1 + 7 * 0.2), {("car", "deadline"): near(8)})


def test_the_controller_knows_nothing_of_a_stay_until_it_has_ended(tmp_path):
    def first_hours_kw(leaves):
        stays = stays_file(tmp_path / "stays.csv", [(0, leaves, 5), (24, 25, 5), (48, 49, 5)])
        return run(site(2, car=car(stays=stays), grid=grid(CHEAP_AT_THREE)), "ce")[1]["car"]

    assert first_hours_kw(2) == first_hours_kw(8) == near([0, 0])


def test_a_driver_who_often_leaves_soon_is_charged_at_once_and_a_steady_one_waits(tmp_path):
    def first_hour_kw(every):
        past = [(24 * day, 24 * day + (8 if day % every else 2), 5) for day in DAYS]
        stays = stays_file(tmp_path / "stays.csv", [*past, (0, 8, 5)])
        return sum(run(site(2, car=car(stays=stays), grid=grid(CHEAP_AT_THREE)), "ce")[1]["car"])

    assert (first_hour_kw(3), first_hour_kw(100)) == near((5, 0))


def test_the_plan_expects_tonights_arrival_as_it_has_been_and_not_as_the_window_says(tmp_path):
    # It comes at 21:00 for 9 kWh, where the site file says 18:00 and 12 kWh.
    stays = stays_file(tmp_path / "stays.csv", [(24 * day + 21, 24 * day + 31, 9) for day in range(-15, -1)])
    prices = [0.3] * 19 + [0.1, 0.3, 0.2, 0.3]
    cycle = cycle_of(site(24, car=car("18:00", "07:00", stays=stays), grid=grid(prices)))
    planned_kw = expected_kwh(cycle, 12)
    # Of the 14 nights that ended on a weekday or a weekend, weighed 1 and 0.3, it missed the last.
    share = (10 + 4 * 0.3) / (11 + 4 * 0.3)
    assert (planned_kw[9], planned_kw.sum()) == near((9 * share, 9 * share), 0.01)
    # A car that is late for its window is still expected.
    assert expected_kwh(cycle, 19).sum() == near(9 * share, 0.01)


def test_stays_that_it_has_seen_itself_are_learnt_and_kept_across_a_restart(tmp_path):
    stays = stays_file(tmp_path / "stays.csv", [(24 * day + 20, 24 * day + 30, 6) for day in range(8)])
    loop = ClosedLoop(site(24 * 8 + 12, car=car("18:00", "07:00", stays=stays), grid=grid()), "rule")
    while not loop.plant.finished:
        loop.step()
    cycle = cycle_of(site(24, car=car("18:00", "07:00"), grid=grid()))
    cycle.restore(loop.cycle.checkpoint(), {})
    planned_kw = expected_kwh(cycle, 24 * 8 + 12)
    assert (planned_kw[8], planned_kw.sum()) == near((6, 6), 0.01)


def test_the_chance_of_leaving_is_among_the_like_stays_that_lasted_as_long():
    habits = Habits(ZoneInfo("UTC"), lambda arrives_ms: arrives_ms + 19 * HOUR_MS)
    # On four Mondays at noon, for 1, 3, 3 and 20 hours.
    mondays_ms = [START_MS + (12 - 168 * weeks) * HOUR_MS for weeks in (1, 2, 3, 4)]
    habits.add(Charge(ms, ms + hours * HOUR_MS, 5) for ms, hours in zip(mondays_ms, (1, 3, 3, 20), strict=True))
    noon_ms = START_MS + 12 * HOUR_MS

    def chances(after_h):
        times_ms = noon_ms + HOUR_MS * np.array([2, 4])
        return habits.leaving_chances(noon_ms, noon_ms + after_h * HOUR_MS, noon_ms + 19 * HOUR_MS, times_ms).tolist()

    # Each weighs 1.02, and the window a half.
    assert chances(0) == near([1.02 / 4.58, 3.06 / 4.58])
    assert chances(2) == near([0, 2.04 / 3.56])
