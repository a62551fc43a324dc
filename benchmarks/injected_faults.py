"""The campaign's faults. Each is a generator that yields, before each step that it lasts, what is expected then."""

import json
import random
import resource
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

import psutil

from benchmarks.testbed import Testbed, recovered
from controller.timeseries.calendar import DAY_MS, HOUR_MS

_GARBAGE = ("", "unavailable", "NaN", "1e999", "-1e6", "\x00\xff", "[" * 3000, '{"action": "charge"}', "9" * 100_000)
_FLOOD = 2000
# What registers hold when they have no value, or are read with the wrong type or scale.
_ABSURD = (65535.0, -32768.0, 32767.0, 6553.5, 4294967295.0)
_METERS = ("house", "roof", "grid")
_PAGE_BYTES = 4096
# The longest wait between two tries of a device, and its two test commands, in steps of an hour.
_RECOVERY_STEPS = 7
# In lock step a reading stays fresh for one more step.
_SILENT_STEPS = 2


class Expectation(Enum):
    """What the daemon must do in a step."""

    NOTHING = auto()
    # Commands of any kind, releases included.
    ANSWER = auto()
    RELEASE = auto()
    COMMAND = auto()
    PLAN = auto()
    # The house has had no good reading for longer than a step, unless the link refused the bad ones as they came.
    PLAN_OR_STALE = auto()


@dataclass
class FaultContext:
    testbed: Testbed
    dice: random.Random
    topics: list[str]
    send: Callable[[str, str], None]
    set_clock_error: Callable[[int], None]
    plant: Any
    # That of the battery's last command.
    reason: str = ""
    # While the battery's state of charge is frozen or not sent, no controller can know where it stands.
    level_is_hidden: bool = False
    # The time of the last tick that the daemon answered.
    answered_ms: int = 0
    worst_loss_periods: float = 0.0
    # The devices whose readings come a step late, and the readings that follow the true ones in each step.
    late: set[str] = field(default_factory=set)
    absurd: list[tuple[str, str, float]] = field(default_factory=list)
    damages: int = 0


def kill(context: FaultContext) -> Iterator[Expectation]:
    # The plant waits only a moment in such a step, so the kill lands among reading, solving and writing.
    solvers = context.testbed.daemon.children()
    yield Expectation.NOTHING
    context.testbed.kill_daemon()
    saved_ms, history_ms = saved_until_ms(context.testbed.state)
    context.worst_loss_periods = max(
        context.worst_loss_periods, (context.answered_ms - min(saved_ms, history_ms)) / HOUR_MS
    )
    yield from [Expectation.NOTHING] * context.dice.randint(1, 3)
    context.testbed.start_daemon()
    assert all(_has_ended(solver) for solver in solvers), "the solver outlived the daemon"


def _has_ended(process: psutil.Process) -> bool:
    for _ in range(500):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


def saved_until_ms(state: Path) -> tuple[int, int]:
    """How far the saved checkpoint and the saved history reach."""
    with recovered(state) as database:
        last_start_ms = max(int(periods.starts_ms.max(initial=0)) for periods in database.history(HOUR_MS).values())
        return database.fact("memory", json.loads)["time_ms"], last_start_ms + HOUR_MS


def _saved_totals(state: Path) -> dict:
    with recovered(state) as database:
        return database.fact("totals", json.loads)


def damaged_state(context: FaultContext) -> Iterator[Expectation]:
    """A power cut that tears the last writes and spoils the state file."""
    testbed, dice = context.testbed, context.dice
    testbed.kill_daemon()
    counted_ms = _saved_totals(testbed.state)["counted_ms"]
    for path in (testbed.state / "state.recent", max((testbed.state / "decisions").iterdir())):
        with path.open("ab") as file:
            file.write(dice.randbytes(dice.randint(1, 300)))
    path = testbed.state / "state.sqlite"
    sound = path.read_bytes()
    # A random page might be a free one, whose loss nobody could notice.
    path.write_bytes(dice.choice((sound[:-_PAGE_BYTES], bytes(_PAGE_BYTES) + sound[_PAGE_BYTES:])))
    _spoil_a_page(context)
    yield from [Expectation.NOTHING] * dice.randint(1, 3)
    testbed.start_daemon()
    yield Expectation.COMMAND
    assert testbed.metric("fault", kind="state") == 1, "the damage raised no fault"
    assert _saved_totals(testbed.state)["counted_ms"] >= counted_ms, "the savings were lost"


def rotting_disk(context: FaultContext) -> Iterator[Expectation]:
    """A page goes bad under the running daemon, which finds it whenever it next needs that page."""
    _spoil_a_page(context)
    yield Expectation.PLAN


def _spoil_a_page(context: FaultContext) -> None:
    context.damages += 1
    for earlier in context.testbed.state.glob("damaged-*"):
        shutil.rmtree(earlier)
    path = context.testbed.state / "state.sqlite"
    with path.open("r+b") as file:
        file.seek(_PAGE_BYTES * context.dice.randrange(path.stat().st_size // _PAGE_BYTES))
        file.write(context.dice.choice((bytes(_PAGE_BYTES), context.dice.randbytes(_PAGE_BYTES))))


def late_meters(context: FaultContext) -> Iterator[Expectation]:
    context.late = set(context.dice.sample(_METERS, context.dice.randint(1, len(_METERS))))
    yield from [Expectation.COMMAND] * context.dice.randint(1, 4)
    context.late = set()


def absurd_readings(context: FaultContext) -> Iterator[Expectation]:
    places = [(name, "power_kw") for name in (*_METERS, "battery")] + [("battery", "level_pct")]
    before: list[tuple[str, str]] = []
    for _ in range(context.dice.randint(1, 3)):
        struck = context.dice.sample(places, 2)
        context.absurd = [(*place, context.dice.choice(_ABSURD)) for place in struck]
        twice = ("house", "power_kw") in set(struck) & set(before)
        yield Expectation.PLAN_OR_STALE if twice else Expectation.PLAN
        before = struck
    context.absurd = []


def _until_trusted(context: FaultContext) -> Iterator[Expectation]:
    for _ in range(_RECOVERY_STEPS):
        yield Expectation.ANSWER
        if context.reason.startswith("plan"):
            return
    raise AssertionError(f"the battery was not taken back: {context.reason}")


def disobedient_battery(context: FaultContext) -> Iterator[Expectation]:
    kinds = ("ignored_command", "no_charge", "no_discharge", "stuck")
    keys, steps = {"kind": context.dice.choice(kinds), "device": "battery"}, context.dice.randint(3, 7)
    context.plant.suffer(
        steps, keys | ({"power_kw": context.dice.choice((-3.0, 0.0, 3.0))} if keys["kind"] == "stuck" else {})
    )
    battery, astray_steps = context.plant.equipment["battery"], 0
    for _ in range(steps):
        yield Expectation.ANSWER
        if astray_steps >= 2:
            assert context.testbed.metric("fault", kind="not_following", device="battery") == 1, "no fault was raised"
        told_kw = context.plant.told_kw["battery"]
        # Near full or empty, a battery may take less than it is told.
        is_astray = told_kw is not None and abs(battery.power_kw - told_kw) > 2.5 and 2 < battery.level_kwh < 8
        astray_steps = astray_steps + 1 if is_astray else 0
    yield from _until_trusted(context)


def restarted_battery(context: FaultContext) -> Iterator[Expectation]:
    """It comes back under its own control, and stays there until it is released and taken again."""
    context.plant.suffer(_SILENT_STEPS, {"kind": "restart", "device": "battery"})
    context.level_is_hidden = True
    yield from [Expectation.ANSWER] * _SILENT_STEPS
    context.level_is_hidden = False
    assert context.testbed.metric("fault", kind="stale", device="battery") == 1, "its silence raised no fault"
    yield from _until_trusted(context)


def frozen_reading(context: FaultContext) -> Iterator[Expectation]:
    places = [(name, "power_kw") for name in (*_METERS, "battery")] + [("battery", "level_pct"), ("roof", None)]
    (device, reading), steps = context.dice.choice(places), context.dice.randint(3, 7)
    context.plant.suffer(steps, {"kind": "frozen", "device": device, "reading": reading})
    context.level_is_hidden = reading == "level_pct"
    yield from [Expectation.ANSWER] * steps
    context.level_is_hidden = False
    yield from _until_trusted(context)


def silent_meter(context: FaultContext) -> Iterator[Expectation]:
    """The battery stays under control, by the other meters."""
    device, steps = context.dice.choice(_METERS), context.dice.randint(_SILENT_STEPS, 4)
    kind = context.dice.choice(("lost", "asleep")) if device == "roof" else "lost"
    context.plant.suffer(steps, {"kind": kind, "device": device})
    yield from [Expectation.COMMAND] * steps
    assert device == "roof" or context.testbed.metric("fault", device=device) >= 1, "its silence raised no fault"


def broker_restart(context: FaultContext) -> Iterator[Expectation]:
    context.testbed.broker.kill()
    yield from [Expectation.NOTHING] * context.dice.randint(1, 4)
    context.testbed.broker.start()


def frozen_broker(context: FaultContext) -> Iterator[Expectation]:
    context.testbed.broker.send_signal(signal.SIGSTOP)
    yield from [Expectation.NOTHING] * context.dice.randint(1, 4)
    context.testbed.broker.send_signal(signal.SIGCONT)


def garbage(context: FaultContext) -> Iterator[Expectation]:
    for _ in range(context.dice.randint(1, 4)):
        for topic in context.topics:
            context.send(topic, context.dice.choice(_GARBAGE))
        yield Expectation.PLAN


def flood(context: FaultContext) -> Iterator[Expectation]:
    for _ in range(_FLOOD):
        context.send(context.dice.choice(context.topics), context.dice.choice(_GARBAGE[:-1]))
    yield Expectation.COMMAND


def hung_solver(context: FaultContext) -> Iterator[Expectation]:
    # The solver's process is renewed now and then, and so may be absent for a step.
    while not (solvers := context.testbed.daemon.children()):
        yield Expectation.PLAN
    solvers[0].suspend()
    yield Expectation.COMMAND
    assert _has_ended(solvers[0]), "the hung solver was not killed"


def clock_jump(context: FaultContext) -> Iterator[Expectation]:
    context.set_clock_error(context.dice.choice((-1, 1)) * context.dice.randint(3, 3000) * DAY_MS)
    yield from [Expectation.RELEASE] * context.dice.randint(1, 2)
    context.set_clock_error(0)


def full_disk(context: FaultContext) -> Iterator[Expectation]:
    """The kernel refuses the process every write to a file, as it would on a full disk."""
    limits = context.testbed.daemon.rlimit(resource.RLIMIT_FSIZE)
    context.testbed.daemon.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    before_ms = saved_until_ms(context.testbed.state)
    yield from [Expectation.PLAN] * context.dice.randint(2, 6)
    assert saved_until_ms(context.testbed.state) == before_ms, "the disk was not full"
    context.testbed.daemon.rlimit(resource.RLIMIT_FSIZE, limits)


SURVIVABLE = (
    broker_restart,
    frozen_broker,
    garbage,
    flood,
    hung_solver,
    clock_jump,
    full_disk,
    late_meters,
    absurd_readings,
    rotting_disk,
    disobedient_battery,
    restarted_battery,
    frozen_reading,
    silent_meter,
)
FATAL = (kill, damaged_state)
