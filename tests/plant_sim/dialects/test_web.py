"""The plant as Home Assistant and as polled meters, and the daemon running it through them."""

import asyncio
import math

import pytest

from controller.api import InputError, load_site
from controller.daemon.service import Daemon
from controller.protocols.http.link import HttpLink
from controller.protocols.link import LinkContext, Purpose
from controller.realtime.clocks import Beat, WallClock
from plant_sim.backtest.loop import backtest
from plant_sim.backtest.results import Result
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from plant_sim.dialects.link import PlantLink
from plant_sim.dialects.web import web_installations
from plant_sim.plant.plant import Plant
from tests.live import running, write_site
from tests.processes import metric, until
from tests.sites import battery, grid, load, near, recorded, site, sun, window

MODE = "select.cell_mode"
CELL = {
    "readings": {"power": {"entity": "sensor.cell_power", "positive": "discharge"}, "level": "sensor.cell_level"},
    "command": {
        "unit": "W",
        "behaviours": {
            "hold": {"entity": MODE, "value": "Hold"},
            "idle": {"entity": MODE, "value": "Stop"},
            "charge": ["number.cell_setpoint", {"entity": MODE, "value": "Charge"}],
            "discharge": ["number.cell_setpoint", {"entity": MODE, "value": "Discharge"}],
        },
        "release": {"entity": MODE, "value": "Auto"},
        "refresh": "timer.cell_watchdog",
        "timeout": "2 min",
    },
}


def server(host=LOOPBACK):
    return {"home_assistant": {"url": f"http://{host}:{free_port()}", "token": "hush"}}


def meter(system, **keys):
    return {"system": system, "host": LOOPBACK, "port": free_port(), **keys}


def mixed_home(folder, hours, buy=0.3, **others):
    """The battery is on Home Assistant, the roof on a Shelly and the grid on a P1 meter. The house has no meter."""
    devices = {
        "house": load(recorded(folder / "house.csv", [2] * 72, first_hour=-48)),
        "roof": sun(0.5, curtailable=False, preset=meter("shelly"), http={"password": "sesame"}),
        "cell": battery("20 %", home_assistant=CELL, own_control="self_consumption"),
        "grid": grid(buy, preset=meter("homewizard")),
    }
    return write_site(folder, hours, top=server(), control={"policy": "ce", "period": "15 min"}, **devices | others)


@pytest.mark.parametrize("model", ["em", "em1", "switch", "pm1", "gen1_3em", "gen1_em", "gen1_meter"])
async def test_a_shelly_gives_its_power_only_for_its_password(model):
    preset = meter("shelly", model=model)

    def home(password):
        return site(1, it=load(1.5, preset=preset, http={"password": password}), grid=grid())

    (shelly,), statuses = web_installations(Plant(home("sesame"))), []
    async with shelly.listening():
        for password in ("sesame", "barley"):
            link = HttpLink(home(password), LinkContext(Purpose.CHECK, clock := WallClock()))
            await link.poll()
            await link.poll()
            statuses.append(link.read(Beat(0, 0, clock.steady_ms()))["it", "power_kw"])
    assert [status.value for status in statuses] == [near(1.5), None]
    assert "refused the request (HTTP 401). Give its" in statuses[1].trouble


def test_home_assistant_shows_a_setting_a_step_late_and_its_timer_releases_the_battery():
    plant = Plant(site(1, top=server(), house=load(2), cell=battery(home_assistant=CELL), grid=grid()))
    plant.shorten_step(30_000)
    (home,), powers_w = web_installations(plant), []
    home.hub.actions["timer.start"]("timer.cell_watchdog", {})
    home.hub.apply_setting(MODE, "Charge")
    assert home.hub.states[MODE].state == "Auto"
    for _ in range(5):
        home.steer()
        plant.advance()
        home.measure()
        powers_w.append((home.hub.states[MODE].state, home.hub.states["sensor.cell_power"].state))
    assert powers_w == [("Charge", "-5000.0")] * 4 + [("Auto", "2000.0")]


@pytest.mark.parametrize(
    ("top", "keys"),
    [(server("192.0.2.1"), {"home_assistant": CELL}), ({}, {"preset": meter("homewizard", host="192.0.2.1")})],
)
def test_the_plant_listens_only_on_loopback(top, keys):
    device = battery(**keys) if top else load(1, **keys)
    with pytest.raises(InputError, match="only on loopback"):
        web_installations(Plant(site(1, top=top, it=device, grid=grid())))


async def test_a_run_through_three_kinds_of_link_costs_what_its_backtest_does(tmp_path, broker):
    relay = {"entity": "switch.pump_on"}
    command = {
        "as": "switch",
        "set": [relay, {"entity": "select.pump_mode", "value": "Manual"}],
        "release": {"entity": "select.pump_mode", "value": "Auto"},
        "allow_no_timeout": True,
    }
    job = {"type": "deferrable_load", "energy": "1 kWh", "max_power": "2 kW", "on_off": True}
    pump = job | {"window": window("00:00", "02:00"), "home_assistant": {"command": command}}
    pump |= {"preset": meter("shelly", model="gen1_meter")}
    home = load_site(mixed_home(tmp_path, 2, [0.1, 0.6], pump=pump))
    plant, daemon = Plant(home), Daemon(home, broker.address, plant_clock=True)
    async with running(daemon.run()):
        await PlantLink(plant, broker.address, math.inf, listen_s=0.0).run()
        assert not daemon.status().faults
    live = Result.of_run(plant, 0, [])
    planned, unplanned = (backtest(home, policy).cost_per_day for policy in ("ce", "rule"))
    assert unplanned - live.cost_per_day >= 0.9 * (unplanned - planned) > 1
    assert not live.shortfalls


async def test_plant_and_daemon_run_as_processes_with_no_broker(tmp_path, spawn):
    cell = battery(home_assistant=CELL, own_control="idle")
    site_file, port = mixed_home(tmp_path, 24, cell=cell), free_port()
    spawn("plant", site_file, "--broker", "off")
    places = "--broker", "off", "--http", f"{LOOPBACK}:{port}", "--set", "control.policy=rule"
    # Left to itself the battery would stay idle.
    daemon = spawn("run", site_file, *places)
    await until(lambda: metric(port, "gridhelm_power_watts", device="cell") == near(-1500, 25))
    await until(lambda: metric(port, "gridhelm_power_watts", device="house") == near(2000, 25))
    assert metric(port, "gridhelm_link_connected") == 2
    daemon.terminate()
    assert await asyncio.to_thread(daemon.wait) == 0
