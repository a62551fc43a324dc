"""`gridhelm run`."""

import logging
from enum import StrEnum
from typing import Annotated

import typer

from controller.cli.options import AsJson, BrokerUrl, Overrides, SiteFile, log_progress, print_json, run_until_signalled
from controller.daemon.broker import DEFAULT_BROKER, Address
from controller.daemon.metrics import serving
from controller.daemon.service import Daemon
from controller.site.examples import find_site
from controller.site.loading import load_site

log = logging.getLogger(__name__)


class Clock(StrEnum):
    WALL = "wall"
    PLANT = "plant"


def run(
    site_file: SiteFile,
    broker: BrokerUrl = DEFAULT_BROKER,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where /metrics and /healthz are served.")
    ] = "127.0.0.1:9750",
    clock: Annotated[Clock, typer.Option(help="Follow real time, or a simulated plant's in lock step.")] = Clock.WALL,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Control a site over MQTT until stopped."""
    site = load_site(find_site(site_file), overrides or ())
    daemon = Daemon(site, Address.of_broker(broker), plant_clock=clock is Clock.PLANT)
    log_progress()
    with serving(Address.of_http(http), daemon.metrics, daemon.trouble) as address:
        log.info(
            "Controlling %s with policy %s. Metrics are at http://%s/metrics", site.name, site.control.policy, address
        )
        run_until_signalled(daemon.run())
    if as_json:
        print_json({"fallback_periods": daemon.cycle.fallback_periods, "plan_ms_median": daemon.planning.median_ms})
