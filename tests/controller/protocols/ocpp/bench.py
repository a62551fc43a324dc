"""A site with one wallbox, and its link with the test as the daemon."""

import asyncio
import contextlib

from controller.api import make_site
from controller.cycle.snapshot import Command
from controller.protocols.link import LinkContext, Purpose
from controller.protocols.notes import Notes
from controller.protocols.ocpp.link import OcppLink
from controller.realtime.clocks import Beat, WallClock
from tests.live import running
from tests.processes import LOOPBACK
from tests.sites import grid, load, window


def garage(port, server=None, car=None, **wallbox):
    ev = {"type": "ev", "capacity": "50 kWh", "initial": "20 %", "target": "80 %", "max_charge": "11.04 kW"}
    ev |= {"window": window("18:00", "07:00"), "ocpp": {"id": "garage", "phases": 3, **wallbox}, **(car or {})}
    return {
        "name": "test",
        "control": {"policy": "rule"},
        "ocpp": {"listen": f"{LOOPBACK}:{port}", "password": "${OCPP_PASSWORD}", **(server or {})},
        "devices": {"house": load(0.5), "car": ev, "grid": grid(max_import="6 kW")},
    }


class HastyClock(WallClock):
    """Its steady time passes only when a test says so."""

    passed_ms = 0.0

    def steady_ms(self):
        return self.passed_ms


class Bench:
    """The link, with the test as its daemon."""

    def __init__(self, settings, purpose, notes):
        self.clock = HastyClock()
        self.link = OcppLink(make_site(settings), LinkContext(purpose, self.clock, notes))

    @property
    def beat(self):
        return Beat(self.clock.time_ms(), 0, self.clock.steady_ms())

    def fresh(self):
        return {key[1]: status.value for key, status in self.link.read(self.beat).items() if not status.trouble}

    def faults(self):
        return " ".join(fault.message for fault in self.link.health().faults)

    async def command(self, power_kw, after_s=0):
        self.clock.passed_ms += 1000 * after_s
        await self.link.drain()
        expected_kw = self.link.write({"car": Command(power_kw, "")}, None, self.beat)["car"]
        await self.link.drain()
        return expected_kw


@contextlib.asynccontextmanager
async def serving(settings, purpose=Purpose.CONTROL, notes=None):
    bench = Bench(settings, purpose, notes or Notes())
    async with running(bench.link.run()):
        await asyncio.sleep(0.01)
        yield bench
