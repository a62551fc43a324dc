"""Which call is due for one device, given its command, the entities, and what came of earlier calls."""

from collections import deque
from enum import Enum, auto

from controller.cycle.snapshot import Command
from controller.equipment.backoff import Backoff
from controller.equipment.pacing import Pacer
from controller.protocols.home_assistant.codec.command_calls import RELEASE, as_offered, requests_for
from controller.protocols.home_assistant.codec.entities import Entities, unavailable
from controller.protocols.home_assistant.codec.entity_mismatches import first_mismatch
from controller.protocols.home_assistant.codec.read_back import ReadBack, subject
from controller.protocols.home_assistant.keys.calls import Request
from controller.protocols.home_assistant.keys.commands import CallCommand


class _Phase(Enum):
    # The equipment may be under an earlier command.
    IN_DOUBT = auto()
    COMMANDED = auto()
    RELEASING = auto()
    RELEASED = auto()


class Caller:
    """After any news, ask for `next_call` and make it, until there is none. A new connection needs `start_over`."""

    def __init__(self, how: CallCommand, has_budget: bool, entities: Entities) -> None:
        """With a budget, the equipment is taken to keep its settings in flash, and is spared every needless call."""
        self._how, self._has_budget, self._entities = how, has_budget, entities
        self._release_entities = {call.entity for call in how.keys.release}
        self._wanted: Command | None = None
        self._order_failures, self._release_failures = Backoff(), Backoff()
        self._failure = ""
        self.start_over()

    def start_over(self) -> None:
        """Home Assistant may have restarted, with the states that it last saved."""
        self._phase = _Phase.IN_DOUBT
        self._pacer = Pacer(self._how.setpoint, by_behaviour=bool(self._how.keys.behaviours))
        self._read_back = ReadBack(self._entities, self._how.keys.read_back_within_ms)
        # Each call, and whether it is made even if its entity already shows the value.
        self._queue: deque[tuple[Request, bool]] = deque()
        self._moved_ms = 0.0
        # The release's entities that may lag behind the equipment, so that their calls are made whatever they show.
        self._doubted: set[str | None] = set() if self._has_budget else self._release_entities
        # The entities that the last release had to leave out.
        self._left_out: list[str] = []
        self._has_drifted = False

    def want(self, command: Command) -> None:
        offered = as_offered(command, self._how)
        self._wanted = None if self._pacer.value_of(offered) is None else offered

    def hand_back(self) -> None:
        """For a stop, which cannot wait for an earlier failure to pass."""
        self._wanted, self._release_failures, self._left_out = None, Backoff(), []

    @property
    def is_released(self) -> bool:
        return self._phase is _Phase.RELEASED

    @property
    def is_releasing(self) -> bool:
        return self._phase in (_Phase.COMMANDED, _Phase.RELEASING)

    @property
    def problem(self) -> str:
        """Why the device cannot be commanded or released, with the remedy."""
        lacking = self._lacking_for_release() if self._phase is _Phase.IN_DOUBT else []
        return self._obstacle() or self._failure or (unavailable(lacking[0]) if lacking else "")

    @property
    def power_kw(self) -> float | None:
        """What the calls that were last due should give, which may be rounded or held back. None unless commanded."""
        return self._pacer.power_kw

    def _can_command(self, now_ms: float) -> bool:
        return not self._order_failures.holds(now_ms) and not self._obstacle()

    def next_call(self, now_ms: float) -> Request | None:
        if overdue := self._read_back.overdue(now_ms) or self._stalled(now_ms):
            self.fail(overdue, now_ms)
        self._note_success(now_ms)
        if self._wanted and self._can_command(now_ms) and not self._queue:
            self._plan_order(self._wanted, now_ms)
        if not (self._wanted and self._can_command(now_ms)):
            self._plan_release(now_ms)
        request = self._take(now_ms)
        if request is None:
            self._note_success(now_ms)
        return request

    def fail(self, problem: str, now_ms: float) -> None:
        """The rest of a command is dropped, and the device is released. The rest of a release is still made."""
        self._failure = problem
        self._read_back.forget()
        if self._phase is _Phase.COMMANDED:
            self._queue.clear()
            self._order_failures.note(now_ms)
        elif not self._release_failures.holds(now_ms):
            self._release_failures.note(now_ms)
        self._phase, self._left_out = _Phase.IN_DOUBT, []
        self._pacer.is_due(RELEASE, now_ms)

    def _obstacle(self) -> str:
        """Only the first call's entity need be available, since that call may be what enables the others."""
        if problem := first_mismatch(self._how.keys, self._entities):
            return problem
        if self._wanted is None:
            return ""
        first, *_ = requests_for(self._wanted.behaviour, self._pacer.value_of(self._wanted), self._how)
        return unavailable(first.entity) if first.entity and self._must_wait(first) else ""

    def _must_wait(self, request: Request) -> bool:
        return not (request.entity is None or request.optional or self._entities.takes_calls(request.entity))

    def _stalled(self, now_ms: float) -> str:
        if not self._queue or now_ms - self._moved_ms <= self._how.keys.read_back_within_ms:
            return ""
        request, _ = self._queue[0]
        return unavailable(request.entity) if request.entity and self._must_wait(request) else ""

    def _note_success(self, now_ms: float) -> None:
        if self._queue or self._read_back.awaited:
            return
        if self._phase is _Phase.RELEASING:
            self._phase = _Phase.IN_DOUBT if self._left_out else _Phase.RELEASED
            self._release_failures = Backoff()
        if self._phase is _Phase.COMMANDED:
            self._order_failures.forgive(now_ms)
            self._failure = ""
        elif self.is_released and not self._wanted and not self._order_failures.holds(now_ms):
            self._failure = ""

    def _plan_order(self, wanted: Command, now_ms: float) -> None:
        keys, pacer = self._how.keys, self._pacer
        last = pacer.behaviour, pacer.value
        if not pacer.is_due(wanted, now_ms):
            return
        self._phase, self._left_out, self._moved_ms = _Phase.COMMANDED, [], now_ms
        requests = requests_for(pacer.behaviour, pacer.value, self._how)
        # Where the calls themselves are what keeps a command from lapsing, none may be left out.
        always = not keys.refresh and bool(keys.timeout_ms or keys.repeat_ms)
        if (pacer.behaviour, pacer.value) == last and not always:
            drifted = self._drifted(requests)
            if drifted and (self._has_budget or self._has_drifted):
                remedy = "Turn off any automation that sets it, or pause gridhelm while you do"
                self.fail(f"{drifted} does not stay as gridhelm sets it. {remedy}", now_ms)
                return
            requests, self._has_drifted = requests if drifted else [], bool(drifted)
        self._queue.extend((call.request(), True) for call in keys.refresh)
        self._queue.extend((request, always) for request in requests)

    def _drifted(self, requests: list[Request]) -> str:
        """A list may set an entity twice, and the last counts."""
        made = [one for one in requests if not one.optional or self._entities.takes_calls(one.entity or "")]
        finals = {subject(one.expect): one.expect for one in made if one.expect}
        return next((name for name, expect in finals.items() if not self._read_back.stands(expect)), "")

    def _lacking_for_release(self) -> list[str]:
        return [call.entity for call in self._how.keys.release if call.entity and self._must_wait(call.request())]

    def _plan_release(self, now_ms: float) -> None:
        """It does what it can at once, and begins again when an entity that it had to leave out is back."""
        if self._phase is _Phase.COMMANDED:
            self._queue.clear()
            self._read_back.forget()
            self._pacer.is_due(RELEASE, now_ms)
        elif not self._may_release_again(now_ms):
            return
        self._phase, self._left_out = _Phase.RELEASING, []
        self._queue.extend((call.request(), call.entity in self._doubted) for call in self._how.keys.release)

    def _may_release_again(self, now_ms: float) -> bool:
        if self._phase is not _Phase.IN_DOUBT or self._queue or self._release_failures.holds(now_ms):
            return False
        return not self._left_out or any(map(self._entities.takes_calls, self._left_out))

    def _take(self, now_ms: float) -> Request | None:
        is_order = self._phase is _Phase.COMMANDED
        while self._queue and not (is_order and self._must_wait(self._queue[0][0])):
            request, always = self._queue.popleft()
            self._moved_ms = now_ms
            if request.entity and not self._entities.takes_calls(request.entity):
                self._left_out += [] if request.optional else [request.entity]
            elif always or not (request.only_sets and request.expect and self._read_back.stands(request.expect, True)):
                self._doubted = self._release_entities if is_order else self._doubted - {request.entity}
                if request.expect:
                    self._read_back.expect(request.expect, now_ms)
                return request
        return None
