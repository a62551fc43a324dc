"""What the cycle forecasts from a site's files and readings."""

import numpy as np
import pytest

from controller.errors import InputError
from controller.planning.plan_json import plan_json
from plant_sim.backtest.loop import ClosedLoop
from plant_sim.plant.processes import realise
from tests.sites import battery, grid, load, near, recorded, site, sun

DAYS = 30
PAST = {"first_hour": -24 * DAYS}


def cycle_after(made, hours, policy="ce"):
    loop = ClosedLoop(made, policy)
    for _ in range(hours + 1):
        loop.step()
    return loop.cycle


def outlook_after(made, hours):
    return cycle_after(made, hours).planned_for


@pytest.mark.parametrize("solver", ["auto", "piqp"])
def test_unpublished_prices_and_a_hole_are_estimated_and_marked(tmp_path, solver):
    usual = 0.2 + 0.1 * np.sin(2 * np.pi * np.arange(24) / 24)
    prices = [*np.tile(usual, DAYS + 1), *[9.0] * 24]
    prices[24 * DAYS + 15] = ""
    buy = recorded(tmp_path / "p.csv", prices, column="buy_per_kwh", published="13:00", **PAST)
    made = site(11, control={"solver": solver}, house=load(1), cell=battery(), grid=grid(buy))
    plan, outlook = cycle_after(made, 10).plan_and_outlook
    assert outlook.series["grid", "buy_per_kwh"][0] == near(np.roll(usual, -10), 0.005)
    assert np.flatnonzero(plan_json(made, plan)["estimated"]["grid.buy"]).tolist() == [5, *range(14, 24)]


def test_a_cars_charging_is_taken_out_of_the_houses_history(tmp_path):
    car_kw = np.tile([0, 7, 7] + [0] * 21, DAYS + 1)
    whole, part = (
        recorded(tmp_path / name, kw, **PAST) for name, kw in (("all.csv", car_kw + 0.5), ("car.csv", car_kw))
    )
    for keys, expected_kw in (({}, 7.5), ({"included": part}, 0.5)):
        outlook = outlook_after(site(1, house=load(whole, **keys), cell=battery(), grid=grid()), 0)
        assert outlook.series["house", "power_kw"].max() == pytest.approx(expected_kw, rel=0.2)


@pytest.mark.parametrize(
    ("includes", "message"), [(["cel"], "cell"), (["house"], "no device"), (["cell"] * 2, "twice")]
)
def test_a_meter_includes_only_other_devices(includes, message):
    with pytest.raises(InputError, match=f"house.includes.*{message}"):
        site(1, house=load(1, includes=includes), cell=battery(), grid=grid())


def test_control_leans_on_an_outside_forecast_and_goes_on_when_it_ends(tmp_path):
    daylight = np.maximum(-np.cos(2 * np.pi * np.arange(24) / 24), 0).round(9)
    sun_kw = np.outer([*np.random.default_rng(0).uniform(1, 5, DAYS), 0.5, 0.5, 0.5], daylight).ravel()
    said = recorded(tmp_path / "said.csv", 1.4 * sun_kw[: 24 * (DAYS + 1)], **PAST)
    roof = sun(recorded(tmp_path / "sun.csv", sun_kw, **PAST), forecast=said)
    made = site(25, house=load(1), roof=roof, cell=battery(), grid=grid())
    informed, alone = (outlook_after(made, hours).series["roof", "available_kw"][0, 12] for hours in (0, 24))
    assert informed == near(0.5, 0.15)
    assert 1.5 < alone < 3.5


@pytest.mark.parametrize(("history", "buys"), [("0 h", False), ("30 d", True)])
def test_a_small_gain_is_taken_only_once_there_is_history(tmp_path, history, buys):
    house = load(recorded(tmp_path / "load.csv", [1] * 24 * (DAYS + 1), **PAST))
    made = site(1, top={"plant": {"history": history}}, house=house, cell=battery("0 %"), grid=grid([0.30, 0.315]))
    assert (ClosedLoop(realise(made), "robust").step()["cell"].power_kw > 1) == buys
