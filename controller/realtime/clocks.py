"""What sets the cycle's pace: the wall clock, or a plant's ticks."""

import asyncio
import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS

# Without readings the cycle still runs this often, to notice that they have gone stale.
IDLE_MS = 10_000
# Meters send their readings in a burst; waiting this long lets the tracker see all of it. It also
# holds the cycle to 200 runs a second in a flood.
_BURST_S = 0.005
# Enough for the event loop to write the commands before the bookkeeping begins.
_WRITE_S = 0.001
# How long the first tick of a connection waits to be repeated. `gridhelm plant` repeats four times in that time.
_FIRST_TICK_MS = 2000

# Begins slow work if any is wanted, and gives its task. It is told whether the world waits for that.
SlowWork = Callable[[bool], asyncio.Task[None] | None]


@dataclass(frozen=True)
class Tick:
    """The plant's clock: the readings just sent hold at `time_ms`, and the next come after `step_ms`."""

    time_ms: int
    step_ms: int


@dataclass(frozen=True)
class Beat:
    """One run of the cycle. Ages are on `steady_ms`, which never jumps."""

    time_ms: int
    hold_ms: int
    steady_ms: float
    # In lock step, the plant's step, for which its readings last. Zero in real time.
    step_ms: int = 0


class Clock(ABC):
    # Whether time is a plant's, which stands still until each beat is answered.
    lock_step = False

    def __init__(self, idle_ms: float = IDLE_MS) -> None:
        self._idle_ms = idle_ms
        self._wake = asyncio.Event()
        self._show_life: Callable[[], None] = lambda: None
        # What the links need, to repeat each command before it lapses.
        self.longest_wait_ms: float | None = None

    def show_life_every(self, every_s: float, show_life: Callable[[], None]) -> None:
        """Never wait longer than that for a beat, and call `show_life` as often while slow work is waited for."""
        self._idle_ms, self._show_life = min(self._idle_ms, 1000 * every_s), show_life

    @abstractmethod
    def steady_ms(self) -> float:
        """The time now on the clock that never jumps."""

    def time_ms(self) -> int:
        """The time now on the clock that may be set."""
        return round(time.time() * 1000)

    @abstractmethod
    async def beat(self, site: Site) -> Beat | None:
        """Wait until the cycle should run. None if it has no cause to after the idle time."""

    def hurry(self) -> None:
        """There is news, so run the cycle soon."""
        return

    async def before_commands(self, work: SlowWork) -> None:
        """Real time waits for nothing."""
        return

    async def after_commands(self, work: SlowWork) -> None:
        await asyncio.sleep(_WRITE_S)
        work(False)

    def answered(self, beat: Beat) -> None:
        """The daemon has done all that it will for this beat."""
        return

    async def _woken_within(self, wait_ms: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_ms / 1000):
                await self._wake.wait()
        return self._wake.is_set()


class WallClock(Clock):
    def __init__(self, idle_ms: float = IDLE_MS, wall_s: Callable[[], float] = time.time) -> None:
        super().__init__(idle_ms)
        self._wall_s = wall_s
        self._period_ms: int | None = None

    def steady_ms(self) -> float:
        return time.monotonic() * 1000

    def time_ms(self) -> int:
        return int(self._wall_s() * 1000)

    def hurry(self) -> None:
        self._wake.set()

    async def beat(self, site: Site) -> Beat | None:
        period_ms, now_ms = site.control.period_ms, self.time_ms()
        start_ms = site.period_start_ms(now_ms)
        wait_ms = start_ms + period_ms - now_ms if start_ms == self._period_ms else 0
        if self._period_ms is None:
            # Just after the start, give the first readings time to arrive before missing them.
            wait_ms = IDLE_MS
        if await self._woken_within(min(wait_ms, self._idle_ms, self._longest_wait_ms(site))):
            await asyncio.sleep(_BURST_S)
            self._wake.clear()
        now_ms = self.time_ms()
        self._period_ms = site.period_start_ms(now_ms)
        return Beat(now_ms, min(IDLE_MS, period_ms), self.steady_ms())

    def _longest_wait_ms(self, site: Site) -> float:
        """Short enough for the links, and to notice soon that a reading has gone stale."""
        return max(min(site.control.max_reading_age_ms / 3, self.longest_wait_ms or IDLE_MS), 1000 * _BURST_S)


class PlantClock(Clock):
    """Lock step: the cycle runs once for each tick, and the plant waits for the answer."""

    lock_step = True

    def __init__(self, idle_ms: float = IDLE_MS) -> None:
        super().__init__(idle_ms)
        # Whoever brings the ticks sets this, and tells the plant.
        self.on_answer: Callable[[Beat], None] = lambda beat: None
        self._last: Beat | None = None
        # None for a plant in the daemon's own process, which needs no connection.
        self._ticks_since_connecting: int | None = None

    def steady_ms(self) -> float:
        return self._last.steady_ms if self._last else 0.0

    def time_ms(self) -> int:
        return self._last.time_ms if self._last else super().time_ms()

    def reconnect(self) -> None:
        """The link has a new connection, and has missed whatever the plant sent before it."""
        self._ticks_since_connecting = 0
        self._wake.clear()

    def on_tick(self, tick: Tick) -> None:
        passed_ms = tick.time_ms - self._last.time_ms if self._last else 0
        # Ticks may have been missed, but a leap or a step back says nothing of how much time has passed.
        steady_ms = self.steady_ms() + (passed_ms if 0 <= passed_ms <= DAY_MS else tick.step_ms)
        self._last = Beat(tick.time_ms, tick.step_ms, steady_ms, tick.step_ms)
        if self._ticks_since_connecting is not None:
            self._ticks_since_connecting += 1
        self._wake.set()

    async def beat(self, site: Site) -> Beat | None:
        if not await self._woken_within(self._idle_ms):
            return None
        self._wake.clear()
        if self._ticks_since_connecting == 1:
            # The subscription may have begun among the readings of this tick. A plant that repeats itself makes up
            # for that, and one that does not is answered after the wait.
            await self._woken_within(min(_FIRST_TICK_MS, self._idle_ms))
            self._wake.clear()
        return self._last

    async def before_commands(self, work: SlowWork) -> None:
        if task := work(True):
            while not (await asyncio.wait([task], timeout=self._idle_ms / 1000))[0]:
                self._show_life()

    async def after_commands(self, work: SlowWork) -> None:
        return

    def answered(self, beat: Beat) -> None:
        self.on_answer(beat)

    async def step(self, time_ms: int, step_ms: int) -> None:
        """For a plant in the daemon's own process, which needs no broker: tick, and wait for the answer."""
        done = asyncio.Event()
        self.on_answer, self._ticks_since_connecting = lambda beat: done.set(), None
        self.on_tick(Tick(time_ms, step_ms))
        await done.wait()
