"""The daemon and its presets against the simulated inverters. `benchmarks.inverters` gives each a whole day."""

import contextlib
from pathlib import Path

import pytest
import yaml

from controller.api import InputError
from plant_sim.backtest.loop import backtest
from plant_sim.dialects.link import PlantLink
from plant_sim.dialects.modbus import servers_for
from plant_sim.plant.plant import Plant
from tests.controller.protocols.modbus.bench import Bench, order
from tests.inverters import INVERTER, dark_home, drawn, kill_under, live_through, modbus_models, write_connected
from tests.sites import battery, grid, load, near, settings, site, sun


async def test_a_battery_buys_cheap_energy_over_modbus_within_its_write_budget(tmp_path):
    devices = {"house": load([0, 2, 0]), "roof": sun(0, curtailable=False), "battery": battery("0 %")}
    home = settings(2, control={"policy": "ce", "horizon": "3 h"}, **devices, grid=grid([0.1, 0.5, 0.01]))
    home["devices"]["inverter"] = INVERTER | {"efficiency": "100 %"}
    result, family = await live_through(drawn(write_connected(tmp_path, home, "solaredge", "limits")))
    assert result.cost_per_day / 12 == near(2 * 0.1, 0.02)
    assert 0 < family.most_flash_writes <= 4


@pytest.mark.parametrize(("system", "model", "timer_s"), [("fronius", "gen24", 120), ("deye", "settings", None)])
async def test_after_a_kill_the_timer_or_the_next_start_hands_the_battery_back(
    tmp_path, broker, system, model, timer_s
):
    outcomes = await kill_under(write_connected(tmp_path, dark_home(), system, model), broker, ["charge"])
    own_after_s, restored = outcomes["charge"]
    assert own_after_s <= timer_s if timer_s else own_after_s is None
    assert restored


def test_the_plant_never_stands_in_for_equipment_beyond_loopback():
    made = site(1, house=load(1), grid=grid(preset={"system": "sma", "host": "inverter.invalid"}))
    with pytest.raises(InputError, match=r"grid\.preset: the plant listens only on loopback"):
        PlantLink(Plant(made), None, 1.0)


async def test_a_port_that_is_taken_is_named(tmp_path):
    made = drawn(write_connected(tmp_path, dark_home(), "victron_modbus", "ess"))
    async with PlantLink(Plant(made), None, 1.0).servers[0].listening():
        with pytest.raises(InputError, match=r"cannot listen on 127\.0\.0\.1:\d+: Address already in use"):
            await PlantLink(Plant(made), None, 1.0).run()


@pytest.mark.parametrize(("system", "model"), modbus_models())
async def test_each_preset_reads_and_charges_its_simulator_over_a_socket(tmp_path, system, model):
    made = drawn(write_connected(tmp_path, dark_home(), system, model))
    servers = servers_for(plant := Plant(made), paced=False)
    plant.shorten_step(10_000)
    behaviour = next(one for one in ("charge", "full_charge", "grid_target") if one in made.behaviours("battery"))
    async with contextlib.AsyncExitStack() as stack:
        for server in servers:
            await stack.enter_async_context(server.listening())
        bench = await stack.enter_async_context(Bench(made, battery="battery"))
        await bench.step(order(behaviour, 3.0, -3.2))
        for server in servers:
            server.family.steer()
        plant.advance()
        assert (await bench.step())["battery"]["power_kw"] == near(5 if behaviour == "full_charge" else 3, 0.2)
        assert not bench.faults


@pytest.mark.parametrize(("system", "model"), [("deye", "settings"), ("solaredge", "timed")])
def test_a_battery_with_few_writes_is_not_left_resting_through_the_dear_evening(tmp_path, system, model):
    home = yaml.safe_load((Path(__file__).parents[3] / "benchmarks/sites/hybrid_home.yaml").read_text())
    home["window"]["from"], home["devices"]["battery"]["initial"] = "2025-04-15T16:00", "100 %"
    made = drawn(write_connected(tmp_path, home, system, model))
    assert backtest(made, "robust").cost_per_day <= backtest(made, "rule").cost_per_day + 0.05
