import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.api import solve
from controller.cycle.check import check_plan
from controller.errors import InputError
from controller.planning.hindsight import window_outlook
from controller.policies import policy_for
from plant_sim.backtest.loop import backtest
from tests.loops import cycle_of, decide, readings_at, run
from tests.processes import gridhelm
from tests.sites import battery, case, generator, grid, load, near, powers, recorded, shared, site, sun


def with_scenarios(outlook, **series):
    """`series` holds each scenario's row under `device__field`."""
    count = len(next(iter(series.values())))
    rows = {key: values.repeat(count, axis=0) for key, values in outlook.series.items()}
    rows |= {tuple(key.split("__")): np.array(values, dtype=float) for key, values in series.items()}
    return replace(outlook, series=rows, probabilities=np.full(count, 1 / count))


def planned(made, **series):
    outlook = window_outlook(made, ())
    outlook = with_scenarios(outlook, **series) if series else outlook
    plan = policy_for(made, "sdp").plan(outlook, 60)
    check_plan(made, outlook, plan)
    return plan


HOURS = st.lists(st.tuples(*[st.integers(0, 6)] * 2, *[st.integers(-3, 5)] * 2), min_size=2, max_size=5)


@settings(max_examples=20)
@given(HOURS)
def test_with_any_known_prices_it_matches_the_integer_programme(hours):
    load_kw, sun_kw, buy, sell = np.array(hours).T
    devices = {"house": load(list(load_kw)), "roof": sun(list(sun_kw)), "cell": battery()}
    made = site(len(hours), grid=grid(list(buy / 10), list(sell / 10)), **devices)
    assert planned(made).cost == near(solve(made).cost, 0.005)


def test_a_full_lossy_battery_does_not_burn_power_at_a_negative_price():
    cell = battery("100 %", charge_efficiency="90 %", discharge_efficiency="90 %")
    _, powers_kw = run(site(3, cell=cell, grid=grid(-0.1, -0.2)), "sdp")
    assert powers_kw["cell"] == near([0, 0, 0])


@pytest.mark.parametrize(("later_price", "expected_kw"), [(0.25, 0), (0.35, 4)])
def test_it_buys_ahead_only_what_pays_on_average(later_price, expected_kw):
    # One time in three the load comes, so buying at 0.10 pays from a later price of 0.30.
    made = site(2, house=load(0), cell=battery("0 %"), grid=grid([0.1, later_price], max_export="0 kW"))
    assert powers(planned(made, house__power_kw=[[0, 4], [0, 0], [0, 0]] * 15), "cell")[0] == near(expected_kw)


def test_the_band_holds_the_level_at_its_time_of_day():
    band = {"at": "06:00", "min_level": "60 %", "max_level": "70 %"}
    for control, expected_kwh in (({}, 0), ({"band": band}, 6)):
        result, _ = run(site(6, control=control, house=load(2), cell=battery(), grid=grid()), "sdp")
        assert result.final_energy_kwh["cell"] == near(expected_kwh, 0.01)


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"spare": battery()}, "needs one storage or appliance, and this site has 2"),
        ({"diesel": generator()}, "needs one grid or generator"),
        ({"grid": grid(demand_charge="1 /kW")}, "grid.demand_charge.*cannot model"),
        ({"sink": {"type": "dump_load"}}, "sink.type.*models only"),
    ],
)
def test_a_site_that_it_cannot_model_is_told_why(devices, message):
    with pytest.raises(InputError, match=f"{message}.*Use robust"):
        policy_for(site(1, **{"house": load(1), "cell": battery(), "grid": grid(), **devices}), "sdp")


def test_through_an_outage_it_falls_back_on_the_general_model():
    faults = [{"kind": "grid_outage", "at": "2024-01-01T01:00", "duration": "2 h"}]
    made = site(4, top={"plant": {"faults": faults}}, house=load(1), cell=battery(), grid=grid([0.1, 0.1, 0.1, 0.5]))
    result, powers_kw = run(made, "sdp")
    assert (powers_kw["cell"][1:], result.shortfalls) == (near([-1, -1, -1]), ())


@pytest.mark.parametrize(("may_pause", "cost"), [("true", 0.160), ("false", 0.165)])
def test_the_dishwasher_agrees_with_the_integer_programme(may_pause, cost):
    made = case("dishwasher", f"devices.dishwasher.may_pause={may_pause}")
    assert planned(made).cost == near(cost, 1e-6)
    assert backtest(made, "sdp").cost_per_day == near(backtest(made, "prescient").cost_per_day, 1e-6)


def test_noise_on_the_dishwashers_prices_leaves_the_schedule_for_their_mean():
    made = case("dishwasher")
    prices = window_outlook(made, ()).series["grid", "buy_per_kwh"]
    noise = 0.002 * np.random.default_rng(0).standard_normal((20, prices.shape[1]))
    plan = planned(made, grid__buy_per_kwh=prices + np.vstack([noise, -noise]))
    best_kw = solve(made).power_kw("dishwasher")[0]
    assert plan.power_kw("dishwasher") == near(np.tile(best_kw, (40, 1)))


def test_the_solar_home_and_the_wind_farm():
    home, farm = (backtest(case(name), "sdp") for name in ("solar_home", "wind_farm"))
    assert (home.cost_per_day <= 0.525, farm.cost_per_day <= 3180) == (True, True)
    assert [(result.breach_kwh, result.fallback_periods, result.shortfalls) for result in (home, farm)] == [
        (0, 0, ())
    ] * 2


def test_it_does_the_same_through_the_broker():
    changes = ["control.policy=sdp", "window.to=2011-12-04"]
    output = gridhelm(
        "demo", shared("cases/solar_home.yaml"), *(f"--set={s}" for s in changes), "--speed=max", "--json"
    )
    brokered = json.loads(output.stdout)["policies"]["sdp"]
    assert brokered["cost_per_day"] == pytest.approx(
        backtest(case("solar_home", *changes), "sdp").cost_per_day, rel=0.01
    )
    assert brokered["fallback_periods"] == 0


def test_prices_are_acted_on_when_they_are_published_and_not_at_the_next_regular_plan(tmp_path):
    today, tomorrow = [0.1] * 4 + [0.3] * 10 + [0.5] * 10, [0.9] * 4 + [0.1] * 20
    buy = recorded(tmp_path / "prices.csv", today + tomorrow, column="price_per_kwh", published="13:00")
    cycle = cycle_of(site(24, house=load([1, 1, 1, 1, 0]), cell=battery("0 %"), grid=grid(buy)), "sdp")

    def cell_at(hour):
        return decide(cycle, readings_at(hour, cell={"level_pct": 0}))["cell"]

    assert cell_at(12) == near(0)
    # The last cheap hour before a dear night, which takes 4 kWh.
    assert cell_at(13) == near(4)
    plan = cycle.plan
    cell_at(14)
    assert cycle.plan is plan
