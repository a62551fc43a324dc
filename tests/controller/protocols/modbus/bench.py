"""Registers behind hand-written Modbus framing, and a site's links stepped on a clock of the test's own."""

import asyncio
import contextlib
import os
import struct
import tty

from controller.cycle.snapshot import Command
from controller.daemon.site_links import SiteLinks
from controller.protocols.link import LinkContext, Purpose
from controller.realtime.clocks import Beat, PlantClock, Tick
from controller.site.behaviours import Behaviour
from plant_sim.dialects.embedded_broker import LOOPBACK

RELEASE = Command(None, "test")


def order(behaviour, power_kw=0.0, grid_kw=None):
    return Command(power_kw, "test", Behaviour(behaviour), grid_kw)


def _crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc.to_bytes(2, "little")


class Equipment:
    """One table of registers, which refuses any other address and is silent for any other unit."""

    def __init__(self, registers, units=(1,)):
        self.registers, self.units = registers, set(units)
        self.reads, self.writes, self.connections = [], [], 0
        # Whether it ends the connection on a request for another unit, as some gateways do.
        self.hangs_up = False
        self.read_only, self.garble = set(), lambda frame: frame

    def take_writes(self):
        """Each as (address, words), since this was last asked."""
        writes, self.writes = self.writes, []
        return [(address, words) for _, address, words in writes]

    def _answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        words = [count] if function == 6 else list(struct.unpack(f">{len(request[6:]) // 2}H", request[6:]))
        addresses = range(address, address + (len(words) or count))
        if any(at not in self.registers for at in addresses):
            return bytes([function | 0x80, 2])
        if not words:
            self.reads.append((address, count))
            return struct.pack(f">BB{count}H", function, 2 * count, *(self.registers[at] for at in addresses))
        if self.read_only.intersection(addresses):
            return bytes([function | 0x80, 3])
        self.writes.append((function, address, words))
        self.registers.update(zip(addresses, words, strict=True))
        return request[:5]

    def _tcp(self, frame):
        if frame[2:4] != b"\0\0" or frame[6] not in self.units:
            return b""
        answer = self._answer(frame[7:])
        return self.garble(frame[:4] + (len(answer) + 1).to_bytes(2) + frame[6:7] + answer)

    def _rtu(self, frame):
        if _crc(frame[:-2]) != frame[-2:] or frame[0] not in self.units:
            return b""
        answer = frame[:1] + self._answer(frame[1:-2])
        return self.garble(answer + _crc(answer))

    @contextlib.asynccontextmanager
    async def serving(self, how="tcp"):
        """Gives the keys that reach it."""
        async with self._serial() if how == "serial" else self._socket(how) as keys:
            yield keys

    @contextlib.asynccontextmanager
    async def _socket(self, framing):
        async def serve(reader, writer):
            self.connections, self.disconnect = self.connections + 1, writer.close
            with contextlib.closing(writer), contextlib.suppress(ConnectionError):
                while frame := await reader.read(300):
                    if self.hangs_up and frame[0 if framing == "rtu" else 6] not in self.units:
                        return
                    writer.write(self._rtu(frame) if framing == "rtu" else self._tcp(frame))

        with contextlib.closing(await asyncio.start_server(serve, LOOPBACK, 0)) as server:
            yield {"host": LOOPBACK, "port": server.sockets[0].getsockname()[1], "framing": framing}

    @contextlib.asynccontextmanager
    async def _serial(self):
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        asyncio.get_running_loop().add_reader(ours, lambda: os.write(ours, self._rtu(os.read(ours, 300))))
        try:
            yield {"serial": os.ttyname(theirs)}
        finally:
            asyncio.get_running_loop().remove_reader(ours)
            os.close(ours)
            os.close(theirs)


class Bench:
    def __init__(self, site, folder=None, purpose=Purpose.CONTROL, battery="cell"):
        self._clock, self._now_ms, self._battery = PlantClock(), 0, battery
        self.links = SiteLinks(site, LinkContext(purpose, self._clock), folder)

    async def __aenter__(self):
        self._running = self.links.running()
        await self._running.__aenter__()
        return self

    async def __aexit__(self, *error):
        await self._running.__aexit__(*error)

    async def step(self, command=None, seconds=1):
        """After that long, read, and then give the battery the command."""
        self._now_ms += 1000 * seconds
        self._clock.on_tick(Tick(self._now_ms, 1000))
        beat = Beat(self._now_ms, 1000, self._clock.steady_ms(), 1000)
        self.inputs = await self.links.read(beat)
        self.expected = await self.links.write({self._battery: command} if command else {}, self.inputs, beat)
        return self.inputs.fresh

    @property
    def faults(self):
        return " | ".join(fault.message for fault in self.links.health()["modbus"].faults)
