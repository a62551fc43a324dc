"""A family's registers on a TCP port. It shares no code with our client, so neither hides the other's faults."""

import asyncio
import contextlib
import logging
import os
import struct
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass

from controller.errors import InputError
from plant_sim.dialects.modbus.family import HOLDING, INPUT, Family, NoAnswerError
from plant_sim.dialects.modbus.registers import Refusal, RefusedError

log = logging.getLogger(__name__)

_WRITE_ONE, _WRITE_MANY = 6, 16
_LONGEST_PDU = 253
# A client times its pauses from a moment a little before or after the server's.
_PAUSE_SHARE = 0.8


@dataclass(frozen=True)
class Port:
    """With `rtu` it is a serial gateway, which passes frames on as they are."""

    host: str
    number: int
    rtu: bool

    def __str__(self) -> str:
        return f"{self.host}:{self.number}"


class Server:
    """Without `paced` it is never busy, since real seconds mean nothing to a plant in lock step."""

    def __init__(self, family: Family, port: Port, paced: bool) -> None:
        self.family, self.port, self._paced = family, port, paced
        self._clients: set[asyncio.StreamWriter] = set()

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        try:
            server = await asyncio.start_server(self._serve, self.port.host, self.port.number)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise self._error(
                f"the plant cannot listen on {self.port}: {reason}. Give a free `port` above 1023"
            ) from None
        log.info("%s listens on %s as unit %d", type(self.family).__name__, self.port, self.family.unit)
        try:
            yield
        finally:
            server.close()
            for client in self._clients:
                client.close()

    def log_wear(self) -> None:
        family = self.family
        counts = family.writes.total(), family.flash_writes, family.refusals
        log.info("%s took %d writes of a setting, %d of them to flash, and refused %d requests", self.port, *counts)

    def _error(self, problem: str) -> InputError:
        return self.family.plant.site.device_error(self.family.devices[0], "preset", problem)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with (
            contextlib.closing(writer),
            contextlib.suppress(asyncio.IncompleteReadError, ConnectionError, NoAnswerError),
        ):
            if self.family.one_client and self._clients:
                return
            self._clients.add(writer)
            try:
                await self._converse(reader, writer)
            finally:
                self._clients.remove(writer)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """It hangs up on a garbled frame, and while the equipment is away."""
        ready_s = time.monotonic() + _PAUSE_SHARE * self.family.settling_s
        while request := await (_rtu_request(reader) if self.port.rtu else _tcp_request(reader)):
            transaction, unit, pdu = request
            answer = self._answer(unit, pdu, busy=self._paced and time.monotonic() < ready_s)
            ready_s = max(ready_s, time.monotonic() + _PAUSE_SHARE * self.family.pause_s)
            if not self.port.rtu:
                writer.write(struct.pack(">HHHB", transaction, 0, len(answer) + 1, unit) + answer)
            elif answer != bytes([pdu[0] | 0x80, Refusal.NO_SUCH_UNIT]):
                writer.write(_with_crc(bytes([unit]) + answer))
            await writer.drain()

    def _answer(self, unit: int, pdu: bytes, busy: bool) -> bytes:
        try:
            if busy:
                raise RefusedError(Refusal.BUSY)
            return self._carry_out(unit, pdu)
        except RefusedError as error:
            self.family.refusals += 1
            if self.family.refusals == 1:
                what = f"function {pdu[0]} at {int.from_bytes(pdu[1:3])} of unit {unit}"
                log.warning(
                    "%s refused %s with exception %d. Any more are only counted", self.port, what, error.refusal
                )
            return bytes([pdu[0] | 0x80, error.refusal])

    def _carry_out(self, unit: int, pdu: bytes) -> bytes:
        function = pdu[0]
        if function not in (HOLDING, INPUT, _WRITE_ONE, _WRITE_MANY):
            raise RefusedError(Refusal.FUNCTION)
        address, number = int.from_bytes(pdu[1:3]), int.from_bytes(pdu[3:5])
        if function == _WRITE_MANY:
            if not number or len(pdu) != 6 + 2 * number or pdu[5] != 2 * number:
                raise RefusedError(Refusal.VALUE)
            self.family.write(unit, function, address, struct.unpack(f">{number}H", pdu[6:]))
        elif len(pdu) != 5:
            raise RefusedError(Refusal.VALUE)
        elif function == _WRITE_ONE:
            self.family.write(unit, function, address, [number])
        else:
            words = self.family.read(unit, function, address, number)
            return struct.pack(f">BB{number}H", function, 2 * number, *words)
        return pdu[:5]


async def _tcp_request(reader: asyncio.StreamReader) -> tuple[int, int, bytes] | None:
    transaction, protocol, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
    if protocol or not 1 <= length - 1 <= _LONGEST_PDU:
        return None
    return transaction, unit, await reader.readexactly(length - 1)


async def _rtu_request(reader: asyncio.StreamReader) -> tuple[int, int, bytes] | None:
    frame = await reader.readexactly(7)
    frame += await reader.readexactly(frame[6] + 2 if frame[1] == _WRITE_MANY else 1)
    return (0, frame[0], frame[1:-2]) if _with_crc(frame[:-2]) == frame else None


def _with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return frame + crc.to_bytes(2, "little")
