"""Plans under scenarios, worked by hand."""

import pytest

from controller.api import InputError, Scenario, solve
from tests.loops import run
from tests.sites import battery, generator, grid, load, missed, near, site


def first_step(plan):
    return plan.power_kw("cell")[:, 0].tolist()


def stock_up(chance, **control):
    """Energy costs 0.1 now and 0.5 next hour, when the load is 4 kW with the given chance and else nothing."""
    made = site(2, control=control, cell=battery("0 %"), house=load(0), grid=grid([0.1, 0.5]))
    return solve(made, [Scenario(chance, {"house.power": [0, 4]}), Scenario(1 - chance)])


def test_two_scenarios_take_a_different_first_step_from_their_mean():
    # The mean forecast needs 2 kWh. Each further kWh costs 0.1 and saves 0.5 half the time, so store all 4.
    mean = solve(site(2, cell=battery("0 %"), house=load([0, 2]), grid=grid([0.1, 0.5])))
    assert first_step(mean) == near([2])
    assert first_step(stock_up(0.5)) == near([4, 4])


def test_probabilities_weigh_the_scenarios_and_divide_their_prices():
    assert first_step(stock_up(0.15)) == near([0, 0])
    plan = stock_up(0.25)
    assert first_step(plan) == near([4, 4])
    # The kWh bought at 0.1 is worth 0.1 / 0.25 where it is needed, and nothing elsewhere.
    assert plan.price_per_kwh["main"].ravel() == near([0.1, 0.4, 0.1, 0.0])
    assert [plan.payment(name) for name in ("house", "cell", "grid")] == near([0.4, 0.0, -0.4])


@pytest.mark.parametrize(("weight", "stored_kwh"), [("5 %", 0), ("7 %", 4)])
def test_risk_aversion_insures_against_the_worst_outcome(weight, stored_kwh):
    # The bad scenario's weight becomes 0.15 (1 - w) + w, which passes 0.1 / 0.5 at w = 5.9 %.
    plan = stock_up(0.15, risk={"weight": weight, "worst": "10 %"})
    assert first_step(plan) == near([stored_kwh] * 2)
    assert plan.cost == near(0.4 if stored_kwh else 0.15 * 4 * 0.5)


def test_risk_aversion_counts_square_costs():
    gas = generator(0, square_cost="0.1 /kW^2/h")
    made = site(2, control={"risk": {"weight": "100 %", "worst": "50 %"}}, cell=battery("0 %"), house=load(0), gas=gas)
    # Only the loaded scenario counts, and it is cheapest split evenly over the two hours.
    assert first_step(solve(made, [Scenario(0.5, {"house.power": [0, 4]}), Scenario(0.5)])) == near([2, 2], 0.01)


SUPPLIES = {
    "grid": {"grid": grid([0.2, 0.1])},
    "gas": {
        "gas": {
            "type": "generator",
            "max_power": "9 kW",
            "energy_cost": {"daily": {"00:00": "0.2 /kWh", "01:00": "0.1 /kWh"}},
        }
    },
    "wire": {"grid": grid([0.2, 0.1], net="road"), "wire": {"type": "line", "from": "road", "to": "main"}},
}


@pytest.mark.parametrize("failing", SUPPLIES)
def test_a_possible_outage_keeps_energy_in_store(failing):
    devices = {"cell": battery("0 %"), "house": load([0, 3, 0]), **SUPPLIES[failing]}
    plan = solve(site(2, **devices), [Scenario(0.95), Scenario(0.05, {f"{failing}.in_service": [1, 0]})])
    assert (first_step(plan), plan.power_kw(failing)[1, 1], missed(plan)) == (near([3, 3]), near(0), {})

    assert run(site(1, **devices))[1]["cell"] == near([0])
    devices[failing] = devices[failing] | {"outage": {"probability": "5 %", "duration": "1 h"}}
    result, flows = run(site(1, **devices))
    assert (flows["cell"], result.fallback_periods) == (near([3]), 0)


def test_a_scenario_starts_a_generator_that_the_mean_leaves_off():
    made = site(3, gas=generator(min_power="4 kW", start_cost=1), cell=battery("20 %"), house=load(0))
    plan = solve(made, [Scenario(0.9), Scenario(0.1, {"house.power": [0, 8, 0]})])
    assert (plan.power_kw("gas").ravel(), missed(plan)) == (near([0, 0, 0, 0, -6, 0]), {})
    assert plan.cost == near(0.1 * (1 + 6 * 0.2))


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ([Scenario(0.5), Scenario(0.4)], "sum to 0.9"),
        ([Scenario(1, {"house.pwer": 1})], "Did you mean 'house.power'"),
        ([Scenario(1, {"house.power": [1, 2, 3]})], "one finite number, or 2"),
        ([Scenario(0.5, {"house.power": 2}), Scenario(0.5)], "differs in the first period"),
    ],
)
def test_bad_scenarios_are_refused(scenarios, message):
    with pytest.raises(InputError, match=message):
        solve(site(2, house=load(1), grid=grid()), scenarios)
