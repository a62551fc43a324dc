"""Every message that comes in: readings, feeds, overrides and a plant's ticks."""

import logging
from collections import deque
from collections.abc import Callable

import aiomqtt

from controller import limits
from controller.equipment.channel import RejectedError
from controller.feeds.updates import Feeds
from controller.protocols.link import LinkContext
from controller.protocols.mqtt.codec.decoder import Decoder, Rejection
from controller.protocols.mqtt.topics import Messages
from controller.realtime.clocks import PlantClock
from controller.site.site import Site

log = logging.getLogger(__name__)

# Beyond one message for each topic, this many may wait for a plant's tick.
_SPARE_UNDATED = 100


class Subscriber:
    def __init__(self, messages: Messages, context: LinkContext) -> None:
        self.decoder = Decoder(messages.site)
        # Given a device and a problem. It tells whoever sent an override why that is not obeyed.
        self.on_refusal: Callable[[str, str], None] = lambda device, problem: None
        self._messages, self._context, self._clock = messages, context, context.clock
        self._feed_topics = Feeds(messages.site).subscriptions
        self._complained: set[tuple[str, str, str]] = set()
        # A plant sends its readings ahead of the tick that dates them.
        self._undated: deque[tuple[str, bytes, bool]] = deque()
        self._most_undated = len(self.topics) + _SPARE_UNDATED

    def change_site(self, site: Site) -> None:
        self.decoder = Decoder(site, self.decoder)
        self._feed_topics = Feeds(site).subscriptions
        self._most_undated = len(self.topics) + _SPARE_UNDATED

    @property
    def topics(self) -> list[str]:
        ticks = [self._messages.clock] if self._clock.lock_step else []
        topics = [*self.decoder.subscriptions, *self._feed_topics, f"{self._messages.override}/#", *ticks]
        return list(dict.fromkeys(topics))

    def connection_lost(self) -> None:
        self._decode_undated()
        self.decoder.connection_lost()

    def on_message(self, message: aiomqtt.Message) -> None:
        topic, override = message.topic.value, self._messages.override
        if topic == override or topic.startswith(f"{override}/"):
            self._try("override", message, lambda: self._on_override(topic[len(override) + 1 :], message.payload))
        elif self._clock.lock_step and topic == self._messages.clock:
            self._try("clock", message, lambda: self._on_tick(message.payload))
        else:
            self._context.offer_feed(topic, message.payload)
            self._undated.append((topic, message.payload[: limits.READING_BYTES + 1], message.retain))
            self._decode_undated(keep=self._most_undated if self._clock.lock_step else 0)

    def _try(self, kind: str, message: aiomqtt.Message, work: Callable[[], None]) -> None:
        try:
            if message.retain:
                raise RejectedError("retained", "the broker replayed it, so its age is unknown")
            work()
        except RejectedError as error:
            self._reject(Rejection("", kind, error.reason, str(error)))

    def _decode_undated(self, keep: int = 0) -> None:
        clock = self._clock
        while len(self._undated) > keep:
            topic, payload, retained = self._undated.popleft()
            rejections = self.decoder.take(topic, payload, retained, clock.steady_ms(), clock.time_ms())
            for rejection in rejections:
                self._reject(rejection)
            if not rejections and self.decoder.reads(topic):
                clock.hurry()

    def _reject(self, rejection: Rejection) -> None:
        kind = rejection.device, rejection.reading, rejection.reason
        self._context.count_rejection(*kind)
        if kind not in self._complained:
            self._complained.add(kind)
            subject = "/".join(filter(None, kind[:2]))
            log.warning("Ignored a message for %s: %s. Any more like it are only counted", subject, rejection.hint)

    def _on_override(self, device: str, payload: bytes) -> None:
        if not payload:
            # This is how a retained message is deleted.
            return

        def answer(obeyed: bool, words: str) -> None:
            if not obeyed:
                self.on_refusal(device, words)

        inbox = self._context.overrides
        if inbox and not inbox.offer(device, payload, answer):
            raise RejectedError("too_frequent", "overrides may come no faster than one a second")

    def _on_tick(self, payload: bytes) -> None:
        assert isinstance(self._clock, PlantClock)
        try:
            self._clock.on_tick(self._messages.decode_tick(payload))
        except ValueError as error:
            raise RejectedError("malformed", str(error)) from None
        self._decode_undated()
