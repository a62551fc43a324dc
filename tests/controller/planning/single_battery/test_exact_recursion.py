"""The exact recursion for one battery is held equal to the general model."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from controller.cycle.check import check_plan
from controller.planning.hindsight import window_outlook
from tests.sites import battery, grid, load, near, site, sun
from tests.solvers import exact_plan, general_plan

SHARES = st.sampled_from(["100 %", "95 %", "80 %"])
CELLS = st.fixed_dictionaries(
    {
        "initial": st.sampled_from(["0 %", "35 %", "100 %"]),
        "min_level": st.sampled_from(["0 %", "10 %"]),
        "max_level": st.sampled_from(["100 %", "80 %"]),
        "charge_efficiency": SHARES,
        "discharge_efficiency": SHARES,
        "leak": st.sampled_from(["0 %/h", "2 %/h"]),
        "wear_cost": st.sampled_from(["0 /kWh", "0.02 /kWh"]),
    }
)
TIES = st.fixed_dictionaries({key: st.sampled_from(["10 kW", "2 kW", "0 kW"]) for key in ("max_import", "max_export")})


def outlook_for(made, seed, count, purchase_margin=0.0):
    random, known = np.random.default_rng(seed), window_outlook(made, ())
    series = {key: values.repeat(count, axis=0) for key, values in known.series.items()}
    for key, most in ((("house", "power_kw"), 4), (("roof", "available_kw"), 6)):
        series[key] = random.uniform(0, most, (count, known.periods))
        series[key][:, 0] = series[key][0, 0]
    series["grid", "buy_per_kwh"][:] = random.uniform(0.1, 0.5, known.periods)
    series["grid", "sell_per_kwh"][:] = random.uniform(0.0, 0.1, known.periods)
    return replace(
        known,
        series=series,
        probabilities=random.dirichlet(np.full(count, 5)),
        rolling=True,
        purchase_margin=purchase_margin,
    )


@settings(max_examples=60)
@given(CELLS, TIES, st.booleans(), st.integers(0, 1000), st.integers(1, 4), st.sampled_from([0.0, 0.1]))
def test_it_plans_as_the_general_model_does(cell, tie, curtailable, seed, count, purchase_margin):
    made = site(6, house=load(1), roof=sun(1, curtailable=curtailable), cell=battery(**cell), grid=grid(**tie))
    outlook = outlook_for(made, seed, count, purchase_margin)
    ours, general = exact_plan(made, outlook), general_plan(made, outlook)
    if ours is None:
        # A lossy store makes the cost concave where power is worth less than nothing.
        assert not curtailable
        assert (cell["charge_efficiency"], cell["discharge_efficiency"]) != ("100 %", "100 %")
        return
    check_plan(made, outlook, ours)
    assert sum(s.amount for s in ours.shortfalls) == near(sum(s.amount for s in general.shortfalls), 0.01)
    if not general.shortfalls:
        assert ours.cost == near(general.cost, 0.003)
        assert ours.power_kw("cell")[0, 0] == near(general.power_kw("cell")[0, 0], 0.02)


@settings(max_examples=25)
@given(CELLS, SHARES, st.booleans(), st.integers(0, 1000), st.integers(1, 3))
def test_it_plans_a_hybrid_inverter_as_the_general_model_does(cell, efficiency, curtailable, seed, count):
    inverter = {"type": "hybrid_inverter", "max_power": "2 kW", "efficiency": efficiency, "dc": ["roof", "cell"]}
    devices = {"house": load(1), "roof": sun(1, curtailable=curtailable), "cell": battery(**cell)}
    made = site(6, **devices, inverter=inverter, grid=grid())
    outlook = outlook_for(made, seed, count)
    assume(ours := exact_plan(made, outlook))
    general = general_plan(made, outlook)
    check_plan(made, outlook, ours)
    assert ours.cost == near(general.cost, 0.003)
    assert ours.power_kw("inverter")[0, 0] == near(general.power_kw("inverter")[0, 0], 0.02)


def test_it_leaves_selling_above_buying_to_the_general_model():
    made = site(2, house=load(1), cell=battery(), grid=grid(0.1, 0.15))
    assert exact_plan(made, replace(window_outlook(made, ()), rolling=True)) is None


def test_energy_is_worth_what_it_would_replace_on_average():
    made = site(2, house=load(1), cell=battery(initial="0.5 kWh", leak="10 %/h"), grid=grid([0.3, 0.6], 0.0))
    known = window_outlook(made, ())
    series = {key: values.repeat(2, axis=0) for key, values in known.series.items()}
    series["grid", "buy_per_kwh"][:, 1] = [0.2, 0.4]
    series["house", "power_kw"][:] = [0.0, 1.0]
    plan = exact_plan(made, replace(known, series=series, probabilities=np.array([0.75, 0.25]), rolling=True))
    assert plan.traces["cell"]["worth_per_kwh"][:, 0] == near([0.9 * 0.25] * 2, 0.001)


def test_it_leaves_a_plan_with_too_many_prices_to_the_general_model():
    made = site(400, house=load(1), roof=sun(1), cell=battery(), grid=grid())
    assert exact_plan(made, outlook_for(made, 0, 2)) is not None
    assert exact_plan(made, outlook_for(made, 0, 20)) is None


@pytest.mark.parametrize("policy", ["robust", "auto"])
def test_a_home_is_planned_without_the_large_libraries(policy):
    code = (
        "import sys; from controller.loading import load_site; from plant_sim.backtest.loop import ClosedLoop;"
        "from plant_sim.plant.processes import realise;"
        f"loop = ClosedLoop(realise(load_site(sys.argv[1])), '{policy}');"
        "loop.step(); assert loop.cycle.plan; print(*sys.modules)"
    )
    home = Path(__file__).parents[4] / "config/sites/home.yaml"
    loaded = subprocess.run([sys.executable, "-c", code, home], capture_output=True, text=True, check=True).stdout
    assert not {"cvxpy", "numba", "scipy"} & set(loaded.split())
