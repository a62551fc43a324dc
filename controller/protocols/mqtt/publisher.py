"""Everything that goes out on one connection: commands, keepalives, the plan and reports."""

import json
import math
import time
from collections.abc import Iterable, Mapping

from controller.cycle.overrides import Override
from controller.cycle.snapshot import Command
from controller.equipment.inputs import Inputs
from controller.model.plan import Plan
from controller.planning.plan_json import plan_json
from controller.protocols.mqtt.client import Connection
from controller.protocols.mqtt.codec.encoder import Encoder
from controller.protocols.mqtt.codec.keepalives import Keepalives
from controller.protocols.mqtt.codec.message import Message
from controller.protocols.mqtt.topics import COMMAND_LIFE_MS, Messages
from controller.realtime.clocks import IDLE_MS, Beat, Tick
from controller.realtime.override_messages import encode_overrides
from controller.realtime.rate_limit import RateLimit
from controller.status.status import Status
from controller.status.summary import summary

# An unchanged command is repeated at least this often, so that three can be lost in a row.
_REPEAT_MS = 30_000
# A change smaller than a watt is not worth a message.
_SAME_KW = 1e-3
# Whoever follows the summary writes each one to a database, so it goes this often, and sooner only on news.
_SUMMARY_EVERY_S = 30.0
_NEWS_BURST, _NEWS_EVERY_MS = 20, 1000


class Publisher:
    """A new one has sent nothing, as befits a broker that may have come back empty."""

    def __init__(self, messages: Messages, client: Connection, encoder: Encoder | None) -> None:
        """A shadow has no `encoder`."""
        self._messages, self._client = messages, client
        self._encoder = encoder
        self._keepalives = Keepalives(messages.site)
        self._sent: dict[str, tuple[float | None, float]] = {}
        self._plan: Plan | None = None
        self._overrides: tuple[Override, ...] | None = None
        self._summarised: tuple[object, float] = None, -math.inf
        self._news = RateLimit(_NEWS_BURST, _NEWS_EVERY_MS)

    def _send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._client.send(message.topic, message.payload)

    def wake_equipment(self, steady_ms: float) -> None:
        """Call it once the subscriptions stand."""
        self._send(self._keepalives.on_connect(steady_ms))

    def command(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> Mapping[str, float | None]:
        """Send what is new, or due to be repeated. Returns the power to expect where that is rounded or late."""
        valid_until_ms, encoder = beat.time_ms + max(beat.hold_ms, COMMAND_LIFE_MS), self._encoder
        encoded = encoder.devices if encoder else ()
        for name, command in commands.items():
            if name not in encoded and (beat.step_ms or self._is_news(name, command, beat.steady_ms)):
                self._sent[name] = command.power_kw, beat.steady_ms
                self._client.send(self._messages.commands[name], self._messages.encode_command(command, valid_until_ms))
        if encoder and encoded:
            self._send(encoder.encode(commands, beat.steady_ms))
            self._send(encoder.release_again(inputs.heard_ms()))
        self._send(self._keepalives.due(beat.steady_ms, inputs))
        return encoder.effects_kw if encoder else {}

    def _is_news(self, name: str, command: Command, now_ms: float) -> bool:
        power_kw, sent_ms = self._sent.get(name, (None, -math.inf))
        if now_ms - sent_ms >= _REPEAT_MS - IDLE_MS:
            return True
        if power_kw is None or command.power_kw is None:
            return power_kw != command.power_kw
        return abs(power_kw - command.power_kw) >= _SAME_KW

    def report(self, status: Status) -> None:
        """Send whichever has changed."""
        if status.decision:
            self._report_grounds(status.plan, status.decision.situation.overrides)
        self._summarise(status)

    def _report_grounds(self, plan: Plan | None, overrides: tuple[Override, ...]) -> None:
        site = self._messages.site
        if plan is not None and plan is not self._plan:
            self._plan = plan
            self._client.send(self._messages.plan, json.dumps(plan_json(site, plan)), retain=True)
        if overrides != self._overrides:
            self._overrides = overrides
            self._client.send(self._messages.overrides_report, encode_overrides(site, overrides), retain=True)

    def _summarise(self, status: Status) -> None:
        """Send the summary if it is due, or if there is news."""
        (before, sent_s), now_s = self._summarised, time.monotonic()
        condition = status.mode, status.faults, self._overrides, self._plan
        if now_s - sent_s >= _SUMMARY_EVERY_S or (condition != before and self._news.take(1000 * now_s)):
            self._summarised = condition, now_s
            self._client.send(self._messages.summary_report, json.dumps(summary(status)), retain=True)

    def refuse(self, device: str, problem: str) -> None:
        """Tell whoever sent an override why it is not obeyed."""
        self._client.send(
            self._messages.refusal_report, json.dumps({"device": device[:200] or None, "problem": problem})
        )

    def acknowledge(self, beat: Beat) -> None:
        self._client.send(self._messages.clock_ack, self._messages.encode_tick(Tick(beat.time_ms, beat.hold_ms)))
