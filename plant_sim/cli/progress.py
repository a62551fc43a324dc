"""How far a backtest has come: a bar on a terminal, and elsewhere a line now and then."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from plant_sim import comparison

# Often enough to show life in a log, and too seldom for a short run to say anything.
_LINE_EVERY_S = 15.0


class Runs(comparison.Progress):
    def __init__(self, bars: Progress) -> None:
        self._bars, self._said_s = bars, time.monotonic()

    def begin(self, name: str, total_ms: int | None) -> None:
        for task in self._bars.task_ids[-1:]:
            self._bars.update(task, total=1, completed=1)
        self._bars.add_task(name, total=total_ms)
        self._task = self._bars.tasks[-1]

    def advance(self, step_ms: int) -> None:
        self._bars.advance(self._task.id, step_ms)
        if self._bars.disable and time.monotonic() - self._said_s >= _LINE_EVERY_S:
            self._said_s = time.monotonic()
            print(f"{self._task.description}: {self._task.percentage:.0f} %", file=sys.stderr)


@contextmanager
def showing_progress() -> Iterator[Runs]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
        yield Runs(bars)
