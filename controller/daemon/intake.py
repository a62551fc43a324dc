"""Every message that comes in: readings, overrides and a plant's ticks."""

import logging
import time
from collections import deque
from collections.abc import Callable

import aiomqtt

from controller.daemon.allowance import Allowance
from controller.daemon.clocks import Clock, PlantClock
from controller.daemon.messages import Messages
from controller.daemon.telemetry import Reading, RejectedError, Telemetry, parse_reading
from controller.site.calendar import QUARTER_MS
from controller.site.site import Site

log = logging.getLogger(__name__)

# Each override costs a plan and a write to disk. A person or an automation sends a handful at once.
_OVERRIDE_BURST = 20
_OVERRIDE_EVERY_MS = 1000
# Anything longer is refused whole, so only this much of it need be kept.
_OVERRIDE_BYTES_KEPT = 8192
_OVERRIDE, _CLOCK = ("", "override"), ("", "clock")


class Intake:
    def __init__(self, site: Site, clock: Clock, count_rejection: Callable[[str, str, str], None]) -> None:
        """`count_rejection` is given a device, a reading and a reason."""
        self.telemetry = Telemetry(site)
        # Each waiting override's device and payload. They are read at the next cycle, by its time.
        self.overrides: deque[tuple[str, bytes]] = deque(maxlen=_OVERRIDE_BURST)
        self._clock = clock
        self._count_rejection = count_rejection
        self._allowance = Allowance(_OVERRIDE_BURST, _OVERRIDE_EVERY_MS)
        self._refusals_logged = Allowance(_OVERRIDE_BURST, QUARTER_MS)
        self._complained: set[tuple[Reading, str]] = set()
        self.change_site(site)

    def change_site(self, site: Site) -> None:
        self.telemetry.change_site(site)
        self._messages = Messages(site)
        self._readings = {topic: key for key, topic in self._messages.readings.items()}

    @property
    def topics(self) -> list[str]:
        ticks = [self._messages.clock] if isinstance(self._clock, PlantClock) else []
        return [*self._readings, f"{self._messages.override}/#", *ticks]

    def on_message(self, message: aiomqtt.Message) -> None:
        topic, override = message.topic.value, self._messages.override
        if topic in self._readings:
            key = self._readings[topic]
        elif topic == override or topic.startswith(f"{override}/"):
            key = _OVERRIDE
        elif topic == self._messages.clock and isinstance(self._clock, PlantClock):
            key = _CLOCK
        else:
            return
        try:
            if message.retain:
                raise RejectedError("retained", "the broker replayed it, so its age is unknown")
            if key == _OVERRIDE:
                self._on_override(topic[len(override) + 1 :], message.payload)
            elif key == _CLOCK:
                self._on_tick(message.payload)
            else:
                self.take(key, parse_reading(key[1], message.payload))
        except RejectedError as error:
            self.reject(key, error)

    def take(self, key: Reading, value: float) -> None:
        """Use a reading from any source. Raises RejectedError."""
        self.telemetry.take(*key, value, self._clock.steady_ms())
        self._clock.hurry()

    def reject(self, key: Reading, error: RejectedError) -> None:
        self._count_rejection(*key, error.reason)
        if (key, error.reason) not in self._complained:
            self._complained.add((key, error.reason))
            log.warning(
                "Ignored a message on %s: %s. Any more like it are only counted", "/".join(filter(None, key)), error
            )

    def refuse_override(self, problem: str) -> None:
        """Count one that the cycle could not obey. Each is the work of a person, so more than the first is logged."""
        self._count_rejection(*_OVERRIDE, "refused")
        if self._refusals_logged.take(time.monotonic() * 1000):
            log.warning("Refused an override: %s", problem)

    def _on_override(self, device: str, payload: bytes) -> None:
        if not payload:
            # This is how a retained message is deleted.
            return
        if not self._allowance.take(time.monotonic() * 1000):
            raise RejectedError("too_frequent", "overrides may come no faster than one a second")
        self.overrides.append((device, payload[:_OVERRIDE_BYTES_KEPT]))
        self._clock.hurry()

    def _on_tick(self, payload: bytes) -> None:
        assert isinstance(self._clock, PlantClock)
        try:
            self._clock.on_tick(self._messages.decode_tick(payload))
        except ValueError as error:
            raise RejectedError("malformed", str(error)) from None
        self.telemetry.tick(self._clock.steady_ms())
