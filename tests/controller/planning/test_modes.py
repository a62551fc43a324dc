"""A plan counts on no power that the store's equipment cannot give."""

import pytest

from controller.api import solve
from plant_sim.backtest.loop import backtest
from tests.loops import cycle_of, decide, readings_at
from tests.sites import battery, grid, load, near, powers, site, sun

EVCC = {"preset": "evcc"}
PLANNERS = [("ce", "auto"), ("ce", "clarabel"), ("sdp", "auto")]


def first_hours(policy, solver, level_pct, hours, **devices):
    made = site(24, control={"solver": solver, "horizon": f"{hours} h"}, **devices)
    cycle = cycle_of(made, policy)
    decide(cycle, readings_at(0, cell={"level_pct": level_pct}))
    return powers(cycle.plan, "cell")


@pytest.mark.parametrize(("policy", "solver"), PLANNERS)
def test_modes_do_not_sell_from_the_battery(policy, solver):
    devices = {"house": load(1), "grid": grid([0.5, 0.1], [0.45, 0.0])}
    assert first_hours(policy, solver, 90, 2, cell=battery(), **devices)[0] == near(-5)
    assert first_hours(policy, solver, 90, 2, cell=battery(**EVCC), **devices)[0] == near(-1)


@pytest.mark.parametrize(("policy", "solver"), PLANNERS)
def test_a_full_rate_that_would_pass_the_import_limit_is_not_counted_on(policy, solver):
    devices = {"house": load([2, 0.5, 4]), "grid": grid([0.1, 0.2, 0.9], max_import="6 kW")}
    assert first_hours(policy, solver, 0, 3, cell=battery(), **devices)[0] > 3.9
    first_kw, second_kw, third_kw = first_hours(policy, solver, 0, 3, cell=battery(**EVCC), **devices)
    assert (first_kw, second_kw >= 4 - 1e-3, third_kw) == (near(0), True, near(-4))


def test_a_surplus_is_taken_while_there_is_room_however_well_it_would_sell():
    devices = {"house": load([0, 0, 4]), "roof": sun([4, 4, 0]), "grid": grid(0.5, [0.2, 0.05, 0.0])}
    small = {"capacity": "4 kWh", "initial": "0 %"}
    free, by_mode = (solve(site(3, cell=battery(**small, **keys), **devices)) for keys in ({}, EVCC))
    assert (powers(free, "cell"), free.cost) == (near([0, 4, -4]), near(-0.8))
    assert (powers(by_mode, "cell"), by_mode.cost) == (near([4, 0, -4]), near(-0.2))
    assert 3 / 24 * backtest(site(3, cell=battery(**small, **EVCC), **devices), "ce").cost_per_day == near(-0.2, 0.01)


def test_what_a_full_store_cannot_take_is_curtailed_at_the_export_limit():
    devices = {"house": load([0, 0, 4]), "roof": sun([2, 6, 0]), "grid": grid(0.5, [0.2, 0.2, 0], max_export="2 kW")}
    plan = solve(site(3, cell=battery(capacity="4 kWh", initial="0 %", **EVCC), **devices))
    assert (powers(plan, "cell"), powers(plan, "roof"), plan.shortfalls) == (near([2, 2, -4]), near([-2, -4, 0]), ())
