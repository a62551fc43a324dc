"""The demo: an embedded broker, the plant and the daemon, talking MQTT on loopback."""

import asyncio
from collections.abc import Callable

from controller.cycle.cycle import Cycle
from controller.daemon.broker import Address
from controller.daemon.service import Daemon
from controller.daemon.web import serving
from controller.site.site import Site
from plant_sim.embedded_broker import LOOPBACK, embedded_broker
from plant_sim.link import PlantLink
from plant_sim.plant import Plant
from plant_sim.results import Result


async def run_demo(
    site: Site, speed: float, on_start: Callable[[Address, Address], None], on_step: Callable[[Plant, Cycle], None]
) -> Result:
    """`on_start` is told the broker's address and the HTTP one."""
    plant = Plant(site)
    async with embedded_broker() as broker:
        daemon = Daemon(site, broker, plant_clock=True)
        # The broker is new, so no live site can be on it.
        link = PlantLink(plant, broker, speed, listen_s=0.0)
        link.prices = daemon.cycle.prices_now
        link.on_step = lambda plant: on_step(plant, daemon.cycle)
        with serving(Address(LOOPBACK, 0), daemon.tally, daemon.status) as http:
            on_start(broker, http)
            async with asyncio.TaskGroup() as tasks:
                control = tasks.create_task(daemon.run())
                await link.run(await_controller=True)
                control.cancel()
    return Result.of_run(plant, daemon.fallback_periods, [daemon.tally.plan_ms_median])
