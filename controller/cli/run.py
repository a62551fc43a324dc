"""`gridhelm run`."""

import asyncio
import logging
import signal
import sys
from enum import StrEnum
from typing import Annotated

import typer

from controller.cli.options import (
    AsJson,
    BrokerUrl,
    Overrides,
    Shadow,
    SiteFile,
    StateFolder,
    log_progress,
    print_json,
    run_until_signalled,
    state_folder,
)
from controller.daemon.host.heap import prepare_heap
from controller.daemon.service import Daemon
from controller.daemon.solver.worker import SolverLimits
from controller.daemon.state.database import Database
from controller.daemon.web.server import serving
from controller.errors import InputError
from controller.examples import find_site
from controller.loading import load_site
from controller.policies import choice_for
from controller.protocols.mqtt.options import (
    DEFAULT_BROKER,
    DEFAULT_DISCOVERY,
    OFF,
    broker_or_none,
    discovery_prefix,
)
from controller.realtime.address import Address
from controller.site.site import Site

log = logging.getLogger(__name__)

# A thread that fits forecasts or draws the page keeps the cycle waiting this long at each turn.
# Python's own 5 ms would add up to more than a command may take.
_THREAD_TURN_S = 0.0005


class Clock(StrEnum):
    WALL = "wall"
    PLANT = "plant"


def run(
    site_file: SiteFile,
    broker: BrokerUrl = DEFAULT_BROKER,
    http: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT", envvar="GRIDHELM_HTTP", help="Where the status page and /metrics are served."
        ),
    ] = "127.0.0.1:9750",
    state: StateFolder = None,
    clock: Annotated[Clock, typer.Option(help="Follow real time, or a simulated plant's in lock step.")] = Clock.WALL,
    shadow: Shadow = False,
    discovery: Annotated[
        str | None,
        typer.Option(
            metavar="PREFIX|off",
            envvar="GRIDHELM_DISCOVERY",
            help="Where the site announces itself to Home Assistant.",
            show_default=f"{DEFAULT_DISCOVERY}; off with --clock plant",
        ),
    ] = None,
    solver_timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Kill a solve that takes longer.", show_default="30 to 130, by the period"
        ),
    ] = None,
    solver_memory: Annotated[
        float, typer.Option(metavar="MB", help="Kill a solve that takes more.", show_default="half of the machine's")
    ] = SolverLimits.memory_mb,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Control a site until stopped. SIGHUP reloads the site file."""
    # Until the daemon listens for it, a reload must not end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for flag, value in (("--solver-timeout", solver_timeout), ("--solver-memory", solver_memory)):
        if value is not None and not value > 0:
            raise InputError(f"{flag} {value:g}: expected a number above zero.")

    def load() -> Site:
        return load_site(find_site(site_file), overrides or ())

    async def control() -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, daemon.reload, load)
        await daemon.run()

    prepare_heap()
    site, broker_address, http_address = load(), broker_or_none(broker), Address.of_http(http)
    prefix = discovery_prefix(discovery or (OFF if clock is Clock.PLANT else DEFAULT_DISCOVERY))
    log_progress()
    # A simulated plant's history must not mix with the real site's unless that is asked for.
    database = Database(state_folder(state, site), site.name) if state or clock is Clock.WALL else None
    limits = SolverLimits(solver_timeout, solver_memory)
    daemon = Daemon(
        site,
        broker_address,
        plant_clock=clock is Clock.PLANT,
        database=database,
        limits=limits,
        shadow=shadow,
        discovery=prefix,
    )
    sys.setswitchinterval(_THREAD_TURN_S)
    with serving(http_address, daemon.tally, daemon.status, daemon.overrides.submit) as address:
        doing = "Shadowing" if shadow else "Controlling"
        log.info("%s %s with policy %s. Status page: http://%s/", doing, site.name, site.control.policy, address)
        if choice := choice_for(site):
            log.info("%s", choice)
        log.info("The state is kept in %s", database.path if database else "memory only")
        run_until_signalled(control())
    if as_json:
        print_json({"fallback_periods": daemon.tally.fallback_count, "plan_ms_median": daemon.tally.plan_ms_median})
