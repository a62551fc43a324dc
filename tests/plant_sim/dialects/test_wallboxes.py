"""The daemon charging a car through each kind of wallbox, as the backtest says that it will."""

import asyncio
import math

import pytest

from controller.cycle.snapshot import Command
from controller.daemon.service import Daemon
from controller.protocols.mqtt.codec.encoder import Encoder
from plant_sim.backtest.loop import backtest
from plant_sim.backtest.results import Result
from plant_sim.dialects.embedded_broker import free_port
from plant_sim.dialects.link import PlantLink
from plant_sim.plant.plant import Plant
from tests.cars import SWITCHING, car, cost
from tests.live import running
from tests.processes import LOOPBACK
from tests.sites import case, grid, load, near, site

EVCC = {"preset": "evcc", "command": {"allow_no_timeout": True}}


async def live(made, broker):
    """The result, and the car's power in each step."""
    link, taken_kw = PlantLink(Plant(made), broker.address, math.inf, listen_s=0), []
    link.on_step = lambda plant: taken_kw.append(plant.equipment["car"].power_kw)
    async with running(Daemon(made, broker.address, plant_clock=True).run()), asyncio.timeout(300):
        await link.run()
    assert link.rejected == 0
    return Result.of_run(link.plant, 0, []), taken_kw


async def test_a_surplus_below_six_amperes_costs_live_what_it_does_in_a_backtest(broker):
    made = case("homes/wallbox", "control.horizon=8 h")
    result, _ = await live(made, broker)
    assert (round(cost(made, result), 2), result.shortfalls) == (0.83, ())
    assert result.cost_per_day == pytest.approx(backtest(made, "robust").cost_per_day, rel=0.02)


@pytest.mark.parametrize(
    "keys", [{"command": SWITCHING}, EVCC, {"ocpp": {"id": "box", "phases": 3}}], ids=["mqtt", "evcc", "ocpp"]
)
async def test_the_phases_are_switched_as_the_house_leaves_more_of_the_limit(broker, keys):
    house = load({"daily": {"00:00": "7.7 kW", "00:15": "3.1 kW"}})
    top = {"ocpp": {"listen": f"{LOOPBACK}:{free_port()}"}} if "ocpp" in keys else {}
    control = {"period": "15 min", "policy": "rule"}
    made = site(0.5, top=top, control=control, house=house, car=car(switch_phases=True, **keys), grid=grid())
    _, taken_kw = await live(made, broker)
    # In steps of 30 s. It pauses for a minute to switch.
    assert taken_kw[5:30] + taken_kw[35:] == near([2.3] * 25 + [6.9] * 25)
    assert taken_kw[30:35].count(0) == 2


def test_evcc_is_told_its_phases_current_and_mode_in_a_safe_order_and_gets_them_back():
    encoder = Encoder(site(1, car=car(switch_phases=True, **EVCC), grid=grid()))

    def told(power_kw, now_ms):
        messages = encoder.encode({"car": Command(power_kw, "")}, now_ms)
        return [f"{message.topic.split('/')[3]} {message.payload}" for message in messages]

    assert told(3.68, 0) == ["phasesConfigured 1", "maxCurrent 16", "mode now"]
    assert told(4.14, 1) == ["maxCurrent 6", "phasesConfigured 3", "mode now"]
    assert told(0, 2) == ["mode off"]
    assert told(None, 3) == ["maxCurrent 16", "phasesConfigured 0", "mode pv"]
