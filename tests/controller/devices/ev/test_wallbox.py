"""A wallbox is off or gives at least 6 A, in whole amperes, on one phase or on three."""

from itertools import pairwise

import numpy as np
import pytest

from controller.api import solve
from controller.cycle.tracker import settle
from controller.devices.ev.charger import charger_of
from controller.model.offers import Offer, Priority, Step
from tests.cars import AMPERES, QUARTERS, SWITCHING, car, cost
from tests.loops import run
from tests.sites import case, grid, load, near, powers, recorded, site, sun


def test_a_surplus_below_the_least_power_is_topped_up_from_the_grid():
    made = case("homes/wallbox", "control.horizon=8 h")
    # 12 kWh at 4.14 kW take 2.9 of the 6 sunny hours. The house buys for the last two.
    hours = 12 / 4.14
    best = 0.3 * (1.14 * hours + 0.5 * 2) - 0.05 * 3 * (6 - hours)
    result, flows = run(made)
    assert (cost(made, result), solve(made).cost, result.shortfalls) == (near(best), near(best), ())
    assert flows["car"][:34] == near([4.14] * 34)


def test_under_an_import_limit_the_plan_counts_on_whole_amperes():
    devices = {"house": load(0.5), "car": car(closes="04:00", command=AMPERES)}
    made = site(4, control=QUARTERS, **devices, grid=grid([0.4, 0.3, 0.2, 0.1], max_import="6 kW"))
    result, flows = run(made, "ce")
    assert (max(powers(solve(made), "car")), max(flows["car"])) == near((7 * 0.69, 7 * 0.69))
    assert (result.shortfalls, result.breach_kwh) == ((), 0)


@pytest.mark.parametrize("policy", ["rule", "ce"])
def test_it_stops_where_a_limit_leaves_less_than_its_least(policy):
    devices = {"house": load([3, 0.5]), "car": car(closes="02:00", target="55 %", min_charge="4.2 kW")}
    result, flows = run(site(2, control=QUARTERS, **devices, grid=grid([0.1, 0.3], max_import="6 kW")), policy)
    assert (flows["car"][:12], result.shortfalls, result.breach_kwh) == (near([0] * 12), (), 0)


def test_a_wallbox_that_switches_takes_the_sun_on_one_phase_and_the_rest_on_three():
    switching = car(closes="03:00", max_level="70 %", command=SWITCHING, switch_phases=True)
    made = site(3, control=QUARTERS, roof=sun([2.3, 2.3, 0]), car=switching, grid=grid([0.5, 0.5, 0.3], 0.05))
    result, flows = run(made, "ce")
    assert (flows["car"][:24], flows["grid"][:24]) == (near([2.3] * 24), near([0] * 24))
    # The first five minutes on three phases begin with a minute's pause.
    assert flows["car"][24:26] == near([0.8 * 14 * 0.69, 14 * 0.69])
    assert (cost(made, result), result.shortfalls) == (near(0.3 * (12 - 4.6)), ())


@pytest.mark.parametrize("keys", [{"command": AMPERES}, {"command": SWITCHING, "switch_phases": True}])
def test_passing_cloud_starts_and_stops_it_only_a_few_times_an_hour(tmp_path, keys):
    cloudy = np.repeat(np.random.default_rng(3).choice([0.8, 6.5], 90), 2)
    roof = sun(recorded(tmp_path / "sun.csv", cloudy, step_h=1 / 60))
    patient = car(closes="23:00", target="90 %", **keys)
    made = site(3, control={"period": "5 min", "horizon": "1 h"}, roof=roof, car=patient, grid=grid(0.3, 0.0))
    _, flows = run(made, "ce")
    bands = np.digitize(flows["car"], [0.1, 4.1])
    changes = [minute for minute, (before, after) in enumerate(pairwise(bands)) if before != after]
    # A change of phases shows twice, since it begins with a pause.
    gaps = [gap for gap in np.diff(changes) if gap > 1]
    assert sum(flows["car"]) / 60 > 3
    assert len(gaps) >= 2
    assert min(gaps) >= 13


def test_of_two_cars_that_cannot_both_have_their_least_one_gets_it_all():
    charger = charger_of(site(1, car=car(command=AMPERES), grid=grid()), "car")
    wanting = Offer(11.04, less=(Step(0.0, Priority.WISH),), floor_kw=charger.floor_kw)

    def shares_kw(limit_kw):
        offers = {"a": wanting, "b": wanting, "grid": Offer(0.0, less=(Step(-limit_kw, Priority.PRICED),))}
        powers_kw = settle(offers, dict.fromkeys(offers, ("main",)))
        return sorted([powers_kw["a"], powers_kw["b"]])

    assert (*shares_kw(7), *shares_kw(10.5)) == near((0, 10 * 0.69, 7 * 0.69, 8 * 0.69))
