"""The command that is in force on each steered device, and the writes counted against its daily budget."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.cycle.checkpoint import Saved
from controller.cycle.snapshot import Command
from controller.cycle.steering.nearest_behaviour import RELEASE
from controller.cycle.steering.write_budget import ActiveCommand, RecentWrites, is_same_write
from controller.devices.grid.spec import grids_of
from controller.model.plan import Plan
from controller.site.site import Site

# A planned flow below this share of the store's rating is no trade.
_TRADE_SHARE = 0.05
# A change of this share between two periods of a trade will be worth a write.
_STEP_SHARE = 0.1


class ActiveCommands:
    """It saves the writes. Every device is released over a restart, so no command outlives one."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._writes = {name: RecentWrites(most) for name in site.devices if (most := site.max_per_day(name))}
        self._active_commands = {name: ActiveCommand(RELEASE) for name in site.devices if site.is_steered(name)}
        self._before: dict[str, ActiveCommand] = {}
        self._counted: tuple[Plan | None, dict[str, int]] = None, {}

    def at(self, time_ms: int, plan: Plan | None) -> dict[str, ActiveCommand]:
        if self._writes and plan is not self._counted[0]:
            self._counted = plan, {name: self._writes_needed(name, plan) for name in self._writes if plan}
        return self._active_commands | {
            name: replace(
                self._active_commands[name], writes_left=writes.left(time_ms), writes_kept=self._counted[1].get(name, 0)
            )
            for name, writes in self._writes.items()
        }

    def _writes_needed(self, name: str, plan: Plan) -> int:
        """Two for each later run of periods in which it trades with the grid, and one for each step within a run."""
        grids = [grid for grid in grids_of(self._site) if grid in plan.terminals_kw]
        if name not in plan.terminals_kw or not grids:
            return 0
        own_kw, grid_kw = plan.expected(plan.power_kw(name)), plan.expected(sum(map(plan.power_kw, grids), np.zeros(1)))
        least_kw = _TRADE_SHARE * np.abs(own_kw).max()
        trades = (own_kw * grid_kw < 0) & (np.minimum(np.abs(own_kw), np.abs(grid_kw)) > least_kw)
        steps = trades[1:] & trades[:-1] & (np.abs(np.diff(own_kw)) > _STEP_SHARE * np.abs(own_kw).max())
        return 2 * int(np.sum(trades[1:] & ~trades[:-1])) + int(np.sum(steps))

    def note(self, time_ms: int, commands: Mapping[str, Command]) -> None:
        self._before = dict(self._active_commands)
        for name in self._active_commands:
            self._change(name, time_ms, commands[name])

    def amend(self, time_ms: int, powers_kw: Mapping[str, float | None]) -> None:
        """A command that could not leave is no write, and its equipment is by now under its own control."""
        for name in self._before.keys() & {name for name, power_kw in powers_kw.items() if power_kw is None}:
            before = self._before.pop(name)
            if name in self._writes and not is_same_write(self._active_commands[name].command, before.command):
                self._writes[name].times_ms.pop()
            self._active_commands[name] = before
            self._change(name, time_ms, RELEASE)

    def _change(self, name: str, time_ms: int, command: Command) -> None:
        active = self._active_commands[name]
        changed = not is_same_write(command, active.command)
        self._active_commands[name] = ActiveCommand(command, time_ms if changed else active.since_ms)
        if changed and name in self._writes:
            self._writes[name].times_ms.append(time_ms)

    def has_written_at(self, time_ms: int) -> bool:
        return any(writes.times_ms and writes.times_ms[-1] == time_ms for writes in self._writes.values())

    def save(self) -> Saved:
        """A command that stands will be released, which is a write too."""
        saved = {name: list(writes.times_ms) for name, writes in self._writes.items()}
        for name, times_ms in saved.items():
            if self._active_commands[name].command.power_kw is not None:
                times_ms.append(self._active_commands[name].since_ms)
        return saved

    def restore(self, saved: Saved) -> None:
        for name in saved.keys() & self._writes.keys():
            self._writes[name].times_ms.extend(sorted(map(float, saved[name])))
