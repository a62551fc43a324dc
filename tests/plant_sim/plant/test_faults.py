"""A plant that differs from the model, and goes wrong."""

import json
import math

import numpy as np
import pytest

from controller.errors import InputError
from plant_sim.backtest.loop import backtest
from plant_sim.plant.plant import Plant
from tests.processes import gridhelm
from tests.sites import HOUR_MS, battery, grid, load, missed, near, site, window

SECOND_HOUR = {"at": "2024-01-01T01:00", "duration": "1 h"}


def plant_of(hours=3, house=(1, 2, 3), cell=None, **plant):
    return Plant(site(hours, top={"plant": plant}, house=load(house), cell=cell or battery(), grid=grid()))


def heard(plant):
    """The house's messages in each step."""
    steps = []
    while not plant.finished:
        steps.append([None if math.isnan(value) else value for name, _, value in plant.messages() if name == "house"])
        plant.advance()
    return steps


def charged(plant, power_kw=1):
    """The battery's power in each step under one command."""
    powers_kw = []
    while not plant.finished:
        plant.command("cell", power_kw, plant.time_ms + HOUR_MS)
        plant.advance()
        powers_kw.append(plant.equipment["cell"].power_kw)
    return powers_kw


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("lost", [[1], [], [3]]),
        ("late", [[1], [], [2, 3]]),
        ("duplicate", [[1], [2, 2], [3]]),
        ("frozen", [[1], [1], [3]]),
        ("unavailable", [[1], [None], [3]]),
    ],
)
def test_a_scheduled_fault_in_the_readings(kind, expected):
    assert heard(plant_of(faults=[{"kind": kind, "device": "house", **SECOND_HOUR}])) == expected


@pytest.mark.parametrize(
    ("fault", "expected_kw"), [({"kind": "ignored_command"}, -2), ({"kind": "lowered_limits", "limit": "10 %"}, 0.5)]
)
def test_a_scheduled_fault_in_the_battery(fault, expected_kw):
    assert charged(plant_of(faults=[{**fault, **SECOND_HOUR}])) == near([1, expected_kw, 1])


def test_in_an_outage_an_empty_battery_leaves_the_load_unserved():
    plant = plant_of(cell=battery("0 %"), faults=[{"kind": "grid_outage", **SECOND_HOUR}])
    assert missed(backtest(plant.site, "robust")) == near({("main", "unserved"): 2})


@pytest.mark.parametrize(
    ("timing", "share"), [({"share": "5 %"}, 0.05), ({"every": "27 h", "duration": "2 h"}, 3 / 29)]
)
def test_random_faults_come_as_often_as_asked(timing, share):
    steps = heard(plant_of(6000, faults=[{"kind": "lost", **timing}]))
    assert steps.count([]) / 6000 == pytest.approx(share, rel=0.2)


def test_sensors_add_noise_and_round():
    values = np.ravel(heard(plant_of(2000, house=2, sensors={"power_noise": "10 %", "power_step": "10 W"})))
    assert [values.mean(), values.std()] == near([2, 0.2], 0.015)
    assert values * 100 == near(np.round(values * 100))


def test_a_real_store_is_smaller_and_lossier():
    plant = plant_of(1, stores={"cell": {"capacity": "8 kWh", "charge_efficiency": "80 %"}})
    charged(plant)
    assert plant.readings()["cell"]["level_pct"] == near(100 * 4.8 / 8)


def test_charging_slows_near_full():
    # From 80 % the 2 kWh of room shrinks at 5 kW / 2 kWh, so by e to the 2.5 in an hour.
    plant = plant_of(1, cell=battery("80 %"), stores={"cell": {"taper_from": "80 %"}})
    assert charged(plant, 5) == near([2 * (1 - math.exp(-2.5))])


def test_a_command_takes_effect_after_its_delay():
    plant = plant_of(2, command_delay="15 min")
    for power_kw in (0, 4):
        plant.command("cell", power_kw, plant.time_ms + HOUR_MS)
        plant.advance()
    assert plant.equipment["cell"].power_kw == near(3)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"stores": {"cel": {}}}, "plant.stores.cel.*cell"),
        ({"faults": [{"kind": "lost"}]}, "just one of at, every and share"),
        ({"faults": [{"kind": "grid_outage", "device": "cell", **SECOND_HOUR}]}, "no device that this applies to"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused(plant, message):
    with pytest.raises(InputError, match=message):
        plant_of(**plant)


def test_seeds_give_students_interval_for_the_saving():
    output = gridhelm(
        "backtest", "home", "--policy", "rule,ce", "--seeds", 3, "--set", "window.to=2025-02-05", "--json"
    )
    rule, ce = json.loads(output.stdout)["policies"].values()
    savings = np.subtract(rule["costs_per_day"], ce["costs_per_day"])
    assert len(set(savings)) == 3
    half = 4.303 * savings.std(ddof=1) / math.sqrt(3)
    assert ce["saving_per_day_interval"] == near([savings.mean() - half, savings.mean() + half])


@pytest.mark.parametrize(
    ("fault", "told_kw", "expected_kw"),
    [
        ({"kind": "stuck", "power": "-0.5 kW"}, 1, [1, -0.5, 1]),
        ({"kind": "no_charge"}, 1, [1, 0, 1]),
        ({"kind": "no_discharge", "level": "35 %"}, -1, [-1, -0.5, -1]),
        ({"kind": "offline"}, 1, [1, -2, 1]),
        # It has forgotten that it was under remote control, and covers the house.
        ({"kind": "restart"}, 1, [1, 0, -3]),
    ],
)
def test_a_battery_that_misbehaves(fault, told_kw, expected_kw):
    assert charged(plant_of(faults=[{**fault, "device": "cell", **SECOND_HOUR}]), told_kw) == near(expected_kw)


def test_released_loads_keep_neither_the_import_limit_nor_a_line_s_rating():
    pump = {"type": "deferrable_load", "energy": "8 kWh", "max_power": "8 kW", "window": window("00:00", "02:00")}
    line = {"type": "line", "from": "main", "to": "shed", "max_power": "5 kW"}
    for devices in ({"pump": pump, "grid": grid(max_import="5 kW")}, {"pump": pump | {"net": "shed"}, "line": line}):
        plant = Plant(site(1, **{"grid": grid(), **devices}))
        plant.advance()
        assert plant.books.breach_kwh == near(3)


def test_a_backtest_lists_the_faults_that_were_raised():
    fault = "plant.faults=[{kind: stuck, device: battery, power: 0 kW, at: 2025-02-03T00:00, duration: 2 d}]"
    arguments = "backtest", "home", "--policy", "ce", "--set", "window.to=2025-02-04", "--set", fault
    (raised,) = json.loads(gridhelm(*arguments, "--json").stdout)["policies"]["ce"]["faults"]
    assert (raised["kind"], raised["device"], raised["first"][:10]) == ("not_following", "battery", "2025-02-03")
    assert 18 < raised["hours"] < 24
