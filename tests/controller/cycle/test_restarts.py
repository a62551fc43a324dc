"""A restart or a reload at a random moment changes no command, once the readings are fresh again.

The run that never stops loses its readings for the same time, so that both sites live through the same history.
"""

import asyncio
import json
import random
from dataclasses import replace
from functools import cache

import pytest

from controller.cycle.savings import Totals
from controller.cycle.snapshot import Snapshot
from controller.daemon.state.database import Database
from controller.daemon.state.recorder import Recorder
from controller.realtime.override_messages import apply_override
from tests.loops import cycle_of, decide
from tests.sites import START_MS, battery, grid, near, site, window

STEP_MS, STEPS = 300_000, 48
STEP_H = STEP_MS / 3_600_000
OVERRIDES = [
    ("cell", {"action": "charge", "power_kw": 2}),
    ("cell", {"action": "hold"}),
    ("cell", {"action": "reserve", "level_pct": 70}),
    ("pump", {"action": "pause"}),
]


@cache
def home():
    return site(
        1,
        control={"period": "30 min", "horizon": "3 h", "max_reading_age": "5 min"},
        house={"type": "load"},
        pump={"type": "deferrable_load", "energy": "3 kWh", "max_power": "2 kW", "window": window("00:30", "04:00")},
        cell=battery(),
        grid=grid([0.1, 0.4, 0.2, 0.5], demand_charge="0.5 /kW"),
    )


class Equipment:
    """Its alarm, limit and presence are each sent only once, when they change. It may ignore commands for a while."""

    def __init__(self, seed):
        self._chance = random.Random(seed)
        self._level_kwh, self._powers_kw = 5.0, {"cell": 0.0, "pump": 0.0}
        self._flags = {("cell", "alarm"): 0, ("cell", "max_charge_kw"): 5, ("grid", "present"): 1}
        self._deaf = False

    def readings(self):
        chance, house_kw = self._chance, self._chance.uniform(0.2, 4)
        readings = {name: {"power_kw": kw} for name, kw in self._powers_kw.items()}
        readings |= {"house": {"power_kw": house_kw}, "grid": {"power_kw": -house_kw - sum(self._powers_kw.values())}}
        readings["cell"]["level_pct"] = 10 * self._level_kwh
        for key, usual, unusual in zip(self._flags, (0, 5, 1), (1, 1, 0), strict=True):
            if chance.random() < (0.02 if self._flags[key] == usual else 0.1):
                self._flags[key] = readings[key[0]][key[1]] = unusual if self._flags[key] == usual else usual
        self._deaf ^= chance.random() < 0.04
        return readings

    def follow(self, commands_kw):
        self._powers_kw = {name: round(kw or 0.0, 4) for name, kw in commands_kw.items()}
        if self._deaf:
            self._powers_kw["cell"] = 0.0
        self._level_kwh = min(max(self._level_kwh + STEP_H * self._powers_kw["cell"], 0), 10)


async def stored_and_read_back(cycle, folder):
    recorder = Recorder(Database(folder, "test"), lock_step=True)
    recorder.note(cycle, "")
    # A daemon notes each step. This stands for the notes before, which only tell it where unwritten history begins.
    recorder._history_from_ms = START_MS
    await recorder.flush(cycle, Totals())
    recorder.close()
    recorder = Recorder(Database(folder, "test"), lock_step=True)
    try:
        return recorder.recall()[0], await recorder.history(cycle.site.control.period_ms)
    finally:
        recorder.close()


def live(seed, policy, carry_over=None):
    """Each step's commands and states. `carry_over` gives a stopped cycle's checkpoint and history."""
    chance, equipment, cycle = random.Random(-seed), Equipment(seed), cycle_of(home(), policy)
    stops = chance.randrange(4, STEPS - 12)
    resumes, outcomes = stops + chance.randint(2, 5), []
    for step in range(STEPS):
        now_ms = START_MS + step * STEP_MS
        if step == stops and carry_over:
            checkpoint, history = carry_over(cycle)
            cycle = cycle_of(home(), policy)
            cycle.restore(checkpoint, history)
        if stops <= step < resumes and not carry_over:
            decide(cycle, Snapshot(now_ms, STEP_MS, {}))
        if step == resumes and not carry_over:
            # A daemon's steps are short, so its first fresh readings do not speak for the minutes before them.
            cycle.observe(Snapshot(now_ms, STEP_MS, {}))
        if stops <= step < resumes:
            equipment.follow({"cell": None, "pump": None})
            continue
        if chance.random() < 0.08:
            device, message = chance.choice(OVERRIDES)
            payload = json.dumps(message | {"for_s": chance.randrange(1800, 5400)}).encode()
            apply_override(cycle.overrides, cycle.site, device, payload, now_ms)
        commands_kw = decide(cycle, Snapshot(now_ms, STEP_MS, equipment.readings()))
        equipment.follow(commands_kw)
        states = cycle.decision.situation.states
        outcomes.append(commands_kw | {"peak_kw": states["grid"]["peak_kw"]})
    return outcomes


never_stopped = cache(live)


def is_same(seed, policy, carry_over):
    return live(seed, policy, carry_over) == [near(outcome) for outcome in never_stopped(seed, policy)]


def reloaded(cycle):
    return cycle.checkpoint(), cycle.history_since(0)


@pytest.mark.parametrize(("policy", "seeds"), [("rule", range(1, 31)), ("ce", (2, 3))])
def test_a_restart_or_a_reload_changes_no_command(tmp_path, policy, seeds):
    for seed in seeds:

        def restarted(cycle, folder=tmp_path / str(seed)):
            return asyncio.run(stored_and_read_back(cycle, folder))

        assert is_same(seed, policy, restarted if seed % 3 else reloaded), seed


@pytest.mark.parametrize("part", ["devices", "latches", "health", "overrides"])
def test_those_histories_show_the_loss_of_any_part(part):
    def forgetful(cycle):
        checkpoint, history = reloaded(cycle)
        return replace(checkpoint, parts={**checkpoint.parts, part: {}}), history

    assert not all(is_same(seed, "rule", forgetful) for seed in range(1, 31))
