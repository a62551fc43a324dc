import math

import pytest

from plant_sim.backtest.loop import ClosedLoop
from tests.loops import faults
from tests.sites import battery, grid, load, near, site, sun


@pytest.mark.parametrize("period", ["1 h", "5 min"])
def test_ordinary_mismatch_raises_no_fault(period):
    real = {"capacity": "9 kWh", "charge_efficiency": "90 %", "discharge_efficiency": "90 %", "taper_from": "85 %"}
    sensors = {"power_noise": "2 %", "level_step": "1 %"}
    simulation = {"stores": {"cell": real}, "sensors": sensors, "command_delay": "1 min"}
    devices = {
        "house": load([0.3, 0.2, 0.3, 2, 0.4, 1.5, 0.1, 3, 0.9]),
        "roof": sun([0] * 8 + [1, 3, 4, 5, 4, 2, 0.5, 0]),
        "cell": battery(charge_efficiency="95 %", discharge_efficiency="95 %"),
    }
    made = site(48, top={"plant": simulation}, control={"period": period}, grid=grid(), **devices)
    loop, seen, levels_kwh = ClosedLoop(made, "rule"), set(), []
    while not loop.plant.finished:
        for name, command in loop.step().items():
            loop.plant.command(name, command.power_kw, math.inf)
        seen |= faults(loop.cycle)
        levels_kwh.append(loop.plant.equipment["cell"].level_kwh)
    assert (min(levels_kwh), max(levels_kwh)) == near((0, 9), 0.2)
    assert seen == set()
