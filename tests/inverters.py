"""A home behind each preset that commands a battery: run over its real protocol, and with its daemon killed."""

import asyncio
import contextlib
import math
import subprocess

import yaml

from controller.api import load_site
from controller.daemon.service import Daemon
from controller.realtime.clocks import PlantClock
from controller.site.connections.presets import load_preset, preset_names
from plant_sim.backtest.results import Result
from plant_sim.demo import run_demo
from plant_sim.dialects.base import LONGEST_STEP_MS
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from plant_sim.dialects.link import PlantLink
from plant_sim.dialects.modbus import servers_for
from plant_sim.plant.plant import Plant
from plant_sim.plant.processes import realise
from tests.live import Tap, running
from tests.processes import GRIDHELM
from tests.sites import battery, grid, load, settings, sun

INVERTER = {"type": "hybrid_inverter", "max_power": "5 kW", "dc": ["roof", "battery"]}
# These have no panels of their own, so the roof has another inverter.
_AC_COUPLED = ("boy_storage", "boy_storage_setpoint")
# Longer than any family's timer.
_ABANDONED_MS = 4 * 3_600_000


def commanding_models():
    """Each system and model whose preset commands a battery."""
    return [
        (system, model)
        for system, preset in ((name, load_preset(name)) for name in preset_names())
        for model in preset.models
        if (keys := preset.keys_for("storage", model)) and "command" in keys.get(preset.link, keys)
    ]


def modbus_models():
    return [(system, model) for system, model in commanding_models() if load_preset(system).link == "modbus"]


def dark_home():
    """Under `rule` only overrides command, and the battery is too large to fill or empty."""
    devices = {"house": load(0.1), "roof": sun(0, curtailable=False), "battery": battery(capacity="100 kWh")}
    return settings(24, control={"policy": "rule"}, **devices, inverter=INVERTER, grid=grid())


def write_connected(folder, home, system, model):
    """`home` has a roof, a battery, an inverter and a grid. They are given the preset, on a free port."""
    known, preset = load_preset(system), {"system": system, "model": model}
    if known.link == "modbus":
        preset |= {"host": LOOPBACK, "port": free_port()}
    elif "id" in known.parameters:
        preset["id"] = "a1"
    devices = {name: dict(keys) for name, keys in home["devices"].items()}
    for name in ("roof", "battery", "grid"):
        devices[name]["preset"] = dict(preset)
    keys = known.keys_for("storage", model)
    command = keys.get(known.link, keys)["command"]
    if "timeout" not in command:
        devices["battery"]["command"] = {"allow_no_timeout": True}
    if command.get("as") == "mode":
        devices["battery"]["may_export"] = False
    if model in _AC_COUPLED:
        del devices["inverter"]
        devices["roof"]["preset"]["port"] = free_port()
    (folder / "site.yaml").write_text(yaml.safe_dump(home | {"devices": devices}))
    return folder / "site.yaml"


def drawn(site_file):
    return realise(load_site(site_file))


async def live_through(site, before_step=lambda daemon, families: None, step_ms=LONGEST_STEP_MS):
    """The daemon in lock step with the plant. Returns the result, and the battery's family if it has one."""
    plant = Plant(site)
    if not (servers := servers_for(plant, paced=False)):
        return await run_demo(site, math.inf, lambda *_: None, lambda *_: None), None
    plant.shorten_step(step_ms)
    daemon = Daemon(site, None, clock=(clock := PlantClock()))
    async with contextlib.AsyncExitStack() as stack:
        for server in servers:
            await stack.enter_async_context(server.listening())
        async with running(daemon.run()):
            while not plant.finished:
                before_step(daemon, [server.family for server in servers])
                await clock.step(plant.time_ms, plant.step_ms)
                _step(plant, servers)
    result = Result.of_run(plant, daemon.tally.fallback_count, [daemon.tally.plan_ms_median])
    return result, _with_battery(servers)


def _step(plant, servers):
    for server in servers:
        server.family.steer()
    plant.advance()


def _with_battery(servers):
    return next(server.family for server in servers if server.family.store)


async def kill_under(site_file, broker, actions):
    """Kill a real daemon under each override in turn, leave the plant alone, and start the daemon again.

    By action: the seconds until the inverter was on its own, if it ever was, and whether the restart restored it.
    """
    link = PlantLink(Plant(drawn(site_file)), broker.address, math.inf, listen_s=0.0)
    family, outcomes = _with_battery(link.servers), {}
    owners = family.stored_values
    async with running(link.run()), Tap(broker) as tap:
        daemon = _start(site_file, broker)
        try:
            await _some_steps(link)
            for action in actions:
                power = {} if action == "hold" else {"power_kw": 2}
                tap.send("override/battery", {"action": action, "for_s": 3600, **power})
                await tap.settle()
                await _some_steps(link)
                assert not family.is_on_its_own, f"the {action} never reached the inverter"
                daemon.kill()
                daemon.wait()
                own_after_s = await _abandon(link, family)
                daemon = _start(site_file, broker)
                await _some_steps(link)
                outcomes[action] = own_after_s, family.is_on_its_own and family.stored_values == owners
        finally:
            daemon.kill()
            daemon.wait()
    return outcomes


def _start(site_file, broker):
    places = "--broker", broker.url, "--http", f"{LOOPBACK}:{free_port()}", "--state", site_file.parent / "state"
    with site_file.with_suffix(".log").open("a") as log:
        return subprocess.Popen([GRIDHELM, "run", site_file, "--clock", "plant", *places], stderr=log)


async def _some_steps(link):
    """Enough for a command to be given, or for a release that works by silence."""
    done, until_ms = asyncio.Event(), link.plant.time_ms + 5 * link.plant.step_ms
    link.on_step = lambda plant: plant.time_ms >= until_ms and done.set()
    await asyncio.wait_for(done.wait(), 120)


async def _abandon(link, family):
    """The link waits for a controller, so its plant is stepped from here."""
    # What the daemon had sent is still to arrive.
    await asyncio.sleep(0.2)
    plant, killed_ms, own_after_s = link.plant, link.plant.time_ms, None
    while plant.time_ms < killed_ms + _ABANDONED_MS:
        _step(plant, link.servers)
        if own_after_s is None and family.is_on_its_own:
            own_after_s = (plant.time_ms - killed_ms) / 1000
    return own_after_s
