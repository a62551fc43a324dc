"""One TCP connection or serial port, on which the units that share it take turns."""

import asyncio
import contextlib
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from controller.protocols.modbus.codec.batches import RegisterRange
from controller.protocols.modbus.keys.registers import LineKeys

# It logs each failure with a dump of the latest frames, which may hold a serial number. Ours say what to do.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

# How long a unit that has been silent may keep others waiting. One that is back nearly always answers sooner.
_GRACE_S = 0.25
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "acknowledged, but not done",
    6: "busy",
}
_BUSY = (5, 6)
# What a gateway says when the unit behind it does not answer.
_NO_SUCH_UNIT = (10, 11)

Request = Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]


class LineError(Exception):
    """No usable answer came. The message has the remedy."""


class BusyError(LineError):
    """The unit is there, and asks to be tried later."""


class RefusedError(Exception):
    """The unit answered with an exception code."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code}, {_EXCEPTIONS.get(code, 'unknown')}")
        self.code = code


def _dropping_nonsense(take: Callable[..., int]) -> Callable[..., int]:
    """pymodbus raises into the event loop, which logs a traceback, when a frame holds an unknown function."""

    def take_or_drop(data: bytes, addr: object = None) -> int:
        try:
            return take(data, addr)
        except ModbusException:
            return len(data)

    return take_or_drop


class Line:
    """Connects when it is first used, and again after a failure. Raises LineError and RefusedError."""

    def __init__(self, keys: LineKeys) -> None:
        self._keys = keys
        self._client: ModbusBaseClient | None = None
        self._turn = asyncio.Lock()
        self._free_s = -math.inf
        self._answering: set[int] = set()
        self._silent: set[int] = set()
        # How many requests for units that are not known to be silent are waiting for their turn.
        self._waiting = 0
        self._heard = False
        self._unanswered_by: Counter[int] = Counter()
        self._reconnections = 0
        # Some gateways hang up on a request for a unit that is switched off, which says nothing of the others.
        self._ended_by_silent_unit = False

    def interruptions(self, unit: int) -> int:
        """How often contact with a unit has been lost, even if the request then got through at its second try."""
        return self._unanswered_by[unit] + self._reconnections

    async def read(self, unit: int, span: RegisterRange) -> Sequence[int]:
        count = span.end - span.start

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            read = client.read_input_registers if span.table == "input" else client.read_holding_registers
            return read(span.start, count=count, device_id=unit)

        return (await self._ask(unit, request, lambda answer: len(answer.registers) == count)).registers

    async def write(self, unit: int, address: int, words: Sequence[int], function: int) -> None:
        """More than one word always takes function 16."""

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if function == 6 and len(words) == 1:
                return client.write_register(address, words[0], device_id=unit)
            return client.write_registers(address, list(words), device_id=unit)

        await self._ask(unit, request, lambda answer: answer.address == address)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _ask(self, unit: int, request: Request, fits: Callable[[ModbusPDU], bool]) -> ModbusPDU:
        """Once more if a unit that was answering misses one: frames get lost, and idle connections dropped."""
        if unit not in self._answering:
            return await self._ask_once(unit, request, fits)
        with contextlib.suppress(LineError):
            return await self._ask_once(unit, request, fits)
        answer = await self._ask_once(unit, request, fits)
        if self._keys.is_rtu:
            # That may have been the first answer, come late. RTU could not tell the second from the next request's.
            self._free_s = time.monotonic() + self._keys.answer_within_ms / 1000
        return answer

    async def _ask_once(self, unit: int, request: Request, fits: Callable[[ModbusPDU], bool]) -> ModbusPDU:
        counted = int(unit not in self._silent)
        self._waiting += counted
        try:
            await self._turn.acquire()
        finally:
            self._waiting -= counted
        try:
            client = await self._connected()
            await asyncio.sleep(max(self._free_s - time.monotonic(), 0.0))
            self._heard = False
            answer = await self._answer(unit, client, request)
            self._free_s = time.monotonic() + self._keys.pause_ms / 1000
            self._ended_by_silent_unit = not counted and not client.connected
            return self._checked(unit, answer, fits)
        finally:
            self._turn.release()

    async def _answer(self, unit: int, client: ModbusBaseClient, request: Request) -> ModbusPDU | None:
        """None if the time ran out, the connection went, or a unit that is likely dead had to make way."""

        async def ask() -> ModbusPDU | None:
            with contextlib.suppress(ModbusException, OSError):
                return await request(client)
            return None

        asking = asyncio.create_task(ask())
        try:
            while not (await asyncio.wait([asking], timeout=_GRACE_S))[0]:
                if not client.connected or (unit in self._silent and self._waiting):
                    return None
            return asking.result()
        finally:
            asking.cancel()

    def _checked(self, unit: int, answer: ModbusPDU | None, fits: Callable[[ModbusPDU], bool]) -> ModbusPDU:
        code = answer.exception_code if answer and answer.isError() else None
        if answer is None or code in _NO_SUCH_UNIT or (code is None and not fits(answer)):
            garbled = self._heard and code is None
            problem = self._garbled() if garbled else self._unanswered(unit)
            self._answering.discard(unit)
            self._silent.add(unit)
            self._unanswered_by[unit] += 1
            # A new connection clears away half a frame, and is the only cure for one that has silently died.
            if garbled or not self._answering:
                self.close()
            raise LineError(problem)
        self._answering.add(unit)
        self._silent.discard(unit)
        if code in _BUSY:
            raise BusyError(f"{self._keys.endpoint} says that it is busy. Give it a longer `pause` or `every`")
        if code is not None:
            raise RefusedError(code)
        return answer

    async def _connected(self) -> ModbusBaseClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        self._reconnections += not self._ended_by_silent_unit
        self._ended_by_silent_unit = False
        self._client = client = self._new_client()
        client.set_max_no_responses(2**31)
        client.ctx.callback_data = _dropping_nonsense(client.ctx.callback_data)  # type: ignore[method-assign]
        # pyserial raises ValueError for a speed that the port lacks.
        with contextlib.suppress(ValueError):
            if await client.connect():
                self._free_s = time.monotonic() + self._keys.pause_after_connecting_ms / 1000
                return client
        self._answering.clear()
        if self._keys.serial:
            raise LineError(
                f"cannot open {self._keys.serial}. Check the path, that this user may use it (often the group "
                "dialout), and that no other program does"
            )
        raise LineError(
            f"cannot connect to {self._keys.endpoint}. Check `host` and `port`, and that Modbus TCP is switched on "
            "in the equipment"
        )

    def _new_client(self) -> ModbusBaseClient:
        keys, timeout_s = self._keys, self._keys.answer_within_ms / 1000
        if keys.serial:
            return AsyncModbusSerialClient(
                keys.serial,
                baudrate=keys.baud,
                parity=keys.parity,
                stopbits=keys.stop_bits,
                timeout=timeout_s,
                retries=0,
                reconnect_delay=0,
                trace_packet=self._note_bytes,
            )
        return AsyncModbusTcpClient(
            str(keys.host),
            port=keys.port,
            framer=FramerType.RTU if keys.is_rtu else FramerType.SOCKET,
            timeout=timeout_s,
            retries=0,
            reconnect_delay=0,
            trace_packet=self._note_bytes,
        )

    def _note_bytes(self, sending: bool, data: bytes) -> bytes:
        self._heard = self._heard or not sending
        return data

    def _garbled(self) -> str:
        if self._keys.serial:
            remedy = "Check `baud`, `parity` and the wiring, and that nothing else is master on the bus"
        else:
            other = "tcp" if self._keys.is_rtu else "rtu"
            remedy = f"Check that `port` is its Modbus port, and whether a gateway needs `framing: {other}`"
        return f"{self._keys.endpoint} sent a garbled answer. {remedy}"

    def _unanswered(self, unit: int) -> str:
        if self._client and not self._client.connected:
            return (
                f"{self._keys.endpoint} closed the connection. Check `unit`, and that no other program is connected: "
                "much equipment takes only one"
            )
        if self._keys.serial:
            others = ", `baud`, `parity` and the wiring"
        else:
            others = "" if self._answering - {unit} else ", and `framing` if it is behind a gateway"
        return f"unit {unit} at {self._keys.endpoint} does not answer. Check `unit`{others}"
