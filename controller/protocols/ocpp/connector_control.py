"""What one connector is told: its default, the start of a session, and that session's limit."""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ocpp.v16 import call

from controller.protocols.ocpp.codec.profiles import LimitForm, Profiles, current_for
from controller.protocols.ocpp.session import OWN_TAG, Session
from controller.protocols.ocpp.wallbox_socket import RefusedError, UnansweredError, WallboxSocket
from controller.realtime.clocks import Beat, Clock

# A quarter of a limit's life. Whatever was refused is also tried again after this.
_RENEW_MS = 30_000
# A smaller change waits for the renewal. Cars follow no more closely than this.
_DEAD_BAND_A = 0.5
# A car takes some 5 s to follow, so raising faster would chase our own effect. Lowering never waits.
_RAISE_GAP_MS = 10_000
# Each pause opens a contactor, and some cars give up after many in quick succession.
_PAUSE_MS = 60_000


@dataclass(frozen=True)
class _Limit:
    """`current_a` is None for no limit of ours."""

    current_a: float | None
    phases: int
    transaction: int | None
    changed_ms: float
    asked_ms: float


class ConnectorControl:
    def __init__(self, session: Session, clock: Clock) -> None:
        self._session, self._clock = session, clock
        self.profiles = Profiles(session.keys)
        # None while it is not known what the wallbox has, as after a start.
        self._asked: _Limit | None = None
        self._is_due = False
        # The forms in which the last two limits were accepted.
        self._accepted: deque[LimitForm] = deque(maxlen=2)
        # Whether the wallbox has said that it cannot switch phases within a session.
        self.has_fixed_phases = False
        self._started_ms = -math.inf
        self._default_tried_ms: float | None = -math.inf
        # By what was refused.
        self.refusals: dict[str, str] = {}

    def start_afresh(self, *, lost_default: bool) -> None:
        """A new connection. Wallboxes keep the default in flash, so it is sent again only if it may be gone."""
        self._is_due = self._asked is not None and self._asked.current_a is None
        if self._asked and self._asked.current_a is not None:
            self._asked = replace(self._asked, transaction=None, asked_ms=-math.inf)
        if lost_default:
            self._default_tried_ms = self._started_ms = -math.inf

    def want(self, power_kw: float | None, beat: Beat) -> float | None:
        """Only this renews a limit, so that it lapses if the cycle stops. Gives the power to expect."""
        session, last, now_ms = self._session, self._asked, beat.steady_ms
        current_a, phases = None, last.phases if last and not self.has_fixed_phases else session.keys.phases
        if power_kw is not None and session.is_under_way and not session.has_just_stopped:
            if power_kw > 0 and not self.has_fixed_phases:
                phases = session.charger.band_at(power_kw).phases
            current_a = current_for(power_kw, phases, session.keys)
        if last is None or last.current_a is None or current_a is None or last.transaction != session.transaction:
            if last is None or last.current_a is not None or current_a is not None:
                self._ask(current_a, phases, now_ms, now_ms)
        elif "limit" in self.refusals:
            if now_ms - last.asked_ms >= _RENEW_MS:
                self._ask(current_a, phases, now_ms, now_ms)
        elif (phases != last.phases and last.current_a) or _may_change(last, current_a, now_ms):
            self._ask(current_a, phases, now_ms, now_ms)
        elif now_ms - last.asked_ms >= _RENEW_MS:
            self._ask(last.current_a, last.phases, last.changed_ms, now_ms)
        if self._asked is None or self._asked.current_a is None or "limit" in self.refusals:
            return None
        asked_kw = self._asked.current_a * self._asked.phases * session.keys.voltage_v / 1000
        return 0.0 if session.status == "SuspendedEV" else asked_kw

    def _ask(self, current_a: float | None, phases: int, changed_ms: float, now_ms: float) -> None:
        self._asked, self._is_due = _Limit(current_a, phases, self._session.transaction, changed_ms, now_ms), True

    async def act(self, wallbox_socket: WallboxSocket) -> None:
        now_ms = self._clock.steady_ms()
        if self._default_tried_ms is not None and now_ms - self._default_tried_ms >= _RENEW_MS:
            await self._set_default(wallbox_socket, now_ms)
        # A refusal outlasts a release, since the cycle releases a device between its tries.
        if not self._session.is_under_way:
            self.refusals.pop("limit", None)
        if not self._session.awaits_start:
            self.refusals.pop("start", None)
        elif now_ms - self._started_ms >= _RENEW_MS:
            self._started_ms = now_ms
            await self._start(wallbox_socket)
        if self._is_due and self._asked:
            self._is_due = False
            await self._set_limit(wallbox_socket, self._asked)

    async def _set_default(self, wallbox_socket: WallboxSocket, now_ms: float) -> None:
        current_a, self._default_tried_ms = self._session.keys.default_current_a, now_ms
        if current_a is None:
            with suppress(RefusedError):
                await wallbox_socket.ask(call.ClearChargingProfile(id=self.profiles.default_id))
        else:
            try:
                await self._offer(wallbox_socket, self.profiles.defaults(current_a, self._clock.time_ms()))
            except RefusedError as how:
                self.refusals["default"] = (
                    f"refused its default current ({how}), so it charges at its own rate if gridhelm stops. "
                    "Turn on its smart charging, or set `default_current: none`"
                )
                return
        self._default_tried_ms = None
        self.refusals.pop("default", None)

    async def _offer(self, wallbox_socket: WallboxSocket, profiles: Sequence[dict[str, Any]]) -> int:
        """Send these in turn, and give the index of the one that is accepted. Raises RefusedError."""
        refusal = RefusedError("`profile` allows no limit that would lapse in this transaction")
        for at, profile in enumerate(profiles):
            try:
                await wallbox_socket.ask(call.SetChargingProfile(self._session.keys.connector, profile))
            except UnansweredError:
                raise
            except RefusedError as how:
                refusal = how
            else:
                return at
        raise refusal

    async def _start(self, wallbox_socket: WallboxSocket) -> None:
        self._session.expects_own_tag = True
        try:
            await wallbox_socket.ask(call.RemoteStartTransaction(OWN_TAG, self._session.keys.connector))
        except RefusedError as how:
            self.refusals["start"] = (
                f"refused to go on charging after its restart ({how}). Unplug the car and plug it in again"
                if self._session.status == "Finishing"
                else f"refused to start a session ({how}). Allow remote starts in it, or use a card"
            )

    def _forms(self, started_ms: int | None) -> list[LimitForm]:
        """A form comes first once it has been needed twice, since a wallbox may refuse any limit for a moment."""
        forms = self.profiles.limit_forms(knows_start=started_ms is not None)
        return sorted(forms, key=lambda form: self._accepted.count(form) < 2)

    async def _set_limit(self, wallbox_socket: WallboxSocket, limit: _Limit) -> None:
        if limit.current_a is not None:
            started_ms = None if limit.transaction is None else self._session.stay.started_ms
            forms, now_ms = self._forms(started_ms), self._clock.time_ms()
            profiles = [
                self.profiles.limit(form, limit.current_a, limit.phases, limit.transaction, started_ms, now_ms)
                for form in forms
            ]
            try:
                self._accepted.append(forms[await self._offer(wallbox_socket, profiles)])
            except RefusedError as how:
                self.refusals["limit"] = (
                    f"refused a limit ({how}), so the car is released. Turn on its smart charging, check `connector` "
                    "and `phases`, or try `current_step: 1 A`"
                )
            else:
                self.refusals.pop("limit", None)
                return
        # If this fails too, any limit lapses.
        with suppress(RefusedError):
            await self.clear(wallbox_socket)

    async def clear(self, wallbox_socket: WallboxSocket) -> None:
        """Raises RefusedError."""
        await wallbox_socket.ask(call.ClearChargingProfile(id=self.profiles.limit_id))


def _may_change(last: _Limit, current_a: float, now_ms: float) -> bool:
    assert last.current_a is not None
    rise_a, held_ms = current_a - last.current_a, now_ms - last.changed_ms
    if abs(rise_a) < _DEAD_BAND_A:
        return rise_a != 0 and now_ms - last.asked_ms >= _RENEW_MS
    return rise_a < 0 or held_ms >= (_RAISE_GAP_MS if last.current_a else _PAUSE_MS)
