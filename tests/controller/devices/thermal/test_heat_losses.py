"""A room's or a tank's losses and a tank's draw, as they are learnt from its temperature."""

import json
from dataclasses import replace

import pytest

from controller.cycle.snapshot import FaultKind
from plant_sim.backtest.loop import ClosedLoop
from plant_sim.plant.processes import realise
from tests.loops import cycle_of, faults
from tests.sites import grid, hourly, near, recorded, room, site
from tests.tanks import tank

SENSORS = {"temperature_step": "0.1 K", "power_noise": "2 %"}
SHOWERS = [0] * 19 + [3] + [0] * 4
TARIFF = [0.15] * 17 + [0.4] * 5 + [0.15]


def home(days, device, real=None, **plant):
    top = {"plant": {"thermal": {"it": real or {}}, "sensors": SENSORS, **plant}}
    return realise(site(24 * days, top=top, control={"horizon": "12 h", "scenarios": 5}, it=device, grid=grid(TARIFF)))


def lived(home, policy="ce"):
    loop, costs = ClosedLoop(home, policy), []
    while not loop.plant.finished:
        costs.append(loop.plant.books.cost)
        loop.step()
    return loop, loop.plant.books.cost - costs[-24]


def conductance(cycle):
    return cycle.estimates()["it"]["conductance_kw_per_k"]


def test_a_room_that_loses_more_than_stated_is_learnt_warned_of_and_remembered():
    leaky = room(max_temperature="23 °C", ambient=hourly([5] * 8 + [11] * 10 + [7], "°C"))
    loop, _ = lived(stated := home(3, leaky, {"conductance": "0.34 kW/K"}))
    assert (conductance(loop.cycle).learnt, conductance(loop.cycle).in_use) == (pytest.approx(0.34, rel=0.05), True)
    assert faults(loop.cycle) == {(FaultKind.MISDESCRIBED, "it")}
    # The plan now expects the temperature that comes.
    planned_c = loop.cycle.plan.traces["it"]["temperature_c"][0, 0]
    assert loop.plant.equipment["it"].readings(0)["temperature_c"] == near(planned_c, 0.15)

    checkpoint = loop.cycle.checkpoint()
    checkpoint = replace(checkpoint, parts=json.loads(json.dumps(checkpoint.parts)))
    (same := cycle_of(stated)).restore(checkpoint, {})
    assert conductance(same) == conductance(loop.cycle)
    (other_pump := cycle_of(home(3, {**leaky, "cop": 4}))).restore(checkpoint, {})
    assert other_pump.estimates() == {}


def test_a_room_that_is_as_stated_is_left_alone():
    loop, _ = lived(home(3, room(max_temperature="23 °C")))
    assert (conductance(loop.cycle).learnt, conductance(loop.cycle).in_use) == (pytest.approx(0.2, rel=0.05), False)


def test_showers_that_no_meter_shows_come_to_be_heated_in_the_cheap_hours(tmp_path):
    showers = tank(draw=recorded(tmp_path / "draw.csv", SHOWERS * 8))
    loop, last_day = lived(home(8, showers))
    assert "draw_kw" not in loop.plant.readings()["it"]
    means_kw = loop.cycle.history_since(0)["it", "draw_kw"].means
    assert means_kw[24:48].tolist() == near(SHOWERS, 0.15)
    # A thermostat pays 0.40, and one who knows 0.15.
    assert last_day == near(0.15, 0.04)


def test_a_tanks_losses_are_told_from_its_draws(tmp_path):
    draws = ([0] * 7 + [1.5] + [0] * 11 + [2] + [0] * 4) * 10
    stated = tank(draw=recorded(tmp_path / "draw.csv", draws), conductance="1 W/K")
    loop, _ = lived(home(10, stated, {"conductance": "2.5 W/K"}))
    assert conductance(loop.cycle).learnt == pytest.approx(0.0025, rel=0.1)
