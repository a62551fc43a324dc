"""The daemon's presence on the broker: its subscriptions, its status, and the releases at start and stop."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

import aiomqtt

from controller.daemon.broker import Address, Connection, stay_connected, stop_if_cancelled, subscribe
from controller.daemon.clocks import Clock, PlantClock
from controller.daemon.intake import Intake
from controller.daemon.messages import Messages
from controller.daemon.outlet import Outlet
from controller.site.site import Site

log = logging.getLogger(__name__)

# A broker that takes longer is frozen, and the commands' expiry has to do instead.
_SIGN_OFF_S = 2.0


class Session:
    def __init__(self, site: Site, broker: Address, intake: Intake, clock: Clock, now_ms: Callable[[], int]) -> None:
        # None while there is no connection.
        self.outlet: Outlet | None = None
        self.trouble = "not connected to the broker"
        self._site, self._broker, self._intake, self._clock, self._now_ms = site, broker, intake, clock, now_ms
        self._client: Connection | None = None
        self._started = False
        self._site_changed = asyncio.Event()
        # Devices that a reload has dropped and that are yet to be released, with the site that had them.
        self._dropped: list[tuple[Site, list[str]]] = []

    async def run(self) -> None:
        """Stay connected until cancelled, and then release every device."""
        will = aiomqtt.Will(Messages(self._site).status, "offline", qos=1, retain=True)
        await stay_connected(self._broker, self._converse, will, self._intake.on_message, self._complain)

    def _complain(self, complaint: str) -> None:
        self.trouble = complaint

    def change_site(self, site: Site) -> None:
        dropped = Messages(self._site).commands.keys() - Messages(site).commands.keys()
        self._dropped.append((self._site, sorted(dropped)))
        self._site = site
        if self._client and self.outlet:
            self.outlet = Outlet(site, self._client)
        self._site_changed.set()

    async def _converse(self, client: Connection) -> None:
        self._client = client
        if isinstance(self._clock, PlantClock):
            self._clock.reconnect()
        stop_if_cancelled()
        # A TaskGroup would leave this task marked as cancelled after a lost connection, in Python 3.11.
        tasks = [asyncio.create_task(work) for work in (client.lost(), self._keep_subscribed(client))]
        try:
            await asyncio.gather(*tasks)
        except asyncio.CancelledError:
            self.outlet = None
            await self._sign_off(Outlet(self._site, client))
            raise
        finally:
            for task in tasks:
                task.cancel()
            self.outlet = self._client = None
            self.trouble = "not connected to the broker"

    async def _keep_subscribed(self, client: Connection) -> None:
        if not self._started:
            # Whatever ran before may have been killed with its commands in force.
            await Outlet(self._site, client).release("the controller started", self._now_ms())
            self._started = True
        while True:
            self._site_changed.clear()
            while self._dropped:
                site, names = self._dropped[0]
                await Outlet(site, client).release("it is no longer in the site file", self._now_ms(), names)
                self._dropped.pop(0)
            self.outlet = self.outlet or Outlet(self._site, client)
            self._note_refusals(await subscribe(client, self._intake.topics))
            await Outlet(self._site, client).announce(online=True)
            stop_if_cancelled()
            await self._site_changed.wait()

    def _note_refusals(self, topics: list[str]) -> None:
        self.trouble = ""
        if topics:
            others = f" and {len(topics) - 1} more" if topics[1:] else ""
            self.trouble = f"the broker refused the subscription to {topics[0]}{others}"
            log.error("%s. Allow it in the broker's access rules, and reload", self.trouble.replace("the", "The", 1))

    async def _sign_off(self, outlet: Outlet) -> None:
        """A clean exit sends no last will, so say it all here."""
        with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(_SIGN_OFF_S):
                await outlet.release("the controller stopped", self._now_ms())
                await outlet.announce(online=False)
