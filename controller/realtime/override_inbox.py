"""Overrides on their way from whoever sent them to the next step, which reads them by its own time."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from controller.cycle.overrides import Overrides
from controller.realtime.override_messages import apply_override
from controller.realtime.rate_limit import RateLimit
from controller.site.site import Site
from controller.timeseries.calendar import QUARTER_MS

log = logging.getLogger(__name__)

# Each override costs a plan and a write to disk. A person or an automation sends a handful at once.
_BURST = 20
_EVERY_MS = 1000
# Anything longer is refused whole, so only this much of it need be kept.
BYTES_KEPT = 8192

# Given whether the override was obeyed, and then what it did or why not.
Answer = Callable[[bool, str], None]


class OverrideResult(NamedTuple):
    obeyed: bool
    words: str


class OverrideInbox:
    def __init__(self, hurry: Callable[[], None], count_rejection: Callable[[str, str, str], None]) -> None:
        self._hurry, self._count_rejection = hurry, count_rejection
        self._waiting: deque[tuple[str, bytes, Answer]] = deque(maxlen=_BURST)
        self._arrivals = RateLimit(_BURST, _EVERY_MS)
        self._refusals_logged = RateLimit(_BURST, QUARTER_MS)
        self._loop: asyncio.AbstractEventLoop | None = None

    def open_to_threads(self) -> None:
        """Call it on the event loop."""
        self._loop = asyncio.get_running_loop()

    def submit(self, device: str, payload: bytes) -> Future[OverrideResult | None] | None:
        """`offer`, for another thread. The outcome is None if they come too fast, and there is none without a loop."""
        outcome: Future[OverrideResult | None] = Future()
        # So that whoever stops waiting cannot cancel it under the step.
        outcome.set_running_or_notify_cancel()

        def offer() -> None:
            if not self.offer(device, payload, lambda obeyed, words: outcome.set_result(OverrideResult(obeyed, words))):
                outcome.set_result(None)

        if self._loop is None or not self._loop.is_running():
            return None
        self._loop.call_soon_threadsafe(offer)
        return outcome

    def offer(self, device: str, payload: bytes, answer: Answer) -> bool:
        """Call it on the event loop. False if they come faster than one a second, and then there is no answer."""
        if not self._arrivals.take(time.monotonic() * 1000):
            return False
        self._waiting.append((device, payload[:BYTES_KEPT], answer))
        self._hurry()
        return True

    def apply(self, overrides: Overrides, site: Site, now_ms: int, clock_doubt: str) -> None:
        while self._waiting:
            device, payload, answer = self._waiting.popleft()
            try:
                if clock_doubt:
                    raise ValueError(f"{clock_doubt}, so it is not known when it would expire")
                done = apply_override(overrides, site, device, payload, now_ms)
            except ValueError as error:
                self._count_rejection("", "override", "refused")
                # Each is the work of a person, so more than the first is logged.
                if self._refusals_logged.take(time.monotonic() * 1000):
                    log.warning("Refused an override: %s", error)
                answer(False, str(error))
            else:
                log.info("Override on %s: %s", device or "the site", done)
                answer(True, done)
