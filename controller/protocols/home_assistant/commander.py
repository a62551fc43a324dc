"""Making each device's calls, one after another, without one device waiting for another."""

import asyncio
from collections.abc import Callable, Mapping

from controller.cycle.snapshot import Command
from controller.protocols.home_assistant.client import Client, RefusedError
from controller.protocols.home_assistant.codec.caller import Caller
from controller.protocols.home_assistant.keys.calls import Request
from controller.realtime.clocks import Clock


class Commander:
    def __init__(self, callers: Mapping[str, Caller], clock: Clock, on_news: Callable[[], None]) -> None:
        self.callers = callers
        self._clock, self._on_news = clock, on_news
        self._connection: tuple[Client, asyncio.TaskGroup] | None = None
        # Only a device that has been given a command, or a release, ever gets a call.
        self._told: dict[str, Caller] = {}
        self._busy: dict[str, asyncio.Task[None]] = {}

    def connected(self, client: Client, tasks: asyncio.TaskGroup) -> None:
        self._connection = client, tasks
        for caller in self.callers.values():
            caller.start_over()

    def disconnected(self) -> None:
        self._connection, self._busy = None, {}

    def command(self, commands: Mapping[str, Command]) -> dict[str, float | None]:
        """Returns the power to expect of each, or None where no command is in force."""
        for name, command in commands.items():
            self._told[name] = self.callers[name]
            self._told[name].want(command)
        self.advance()
        return {name: self.callers[name].power_kw if self._connection else None for name in commands}

    def hand_back(self) -> None:
        self._told = dict(self.callers)
        for caller in self.callers.values():
            caller.hand_back()
        self.advance()

    def advance(self) -> None:
        """Begin whatever calls are due."""
        if self._connection is None:
            return
        client, tasks = self._connection
        for name, caller in self._told.items():
            if name not in self._busy and (request := caller.next_call(self._clock.steady_ms())):
                self._busy[name] = tasks.create_task(self._make_calls(name, client, request))

    @property
    def is_releasing(self) -> bool:
        return bool(self._connection and (self._busy or any(one.is_releasing for one in self.callers.values())))

    async def drain(self) -> None:
        if self._busy:
            await asyncio.wait(self._busy.values())

    async def _make_calls(self, name: str, client: Client, request: Request | None) -> None:
        caller = self.callers[name]
        while request:
            try:
                await client.call(request)
            except RefusedError as error:
                call = f"{request.action} for {request.entity}" if request.entity else request.action
                problem = f"Home Assistant refused {call}: {error}. Try the call under Developer tools, Actions"
                caller.fail(problem, self._clock.steady_ms())
            request = caller.next_call(self._clock.steady_ms())
        del self._busy[name]
        self._on_news()
