"""Hot water and heat pumps: the draw, the coefficient of performance, and the hygiene temperature."""

import pytest

from controller.api import solve
from controller.errors import InputError
from plant_sim.backtest.loop import backtest
from tests.loops import run
from tests.sites import case, grid, hourly, missed, near, powers, recorded, room, site
from tests.tanks import tank

CURVE = {"curve": {"-10 °C": 2, "10 °C": 4}}
WEEKLY = {"temperature": "60 °C", "every": "7 d"}


@pytest.mark.parametrize("policy", ["prescient", "robust"])
def test_the_evenings_showers_are_heated_in_the_cheap_hours(policy):
    # 3 kWh of heat at a cop of 3 and a price of 0.15, in half a day.
    result = backtest(case("homes/tank"), policy)
    assert result.cost_per_day / 2 == near(0.15)
    assert not result.shortfalls


def test_a_thermostat_heats_the_showers_as_they_are_taken():
    assert backtest(case("homes/tank"), "rule").cost_per_day / 2 == near(0.40)


@pytest.mark.parametrize(("ambient", "cop"), [(0, 3), (5, 3.5), (-20, 2)])
def test_a_curve_is_straight_between_its_points_and_level_beyond(ambient, cop):
    home = site(2, room=room(cop=CURVE, ambient=f"{ambient} °C", max_power="5 kW"), grid=grid())
    expected_kw = [0.2 * (20 - ambient) / cop] * 2
    assert powers(solve(home), "room") == near(expected_kw)
    assert run(home, "rule")[1]["room"] == near(expected_kw)


@pytest.mark.parametrize("form", ["curve", "daily", "file"])
def test_at_one_price_a_tank_is_heated_when_its_cop_is_best(form, tmp_path):
    keys = {
        "curve": {"cop": CURVE, "outside": hourly([-10, 10, 0], "°C")},
        "daily": {"cop": {"daily": {"00:00": 2, "01:00": 4, "02:00": 3}}},
        "file": {"cop": recorded(tmp_path / "cop.csv", [2, 4] + [3] * 30, column="cop")},
    }[form]
    home = site(4, control={"horizon": "4 h"}, tank=tank(draw=hourly([0, 0, 0, 2, 0], "kW"), **keys), grid=grid())
    result, real_kw = run(home)
    assert real_kw["tank"] == near([0, 0.5, 0, 0], 0.01)
    assert not result.shortfalls


def test_the_hygiene_temperature_is_reached_in_the_cheapest_hours_before_it_is_due():
    # From 45 °C to half a kelvin past 60 °C takes 15.5 x 0.25 / 3 kWh.
    home = site(30, tank=tank(hygiene=WEEKLY), grid=grid(hourly([0.3] * 10 + [0.1, 0.1, 0.3], "/kWh")))
    assert solve(home).cost == near(0.1 * 15.5 * 0.25 / 3)
    result, _ = run(home)
    assert result.cost_per_day * 30 / 24 == near(0.1 * 15.5 * 0.25 / 3, 0.005)
    assert not result.shortfalls


@pytest.mark.parametrize("policy", ["rule", "ce"])
def test_the_hygiene_temperature_comes_round_again_and_is_held(policy):
    hygiene = {"temperature": "60 °C", "every": "12 h", "hold": "1 h"}
    leaky = tank(hygiene=hygiene, conductance="20 W/K")
    result, real_kw = run(site(48, control={"period": "30 min", "horizon": "12 h"}, tank=leaky, grid=grid()), policy)
    assert not result.shortfalls
    # Its thermostat alone takes 0.5 / 3 kW, so full power is seen only on the way to 60 °C.
    assert all(max(real_kw["tank"][at : at + 24]) > 0.9 for at in range(0, 96, 24))


def test_a_hygiene_temperature_that_is_missed_is_reported():
    home = site(30, tank=tank(hygiene=WEEKLY, max_power="10 W"), grid=grid())
    assert missed(backtest(home, "rule")) == {("tank", "hygiene"): near(6)}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"draw": "-1 kW"}, r"tank\.draw.*cannot be negative"),
        ({"draw": "learn"}, r"tank\.draw.*only `run`"),
        ({"cop": 0}, r"tank\.cop.*above 0"),
        ({"cop": "3 kW"}, r"tank\.cop.*without a unit"),
        ({"cop": {"curve": {"7 °C": 4}}}, r"cop\.curve.*two points"),
        ({"cop": {"curve": {"7": 4, "2": 3}}}, r"cop\.curve.*no unit"),
        ({"cop": {"curve": {"7 °C": 40, "2 °C": 3}}}, r"cop\.curve.*at most 20"),
        ({"cop": {"7 °C": 4, "2 °C": 3}}, r"tank\.cop.*curve:"),
        ({"cop": {"daily": {"00:00": 0}}}, r"cop\.daily.*above 0"),
        ({"outside": "5 °C"}, r"tank\.outside.*only a cop curve"),
        ({"hygiene": {**WEEKLY, "temperature": "70 °C"}}, r"hygiene\.temperature.*raise max_temperature"),
        ({"hygiene": {**WEEKLY, "every": "1 h"}}, r"hygiene\.every"),
        ({"hygiene": WEEKLY, "conductance": "100 W/K"}, r"hygiene\.temperature.*loses more"),
        ({"hygiene": WEEKLY, "mode": "cool"}, r"tank\.hygiene.*mode: heat"),
    ],
)
def test_an_impossible_setting_is_refused_with_its_place(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        solve(site(2, tank=tank(**keys), grid=grid()))
