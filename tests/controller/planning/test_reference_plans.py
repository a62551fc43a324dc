"""The published and independently computed answers in the shared cases."""

import numpy as np
import pytest

from controller.api import solve
from tests.sites import case, near, powers


def close(expected):
    return pytest.approx(expected, rel=1e-3)


def payments(plan, *devices):
    return [plan.payment(device) for device in devices]


@pytest.mark.parametrize("solver", ["auto", "piqp", "clarabel", "osqp", "highs"])
def test_three_bus_with_every_solver(solver):
    plan = solve(case("three_bus", f"control.solver={solver}"))
    assert plan.cost == close(3582)
    assert powers(plan, "gen1") + powers(plan, "gen2") == close([-90_000, -60_000])
    assert [plan.price_per_kwh[net].item() for net in ("net1", "net3")] == close([0.0336, 0.024])
    assert plan.price_per_kwh["net2"].item() >= 0.03359
    assert payments(plan, "gen1", "gen2", "load1", "line2") == close([-3024, -1440, 1680, -96])


def test_three_bus_has_a_unique_price_once_a_line_has_room():
    assert solve(case("three_bus", "devices.line1.max_power=60 MW")).price_per_kwh["net2"].item() == close(0.0336)


def test_home_day():
    plan = solve(case("home_day"))
    assert plan.cost == close(3.22966)
    assert payments(plan, "generator", "car", "house", "battery") == near([-6.46, 3.99, 2.83, -0.36], 0.005)


def test_wind_farm_ending_half_full():
    plan = solve(case("wind_farm", "devices.store.final_min=25 MWh"))
    assert plan.cost == close(98_965.6)
    assert payments(plan, "load", "wind", "gas", "store") == close([255_445, -98_463, -100_869, -56_113])


def test_hybrid_car():
    assert solve(case("hybrid_car")).cost == close(390.519)


def test_ev_evening():
    plan = solve(case("ev_evening"))
    assert plan.cost == close(0.42905)
    assert powers(plan, "car") == near([0] * 88 + [1.253] * 4 + [2.302] * 4, 2e-3)


@pytest.mark.parametrize(
    ("may_pause", "cost", "quarters"), [(True, 0.160, [22, 23, 25, 26, 27]), (False, 0.165, [22, 23, 24, 25, 26])]
)
def test_dishwasher(may_pause, cost, quarters):
    plan = solve(case("dishwasher", f"devices.dishwasher.may_pause={may_pause}"))
    assert plan.cost == close(cost)
    # The window starts at 17:00, so quarter 22 is 22:30.
    assert np.flatnonzero(plan.power_kw("dishwasher")[0]).tolist() == quarters
    assert plan.payment("dishwasher") == close(cost)


@pytest.mark.parametrize(("carbon_price", "cost", "gas_kwh"), [(0.2, 13.9482, 33.787), (0, 10.4866, 35.445)])
def test_island(carbon_price, cost, gas_kwh):
    plan = solve(case("island", f"carbon_price={carbon_price} /kg"))
    assert plan.cost == close(cost)
    assert -plan.power_kw("gas").sum() == close(gas_kwh)
    assert plan.emissions_kg == close(0.5 * gas_kwh)


def test_the_islands_costate_grows_with_the_leak_and_is_zero_at_the_free_end():
    traces = solve(case("island")).traces["battery"]
    levels, worth = traces["energy_kwh"][0], traces["worth_per_kwh"][0]
    inside = np.flatnonzero((levels[1:] > 0.01) & (levels[1:] < 9.99) & (worth[:-1] > 0.01))
    assert len(inside) >= 5
    assert worth[inside + 1] / worth[inside] == close(1 / 0.98)
    assert worth[-1] == 0
