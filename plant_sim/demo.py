"""The demo: an embedded broker, the plant and the daemon, talking MQTT on loopback."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import replace

from controller.cycle.cycle import Cycle
from controller.daemon.service import Daemon
from controller.daemon.web.server import serving
from controller.errors import InputError
from controller.protocols.mqtt.codec.encoder import check_commandable
from controller.realtime.address import Address
from controller.site.site import Site
from plant_sim.backtest.results import Result
from plant_sim.dialects import systems_for
from plant_sim.dialects.embedded_broker import LOOPBACK, embedded_broker
from plant_sim.dialects.link import PlantLink
from plant_sim.plant.plant import Plant

log = logging.getLogger(__name__)


async def run_demo(
    site: Site, speed: float, on_start: Callable[[Address, Address], None], on_step: Callable[[Plant, Cycle], None]
) -> Result:
    """`on_start` is told the broker's address and the HTTP one."""
    site = _as_spoken(site)
    plant = Plant(site)
    async with embedded_broker() as broker:
        # A simulated fault is nothing to send the owner a message about.
        daemon = Daemon(replace(site, notify=()), broker, plant_clock=True)
        # The broker is new, so no live site can be on it.
        link = PlantLink(plant, broker, speed, listen_s=0.0)
        link.prices = daemon.cycle.prices_now
        link.on_step = lambda plant: on_step(plant, daemon.cycle)
        with serving(Address(LOOPBACK, 0), daemon.tally, daemon.status, daemon.overrides.submit) as http:
            on_start(broker, http)
            async with asyncio.TaskGroup() as tasks:
                control = tasks.create_task(daemon.run())
                await link.run(await_controller=True)
                control.cancel()
    if link.late_steps:
        log.warning("Commands came too late for this speed, so the plant waited in %d of its steps", link.late_steps)
    return Result.of_run(plant, daemon.tally.fallback_count, [daemon.tally.plan_ms_median])


def _as_spoken(site: Site) -> Site:
    """The site on gridhelm's own topics, unless the plant can be all its equipment and the daemon may command that."""
    try:
        if site.connections:
            systems_for(Plant(site))
            check_commandable(site)
    except InputError:
        return replace(site, connections={})
    return site
