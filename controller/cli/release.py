"""`gridhelm release`."""

import asyncio
import sys

import typer

from controller.cli.options import AsJson, BrokerUrl, Overrides, Shadow, SiteFile, StateFolder, print_json, state_folder
from controller.daemon.site_links import SiteLinks
from controller.daemon.state.database import is_in_use
from controller.examples import find_site
from controller.loading import load_site
from controller.protocols.kinds import check_needs_no_broker
from controller.protocols.link import LinkContext, Purpose, Released
from controller.protocols.mqtt.options import DEFAULT_BROKER, broker_or_none
from controller.realtime.clocks import WallClock


def release(
    site_file: SiteFile,
    broker: BrokerUrl = DEFAULT_BROKER,
    shadow: Shadow = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
    state: StateFolder = None,
) -> None:
    """Hand every device back to its own control. A daemon that is still running takes them again."""
    site, address = load_site(find_site(site_file), overrides or ()), broker_or_none(broker)
    if address is None:
        check_needs_no_broker(site)
    folder = state_folder(state, site)
    # A daemon that is still running will need its notes again.
    links = SiteLinks(site, LinkContext(Purpose.RELEASE, WallClock(), broker=address), folder, not is_in_use(folder))
    # The unit runs this after any exit, also a shadow's.
    released = Released() if shadow else asyncio.run(_release(links))
    if released.devices or not released.problems:
        _show(released, as_json)
    for problem in released.problems:
        print(f"error: {'not everything' if released.devices else 'nothing'} was released: {problem}.", file=sys.stderr)
    if released.problems:
        raise typer.Exit(1)


async def _release(links: SiteLinks) -> Released:
    async with links.running():
        return await links.release("released by `gridhelm release`")


def _show(released: Released, as_json: bool) -> None:
    names, left = list(released.devices), list(released.without_release)
    if as_json:
        print_json({"released": names, "without_release": left})
        return
    print(f"Released {', '.join(names)}." if names else "There was nothing to release.")
    if left:
        print(f"The site file gives no `release` for {', '.join(left)}, so any command there has to lapse.")
