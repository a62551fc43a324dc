"""`gridhelm release`."""

import asyncio
import sys
import time

import aiomqtt
import typer

from controller.cli.options import AsJson, BrokerUrl, Overrides, SiteFile, print_json
from controller.daemon.broker import DEFAULT_BROKER, Address, complaint_about, connect
from controller.daemon.outlet import Outlet
from controller.site.examples import find_site
from controller.site.loading import load_site
from controller.site.site import Site


def release(
    site_file: SiteFile, broker: BrokerUrl = DEFAULT_BROKER, overrides: Overrides = None, as_json: AsJson = False
) -> None:
    """Hand every device back to its own control. A daemon that is still running takes them again."""
    site, address = load_site(find_site(site_file), overrides or ()), Address.of_broker(broker)
    try:
        asyncio.run(_release(site, address))
    except aiomqtt.MqttError as error:
        print(f"error: nothing was released: {complaint_about(address, error)}.", file=sys.stderr)
        raise typer.Exit(1) from None
    names = [name for name, spec in site.devices.items() if spec.commanded]
    if as_json:
        print_json({"released": names})
    else:
        print(f"Released {', '.join(names)}." if names else "The site has no device that takes commands.")


async def _release(site: Site, broker: Address) -> None:
    async with connect(broker) as client:
        await Outlet(site, client).release("released by `gridhelm release`", round(time.time() * 1000))
