"""One wallbox across its connections: what it is asked when it arrives, and what is wrong with it."""

import asyncio
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from aiohttp import web
from ocpp.v16 import call
from ocpp.v16.enums import ChargingProfilePurposeType, MessageTrigger

from controller.protocols.link import LinkContext, Purpose
from controller.protocols.ocpp.codec.meter_values import CURRENT, ENERGY, LEVEL, POWER
from controller.protocols.ocpp.codec.profiles import Profiles
from controller.protocols.ocpp.connector_control import ConnectorControl
from controller.protocols.ocpp.session import Session
from controller.protocols.ocpp.wallbox_socket import RefusedError, UnansweredError, WallboxSocket
from controller.timeseries.calendar import MINUTE_MS

_UNITS, _STACK = "ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel"
_SWITCHES = "ConnectorSwitch3to1PhaseSupported"
# For each setting, the values to try in turn: a wallbox refuses a whole list for one measurand that it lacks.
_METERING = {
    "MeterValuesSampledData": [f"{ENERGY},{POWER},{LEVEL}", f"{ENERGY},{POWER}", f"{ENERGY},{CURRENT}"],
    "MeterValueSampleInterval": ["10", "30"],
}
# One that has booted says so at once, and takes no calls until then. One that only reconnects may say nothing.
_GREETING_S = 2.0
# A session that is silent for this long is asked for its meter values, and a wrong clock is set this often.
_ASK_AGAIN_MS = 30_000
# What a wallbox kept while it was offline has all come by then, so samples that are still misdated show its clock.
_BACKLOG_MS = 2 * MINUTE_MS
# A wallbox is pinged after this long without a frame, and asked a question after as long again. So a dead connection
# is found in about a minute, well before a limit lapses.
SILENCE_S = 15.0


class Wallbox:
    """`sessions` are by connector. `on_change` is called when its troubles may have changed."""

    def __init__(self, sessions: Mapping[int, Session], context: LinkContext, on_change: Callable[[], None]) -> None:
        self.sessions, self._context, self._on_change = sessions, context, on_change
        self.controls = {session.name: ConnectorControl(session, context.clock) for session in sessions.values()}
        self._news = asyncio.Event()
        self._wallbox_socket: WallboxSocket | None = None
        self._hang_up: Callable[[], None] = lambda: None
        self._introduced: WallboxSocket | None = None
        self._acting = asyncio.Lock()
        self._is_steered = context.purpose is Purpose.CONTROL
        self._has_metering = self._has_only_our_profiles = False
        self._prompted_ms = -math.inf
        self._misdated_since_ms: float | None = None

    @property
    def is_connected(self) -> bool:
        return self._wallbox_socket is not None

    @property
    def was_connected(self) -> bool:
        return self._introduced is not None

    async def serve(self, socket: web.WebSocketResponse, hang_up: Callable[[], None]) -> None:
        """Until the connection ends. It replaces any earlier one, which a wallbox often leaves without a word."""
        self.hang_up()
        wallbox_socket = self._wallbox_socket = WallboxSocket(
            socket, self.sessions, self._context.clock, self._news.set
        )
        self._hang_up = hang_up
        self._news.clear()
        for session in self.sessions.values():
            session.on_connect()
        self._on_change()
        try:
            async with asyncio.TaskGroup() as tasks:
                acting = tasks.create_task(self._keep_acting())
                watching = tasks.create_task(self._hang_up_if_silent(wallbox_socket, hang_up))
                with suppress(ConnectionError):
                    await wallbox_socket.listen()
                acting.cancel()
                watching.cancel()
        finally:
            if self._wallbox_socket is wallbox_socket:
                self._wallbox_socket = None
                for session in self.sessions.values():
                    session.miss("the wallbox is not connected")
                self._on_change()

    def wake(self) -> None:
        """There may be something to send. A wallbox that has yet to greet us is not hurried."""
        if self._introduced is self._wallbox_socket:
            self._news.set()

    def hang_up(self) -> None:
        self._hang_up()

    async def _hang_up_if_silent(self, wallbox_socket: WallboxSocket, hang_up: Callable[[], None]) -> None:
        """Not every wallbox answers pings, so only a call without an answer ends the connection."""
        silences = 0
        while True:
            wallbox_socket.was_heard = False
            if silences == 1:
                await wallbox_socket.ping()
            elif silences > 1:
                async with self._acting:
                    await _settings(wallbox_socket)
                if not wallbox_socket.was_heard:
                    hang_up()
                    return
            await asyncio.sleep(SILENCE_S)
            silences = 0 if wallbox_socket.was_heard else silences + 1

    async def _keep_acting(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_GREETING_S):
                await self._news.wait()
        while True:
            self._news.clear()
            await self.act()
            await self._news.wait()

    async def act(self) -> None:
        """Send whatever is due."""
        async with self._acting:
            if (wallbox_socket := self._wallbox_socket) is None:
                return
            if wallbox_socket is not self._introduced or wallbox_socket.has_booted:
                await self._introduce(wallbox_socket)
            for control in self.controls.values() if self._is_steered else ():
                await control.act(wallbox_socket)
            await self._prompt(wallbox_socket)
            for session in self.sessions.values():
                await session.save()
            self._on_change()

    async def _introduce(self, wallbox_socket: WallboxSocket) -> None:
        booted, wallbox_socket.has_booted = wallbox_socket.has_booted, False
        settings = await _settings(wallbox_socket)
        units = settings.get(_UNITS, "Current")
        clears = self._is_steered and (booted or not self._has_only_our_profiles)
        for session in self.sessions.values():
            control = self.controls[session.name]
            in_watts = "Current" not in units and ("Power" in units or units == "W")
            control.profiles = Profiles(session.keys, in_watts, can_stack=settings.get(_STACK, "0") != "0")
            # The setting is optional, and some wallboxes switch without having it.
            control.has_fixed_phases = settings.get(_SWITCHES, "").lower() == "false"
            control.start_afresh(lost_default=clears)
        if self._is_steered and (booted or not self._has_metering):
            await _set_metering(wallbox_socket, settings)
            self._has_metering = True
        for connector in self.sessions:
            await _trigger(wallbox_socket, "StatusNotification", connector)
            await _trigger(wallbox_socket, "MeterValues", connector)
        # Last, since the wallbox has no limit from here until its default is set.
        if clears:
            self._has_only_our_profiles = await _clear_profiles(wallbox_socket)
        self._introduced = wallbox_socket

    async def _prompt(self, wallbox_socket: WallboxSocket) -> None:
        now_ms = self._context.clock.steady_ms()
        if not any(session.clock_error_ms and session.is_under_way for session in self.sessions.values()):
            self._misdated_since_ms = None
        elif self._misdated_since_ms is None:
            self._misdated_since_ms = now_ms
        if now_ms - self._prompted_ms < _ASK_AGAIN_MS:
            return
        if self._misdated_since_ms is not None and self._is_steered:
            self._prompted_ms = now_ms
            await _trigger(wallbox_socket, "Heartbeat")
        for connector, session in self.sessions.items():
            if session.is_under_way and now_ms - session.sampled_ms > _ASK_AGAIN_MS:
                self._prompted_ms = now_ms
                await _trigger(wallbox_socket, "MeterValues", connector)

    async def release(self) -> None:
        """Take away every limit. Raises RefusedError."""
        self._is_steered = False
        async with self._acting:
            if (wallbox_socket := self._wallbox_socket) is None:
                raise RefusedError("it is not connected")
            for control in self.controls.values():
                await control.clear(wallbox_socket)

    def troubles(self, connector: int) -> Iterator[str]:
        """While it is connected. Each goes on from "the wallbox"."""
        if (wallbox_socket := self._wallbox_socket) is None:
            return
        session, since_ms = self.sessions[connector], self._misdated_since_ms
        yield from self.controls[session.name].refusals.values()
        if self.controls[session.name].has_fixed_phases and len(session.charger.bands) > 1:
            yield "says that it cannot switch phases, so a small surplus goes unused. Remove `switch_phases`"
        if code := wallbox_socket.errors.get(connector) or wallbox_socket.errors.get(0):
            yield f"reports a fault ({code}). See its display or its manual"
        if wallbox_socket.is_garbled:
            yield "sends messages that are not OCPP. Set it to OCPP 1.6J"
        if wallbox_socket is self._introduced and not session.status:
            yield f"has said nothing of connector {connector}. Check `connector`, or restart the wallbox"
        if since_ms is not None and self._context.clock.steady_ms() - since_ms >= _BACKLOG_MS:
            yield "has a clock that is over a minute off, so its limits do not hold. Set its time, with the zone as UTC"


async def _settings(wallbox_socket: WallboxSocket) -> dict[str, str]:
    try:
        answer = await wallbox_socket.ask(call.GetConfiguration([_UNITS, _STACK, _SWITCHES, *_METERING]))
    except RefusedError:
        return {}
    entries = answer.get("configurationKey")
    # Some give numbers and truth values as such, and not as text.
    return {
        str(entry.get("key")): str(entry["value"])
        for entry in (entries if isinstance(entries, list) else ())
        if isinstance(entry, dict) and entry.get("value") is not None
    }


async def _clear_profiles(wallbox_socket: WallboxSocket) -> bool:
    """An earlier server's profile on a higher stack level would overrule ours. False if that should be tried again.

    A ChargePointMaxProfile stays, since an installer may have set it to protect the wiring.
    """
    for purpose in (ChargingProfilePurposeType.tx_default_profile, ChargingProfilePurposeType.tx_profile):
        try:
            await wallbox_socket.ask(call.ClearChargingProfile(charging_profile_purpose=purpose))
        except UnansweredError:
            return False
        except RefusedError:
            continue
    return True


async def _set_metering(wallbox_socket: WallboxSocket, settings: Mapping[str, str]) -> None:
    """If it takes none of them, its own settings have to do."""
    for key, values in _METERING.items():
        for value in values:
            with suppress(RefusedError):
                if settings.get(key) != value:
                    await wallbox_socket.ask(call.ChangeConfiguration(key, value))
                break


async def _trigger(wallbox_socket: WallboxSocket, message: str, connector: int | None = None) -> None:
    """Not every wallbox can be asked to speak."""
    with suppress(RefusedError):
        await wallbox_socket.ask(call.TriggerMessage(MessageTrigger(message), connector))
