"""Everything that goes out on one connection: commands, the plan and reports."""

import json
import math
from collections.abc import Iterable, Mapping

from controller.cycle.overrides import Override
from controller.cycle.snapshot import Command
from controller.daemon.broker import Connection
from controller.daemon.clocks import IDLE_MS, Beat
from controller.daemon.messages import COMMAND_LIFE_MS, Messages, Tick
from controller.daemon.override_messages import encode_overrides
from controller.network.plan import Plan
from controller.network.plan_json import plan_json
from controller.site.site import Site

# An unchanged command is repeated at least this often, so that three can be lost in a row.
_REPEAT_MS = 30_000
# A change smaller than a watt is not worth a message.
_SAME_KW = 1e-3


class Outlet:
    """A new one has sent nothing, as befits a broker that may have come back empty."""

    def __init__(self, site: Site, client: Connection) -> None:
        self._site, self._client = site, client
        self._messages = Messages(site)
        self._sent: dict[str, tuple[float | None, float]] = {}
        self._plan: Plan | None = None
        self._overrides: tuple[Override, ...] | None = None

    def command(self, commands: Mapping[str, Command], beat: Beat, *, all_of_them: bool = False) -> None:
        """Send the commands that are new, or due to be repeated."""
        valid_until_ms = beat.time_ms + max(beat.hold_ms, COMMAND_LIFE_MS)
        for name, command in commands.items():
            if all_of_them or self._is_news(name, command, beat.steady_ms):
                self._sent[name] = command.power_kw, beat.steady_ms
                self._client.send(self._messages.commands[name], self._messages.encode_command(command, valid_until_ms))

    def _is_news(self, name: str, command: Command, now_ms: float) -> bool:
        power_kw, sent_ms = self._sent.get(name, (None, -math.inf))
        if now_ms - sent_ms >= _REPEAT_MS - IDLE_MS:
            return True
        if power_kw is None or command.power_kw is None:
            return power_kw != command.power_kw
        return abs(power_kw - command.power_kw) >= _SAME_KW

    async def release(self, reason: str, now_ms: int, devices: Iterable[str] | None = None) -> None:
        """Hand devices back to their own control, by default all, and wait until the broker has that."""
        payload = self._messages.encode_command(Command(None, reason), now_ms + COMMAND_LIFE_MS)
        for name in self._messages.commands if devices is None else devices:
            self._sent.pop(name, None)
            await self._client.publish(self._messages.commands[name], payload, qos=1)

    async def announce(self, *, online: bool) -> None:
        await self._client.publish(self._messages.status, "online" if online else "offline", qos=1, retain=True)

    def report(self, plan: Plan | None, overrides: tuple[Override, ...]) -> None:
        """Send whichever has changed."""
        if plan is not None and plan is not self._plan:
            self._plan = plan
            self._client.send(self._messages.plan, json.dumps(plan_json(self._site, plan)), retain=True)
        if overrides != self._overrides:
            self._overrides = overrides
            self._client.send(self._messages.overrides_report, encode_overrides(self._site, overrides), retain=True)

    def refuse(self, device: str, problem: str) -> None:
        """Tell whoever sent an override why it is not obeyed."""
        self._client.send(
            self._messages.refusal_report, json.dumps({"device": device[:200] or None, "problem": problem})
        )

    def acknowledge(self, beat: Beat) -> None:
        self._client.send(self._messages.clock_ack, self._messages.encode_tick(Tick(beat.time_ms, beat.hold_ms)))
