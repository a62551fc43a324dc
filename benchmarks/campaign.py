"""A year of faults. This process is the plant; the daemon and Mosquitto are processes that it mistreats."""

import argparse
import asyncio
import logging
import random
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import cycle, islice
from pathlib import Path

import aiomqtt
import numpy as np

from benchmarks.injected_faults import FATAL, SURVIVABLE, Expectation, FaultContext
from benchmarks.setting import example, finish, report
from benchmarks.testbed import Testbed, recovered
from controller.realtime.small_json import json_object
from controller.site.simulation_settings import Fault
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS, iso
from plant_sim.dialects.link import PlantLink
from plant_sim.plant.plant import Plant

_START = date(2025, 1, 6)
# An hour's step stands for a real hour, so a daemon that takes this long to answer has failed.
_PATIENCE_S = 90.0
# One fault in eight is a kill. They come last, so that one process lives long enough to show a leak.
_KILL_SHARE = 1 / 8
_ROUNDING_KW = 1e-5
# Nothing in the home takes or gives more than its grid connection.
_LARGEST_KW = 11.0


@dataclass
class Outcome:
    faults: Counter[str] = field(default_factory=Counter)
    commands: int = 0
    past_limits: list[str] = field(default_factory=list)
    overstayed: list[str] = field(default_factory=list)
    # Steps in which the daemon did not do what a fault, or the lack of one, allows.
    unexpected: list[str] = field(default_factory=list)
    worst_loss_periods: float = 0.0
    worst_resume_periods: int = 0
    # Before each fault, while the first process lives: its MB, its solver's MB, its threads and its open files.
    sizes: list[tuple[float, float, int, int]] = field(default_factory=list)

    def growth(self, column: int) -> float:
        return max(size[column] for size in self.sizes) - self.sizes[0][column]


class FaultyPlant(Plant):
    context: FaultContext

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.told_kw: dict[str, float | None] = {}
        self._by_time: dict[int, list[tuple[str, str, float]]] = {}

    def suffer(self, steps: int, keys: dict[str, object]) -> None:
        """Add a fault, as the site file would have it, from the coming step on."""
        self._faults.add(Fault.model_construct(at_ms=self.time_ms, duration_ms=steps * self.step_ms, **keys))

    def is_commanded(self, name: str) -> bool:
        """Whether a command is in force, even if the device ignores it."""
        return self._orders[name].at(self.time_ms) is not None

    def messages(self) -> list[tuple[str, str, float]]:
        now, before = list(super().messages()), self._by_time.get(self.time_ms - self.step_ms, [])
        self._by_time = {self.time_ms - self.step_ms: before, self.time_ms: now}
        late = self.context.late
        return (
            [one for one in now if one[0] not in late] + [one for one in before if one[0] in late] + self.context.absurd
        )


class Campaign(PlantLink):
    def __init__(self, site: Site, testbed: Testbed, faults: int, calm_steps: int, seed: int) -> None:
        super().__init__(FaultyPlant(site), testbed.broker.address, speed=float("inf"), listen_s=0.0)
        assert self.plant.step_ms == HOUR_MS
        self.outcome = Outcome()
        self._testbed, self._calm_steps, self._first_pid = testbed, calm_steps, testbed.daemon.pid
        topics = [*self._messages.readings.values(), self._messages.clock, f"{self._messages.override}/battery"]
        self.context = self.plant.context = FaultContext(
            testbed, random.Random(seed), topics, self._send, self._set_clock_error, self.plant
        )
        kills = max(round(_KILL_SHARE * faults), len(FATAL))
        self._faults = list(islice(cycle(SURVIVABLE), faults - kills))
        self.context.dice.shuffle(self._faults)
        self._faults += islice(cycle(FATAL), kills)
        self._valid_until_ms: dict[str, int] = {}
        self._reason = ""

    def _send(self, topic: str, payload: str) -> None:
        assert self._client is not None
        self._client.send(topic, payload)

    def _set_clock_error(self, error_ms: int) -> None:
        self.clock_error_ms = error_ms

    async def _live(self, always_wait: bool) -> None:
        script = self._script()
        while not self.plant.finished:
            await self._step(next(script, Expectation.PLAN))
        self.outcome.worst_loss_periods = self.context.worst_loss_periods

    def _script(self) -> Iterator[Expectation]:
        plant, outcome = self.plant, self.outcome
        yield from [Expectation.PLAN] * self._calm_steps
        begin_ms = plant.time_ms
        for at, fault in enumerate(self._faults):
            while plant.time_ms < begin_ms + at * (plant.end_ms - begin_ms) // len(self._faults):
                yield Expectation.PLAN
            self._measure()
            yield from fault(self.context)
            outcome.faults[fault.__name__] += 1
            periods = 0
            while not periods or not self._is_in_control():
                periods += 1
                outcome.worst_resume_periods = max(outcome.worst_resume_periods, periods)
                yield Expectation.COMMAND
            # The history takes this long to have an ended period again.
            yield Expectation.PLAN

    def _measure(self) -> None:
        daemon = self._testbed.daemon
        # Unlike the proportional size, the resident size does not depend on what else is running.
        if daemon.pid == self._first_pid and len(sizes_mb := self._testbed.sizes_mb("rss")) > 1:
            self.outcome.sizes.append((sizes_mb[0], sum(sizes_mb[1:]), daemon.num_threads(), daemon.num_fds()))

    def _is_in_control(self) -> bool:
        return self._reason.startswith("plan")

    async def _step(self, expect: Expectation) -> None:
        plant, self._reason = self.plant, ""
        self._acknowledged.clear()
        self._publish()
        if expect is Expectation.NOTHING:
            await self._is_answered_within(self.context.dice.uniform(0.001, 0.02))
        else:
            deadline_s = time.monotonic() + _PATIENCE_S
            while not await self._is_answered_within(0.2) and time.monotonic() < deadline_s:
                self._publish()
        if self._acknowledged.is_set() and expect not in (Expectation.RELEASE, Expectation.NOTHING):
            self.context.answered_ms = plant.time_ms
        self._judge(expect)
        self.context.reason = self._reason
        plant.advance()

    def _judge(self, expect: Expectation) -> None:
        plant, when = self.plant, iso(self.plant.time_ms, self.plant.site.zone)
        held = [name for name in self._devices.values() if plant.is_commanded(name)]
        self.outcome.overstayed += [f"{when}: {name}" for name in held if self._valid_until_ms[name] <= plant.time_ms]
        met = {
            Expectation.NOTHING: True,
            Expectation.ANSWER: self._acknowledged.is_set(),
            Expectation.RELEASE: not held and "clock" in self._reason,
            Expectation.COMMAND: "battery" in held,
            Expectation.PLAN: "battery" in held and self._is_in_control(),
        }
        met[Expectation.PLAN_OR_STALE] = met[Expectation.PLAN] or (
            not held and self._reason == "no fresh reading from house"
        )
        if not met[expect]:
            self.outcome.unexpected.append(f"{when}: expected {expect.name}, got {self._reason!r}")

    def _on_message(self, message: aiomqtt.Message) -> None:
        if name := self._devices.get(message.topic.value):
            self._audit(name, message.payload)
        super()._on_message(message)

    def _audit(self, name: str, payload: bytes) -> None:
        plant, outcome = self.plant, self.outcome
        power_kw, valid_until_ms = self._messages.decode_command(payload)
        self._valid_until_ms[name], plant.told_kw[name] = valid_until_ms, power_kw
        self._reason = json_object(payload)["reason"] if name == "battery" else self._reason
        if power_kw is None:
            return
        outcome.commands += 1
        spec, note = plant.site.devices[name], f"{iso(plant.time_ms, plant.site.zone)}: {name} {payload.decode()}"
        lowest_kw, highest_kw = spec.power_range_kw
        if name == "battery" and valid_until_ms > plant.time_ms and not self.context.level_is_hidden:
            level_kwh = plant.equipment[name].level_kwh
            lowest_kw = max(lowest_kw, min(spec.min_level_kwh - level_kwh, 0.0) * spec.discharge_efficiency)
            highest_kw = min(highest_kw, (spec.ceiling_kwh - level_kwh) / spec.charge_efficiency)
        if not lowest_kw - _ROUNDING_KW <= power_kw <= highest_kw + _ROUNDING_KW:
            outcome.past_limits.append(note)
        if valid_until_ms > plant.time_ms + plant.step_ms:
            outcome.overstayed.append(note)


def run_campaign(
    folder: Path, days: int, faults: int, calm_steps: int = 7 * 24, seed: int = 0, solver_s: float = 3
) -> Outcome:
    settings = ["control.period=1 h", f"window={{from: {_START}, to: {_START + timedelta(days)}T00:00+01:00}}"]
    settings += ["devices.house.power.step=1 h", "devices.roof.available.step=1 h"]
    site = example("home", *settings)
    flags = [
        "--clock",
        "plant",
        "--solver-timeout",
        str(solver_s),
        *(part for key in settings for part in ("--set", key)),
    ]
    with Testbed(folder, "home", *flags) as testbed:
        campaign = Campaign(site, testbed, faults, calm_steps, seed)
        asyncio.run(campaign.run())
        with recovered(testbed.state) as database:
            history = database.history(HOUR_MS).values()
    outcome = campaign.outcome
    starts_ms, means_kw = np.concatenate([[periods.starts_ms, periods.means] for periods in history], axis=1)
    if starts_ms.min() < site.window.from_ms or starts_ms.max() >= site.window.to_ms:
        outcome.unexpected.append("the history has periods from a wrong clock")
    if np.abs(means_kw).max() > _LARGEST_KW:
        outcome.unexpected.append("the history has an absurd reading")
    if sum("The state file was damaged" in line for line in testbed.log) > campaign.context.damages:
        outcome.unexpected.append("the state file was damaged more often than on purpose")
    outcome.unexpected += [line for line in testbed.log if "Traceback" in line]
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--solver-timeout", type=float, default=3, help="Raise it on a busy machine.")
    # The plant would say so each time that the broker is killed, and so would each look at a damaged state.
    logging.disable(logging.ERROR)
    asked, started_s = parser.parse_args(), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        outcome = run_campaign(Path(folder), asked.days, asked.faults, seed=asked.seed, solver_s=asked.solver_timeout)
        state_mb = sum(path.stat().st_size for path in Path(folder).glob("state/**/*")) / 1e6
    print(f"{outcome.faults.total()} faults in {asked.days} days: {dict(outcome.faults)}")
    print(f"{outcome.commands:,} commands, a state of {state_mb:.0f} MB, {time.monotonic() - started_s:.0f} s")
    print(f"the control loop grew by {outcome.growth(0):.1f} MB and the solver by {outcome.growth(1):.1f} MB")
    print(f"threads grew by {outcome.growth(2)} and open files by {outcome.growth(3)}")
    print(*(outcome.past_limits + outcome.overstayed + outcome.unexpected)[:20], sep="\n")
    finish(
        report("faults not reached", asked.faults - outcome.faults.total(), 0),
        report("commands past a limit", len(outcome.past_limits), 0),
        report("commands that outstayed their step", len(outcome.overstayed), 0),
        report("steps not as expected", len(outcome.unexpected), 0),
        report("ended periods lost to a kill", outcome.worst_loss_periods, 0),
        report("periods from a fault's end to a fresh plan", outcome.worst_resume_periods, 2),
        # Each by itself, since a solver that is replaced and so shrinks could hide a leak in the control loop.
        report("growth after the first week", outcome.growth(0) + outcome.growth(1), 10, " MB"),
    )


if __name__ == "__main__":
    main()
