"""The link: a server that wallboxes connect to."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Mapping

from aiohttp import web

from controller.cycle.snapshot import Command, Fault, FaultKind
from controller.equipment.inputs import Inputs, Key, Status
from controller.equipment.link_health import Health
from controller.feeds.decoding import FeedError
from controller.feeds.download import reason, with_secrets
from controller.protocols.link import Link, LinkContext, Purpose, Released
from controller.protocols.ocpp.authentication import SUBPROTOCOL, TurnedAwayError, admit
from controller.protocols.ocpp.keys import KIND, LIMIT_LIFE_MS, ServerKeys
from controller.protocols.ocpp.session import Session
from controller.protocols.ocpp.wallbox import Wallbox
from controller.protocols.ocpp.wallbox_socket import RefusedError
from controller.realtime.clocks import Beat
from controller.realtime.http_listener import Listener, bind
from controller.site.site import Site

# The longest message is a session's end with its meter values, at some tens of kB.
_MESSAGE_BYTES = 256_000
# For a port that is taken, perhaps by a daemon that is just stopping.
_RETRY_S = 2.0


class OcppLink(Link):
    def __init__(self, site: Site, context: LinkContext) -> None:
        super().__init__(site, context)
        keys = site.protocol_settings.get(KIND, ServerKeys())
        assert isinstance(keys, ServerKeys)
        self._keys = keys
        self._wallboxes = {
            identity: Wallbox(sessions, context, self._note_health)
            for identity, sessions in _sessions(site, context).items()
        }
        # Why nothing can connect, and why the last that tried was turned away.
        self._obstacle = self._turned_away = ""
        self._note_health()

    async def run(self) -> None:
        if self.context.purpose is Purpose.RELEASE:
            # A wallbox may take minutes to call again, and by then its limit has lapsed.
            await asyncio.Event().wait()
        while True:
            try:
                self._password()
                bound = bind(self._keys.listen.host, self._keys.listen.port)
            except FeedError as error:
                self._obstacle = f"ocpp.password: {error}"
            except OSError as error:
                self._obstacle = (
                    f"ocpp.listen: cannot listen on {self._keys.listen} ({reason(error)}). "
                    "Stop any other gridhelm or evcc there, or choose another address"
                )
            else:
                break
            self._note_health()
            await asyncio.sleep(_RETRY_S)
        self._obstacle = ""
        self._note_health()

        async def answer(request: web.BaseRequest) -> web.StreamResponse:
            return await self._answer(request, listener)

        listener = Listener(answer)
        async with listener.accepting(bound):
            try:
                await asyncio.Event().wait()
            finally:
                for wallbox in self._wallboxes.values():
                    wallbox.hang_up()

    def _password(self) -> str | None:
        """Raises FeedError."""
        secret = self._keys.password
        return with_secrets(secret.written, secret.folder) if secret else None

    async def _answer(self, request: web.BaseRequest, listener: Listener) -> web.StreamResponse:
        try:
            wallbox = self._wallboxes[admit(request, self._wallboxes, self._password())]
        except FeedError as error:
            return self._turn_away(503, f"A wallbox came, but {error}")
        except TurnedAwayError as error:
            return self._turn_away(error.status, str(error))
        socket = web.WebSocketResponse(
            protocols=[SUBPROTOCOL], autoping=False, max_msg_size=_MESSAGE_BYTES, compress=False
        )
        await socket.prepare(request)
        if transport := request.transport:
            listener.keep(request.protocol)
            self._turned_away = ""
            await wallbox.serve(socket, transport.abort)
        return socket

    def _turn_away(self, status: int, why: str) -> web.Response:
        self._turned_away = why
        self._note_health()
        headers = {"WWW-Authenticate": 'Basic realm="gridhelm"'} if status == 401 else {}
        return web.Response(status=status, headers=headers | {"Server": "gridhelm"})

    def read(self, beat: Beat) -> Mapping[Key, Status]:
        statuses: dict[Key, Status] = {}
        for wallbox in self._wallboxes.values():
            for session in wallbox.sessions.values():
                if wallbox.is_connected:
                    # In lock step a sample comes just before the tick that it belongs to.
                    session.confirm(just_sampled=0 < beat.steady_ms - session.sampled_ms <= beat.step_ms)
                statuses |= session.statuses(beat)
        return statuses

    def write(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> Mapping[str, float | None]:
        expected_kw = {}
        for wallbox in self._wallboxes.values():
            for name, control in wallbox.controls.items():
                power_kw = control.want(commands[name].power_kw if name in commands else None, beat)
                expected_kw[name] = power_kw if wallbox.is_connected else None
            wallbox.wake()
        return expected_kw

    def propose(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> None:
        for wallbox in self._wallboxes.values():
            wallbox.wake()

    async def drain(self) -> None:
        await asyncio.gather(*(wallbox.act() for wallbox in self._wallboxes.values()))

    async def release(self, reason: str) -> Released:
        if self.context.purpose is Purpose.RELEASE:
            return Released(without_release=list(self.site.bindings(KIND)))
        devices: list[str] = []
        problems = []

        async def release(identity: str, wallbox: Wallbox) -> None:
            try:
                await wallbox.release()
                devices.extend(wallbox.controls)
            except RefusedError as how:
                lapse_s = LIMIT_LIFE_MS // 1000
                problems.append(f"the wallbox {identity} was not told ({how}). Any limit lapses within {lapse_s} s")

        await asyncio.gather(*(release(identity, wallbox) for identity, wallbox in self._wallboxes.items()))
        return Released(devices, problems=problems)

    def change_site(self, site: Site, unchanged: bool) -> bool:
        """A level is estimated from the car's own keys."""
        same_cars = all(site.devices.get(name) == self.site.devices[name] for name in self.site.bindings(KIND))
        return super().change_site(site, unchanged and same_cars)

    def health(self) -> Health:
        return self._health

    def _note_health(self) -> None:
        self._health = Health(any(one.is_connected for one in self._wallboxes.values()), tuple(self._faults()))

    def _faults(self) -> Iterator[Fault]:
        if self._obstacle:
            yield Fault(FaultKind.LINK, self._obstacle)
            return
        for identity, wallbox in self._wallboxes.items():
            for connector, session in wallbox.sessions.items():
                absent = f"is not connected. {self._turned_away or self._directions(identity)}"
                for trouble in wallbox.troubles(connector) if wallbox.is_connected else [absent]:
                    yield Fault(FaultKind.LINK, f"{session.name}: the wallbox {identity} {trouble}", session.name)

    def _directions(self, identity: str) -> str:
        listen = self._keys.listen
        if self._wallboxes[identity].was_connected:
            return "Check its power and its network"
        if self._keys.is_loopback:
            return f"Only this machine can reach ws://{listen}/{identity}. Set `ocpp: {{listen, password}}`"
        return f"Set its OCPP server to ws://THIS-MACHINE:{listen.port}/{identity}"


def _sessions(site: Site, context: LinkContext) -> dict[str, dict[int, Session]]:
    """By wallbox and connector."""
    sessions: dict[str, dict[int, Session]] = defaultdict(dict)
    for name, binding in site.bindings(KIND).items():
        keys = binding.settings
        if other := sessions[keys.id].get(keys.connector):
            raise site.device_error(name, KIND, f"{other.name} is at this connector too. Change `id` or `connector`")
        if site.connections[name].max_per_day:
            raise site.device_error(name, "command", "a wallbox's limit must be renewed all day. Remove max_per_day")
        sessions[keys.id][keys.connector] = Session(site, name, context)
    return sessions
