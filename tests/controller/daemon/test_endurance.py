"""A daemon in this process, so that its clock can be set and its insides counted."""

import asyncio
import gc
import signal
import threading
import time
from contextlib import closing

import psutil

from controller.api import load_site
from controller.daemon.service import Daemon
from controller.daemon.solver.worker import SolverLimits
from controller.daemon.state.database import Database
from controller.realtime.clocks import Beat, WallClock
from tests.live import HOME, Tap, running, write_home
from tests.loops import cycle_of, decide, readings_at
from tests.processes import until
from tests.sites import HOUR_MS, battery, grid, load, site

YEAR_S = 365 * 86_400


def count(daemon, name):
    return daemon.tally.registry.get_sample_value(f"gridhelm_{name}_total")


def test_the_hosts_zone_does_not_change_the_plan(monkeypatch):
    def plan_under(zone):
        monkeypatch.setenv("TZ", zone)
        time.tzset()
        tariff = grid([0.5] * 3 + [0.1] + [0.5] * 20)
        cycle = cycle_of(site(24, top={"timezone": "Asia/Tokyo"}, house=load(0.1), cell=battery(), grid=tariff))
        decide(cycle, readings_at(0, cell={"level_pct": 0}))
        return cycle.plan.power_kw("cell")[0].tolist()

    try:
        plans = [plan_under(zone) for zone in ("UTC", "America/Los_Angeles", "Australia/Lord_Howe")]
    finally:
        monkeypatch.undo()
        time.tzset()
    assert plans[0] == plans[1] == plans[2]
    # 03:00 in Tokyo is 18:00 UTC.
    assert [hour for hour, power_kw in enumerate(plans[0]) if power_kw > 0.01] == [18]


async def test_a_clock_that_boots_years_behind_commands_nothing_and_harms_nothing(tmp_path, broker):
    made = load_site(write_home(tmp_path, period="1 s", horizon="10 s"))
    now_s, wrong_s = time.time() + 3 * YEAR_S, [0.0]
    began_s = time.monotonic()

    async def live(work):
        with closing(Database(tmp_path / "state", "test")) as database:
            clock = WallClock(wall_s=lambda: now_s + time.monotonic() - began_s + wrong_s[0])
            daemon = Daemon(made, broker.address, database=database, clock=clock)
            async with Tap(broker) as tap, running(daemon.run()):
                with tap.metering(HOME):
                    await work(tap)
            return daemon, daemon.recorder.recall()

    async def control(tap):
        await tap.command(-1.5)
        await tap.json("report/summary", lambda said: said["mode"] == "rule")

    async def boot(tap):
        await tap.json("cell/set", lambda said: said["reason"] == "the clock is behind the saved state")
        wrong_s[0] = -now_s
        await tap.json("report/summary", lambda said: "the clock has not been set" in said["faults"])
        assert all('"power_kw": null' in command for command in tap.on("cell/set"))

    async def boot_and_jump(tap):
        wrong_s[0] = -2 * YEAR_S
        await boot(tap)
        wrong_s[0] = 0
        await control(tap)

    _, saved = await live(control)
    wrong_s[0] = -2 * YEAR_S
    assert (await live(boot))[1] == saved
    daemon, (memory, totals) = await live(boot_and_jump)
    assert count(daemon, "periods_missed") < 60
    assert memory.time_ms > saved[0].time_ms
    assert totals.counted_ms < 1000 * (time.monotonic() - began_s)


async def test_commands_go_on_while_the_solver_hangs_and_the_next_period_tries_afresh(tmp_path, broker):
    made = load_site(write_home(tmp_path, policy="ce", period="1 s", horizon="2 min"))
    daemon = Daemon(made, broker.address, limits=SolverLimits(seconds=3600))
    async with Tap(broker) as tap, running(daemon.run()):
        with tap.metering(dict(HOME)) as readings:
            await tap.json("plan", lambda said: "cell" in said["devices"])
            (solver := daemon.runtime.planning.worker.process).send_signal(signal.SIGSTOP)
            await asyncio.sleep(1.5)
            await until(lambda: daemon.runtime.planning.busy and daemon.cycle.wants_plan)
            readings["house/power_kw"] = 2.5
            await tap.command(-2.5)
            assert count(daemon, "plan_failures") == 0
            solver.kill()
            await tap.json("report/summary", lambda said: said["faults"] == ["the solver's process died"])
            await tap.json("report/summary", lambda said: (said["mode"], said["faults"]) == ("plan", []))
            assert count(daemon, "plan_failures") == 1


class Racing(WallClock):
    """An hour passes in each beat."""

    def __init__(self):
        super().__init__()
        self.beats, self._began_ms = 0, super().time_ms()

    def steady_ms(self):
        return self.beats * HOUR_MS

    def time_ms(self):
        return self._began_ms + self.steady_ms()

    async def beat(self, site):
        await asyncio.sleep(0)
        self.beats += 1
        return Beat(self.time_ms(), HOUR_MS, self.steady_ms())


async def test_nothing_piles_up_in_thousands_of_periods_with_the_broker_down_for_half(tmp_path, broker):
    command = {"topic": "plug", "as": "switch", "release": "off", "allow_no_timeout": True}
    pump = {"type": "deferrable_load", "energy": "2 kWh", "max_power": "1 kW", "on_off": True, "command": command}
    pump["window"] = {"from": "01:00", "to": "09:00"}
    made, clock, sizes = load_site(write_home(tmp_path, {"house": load(1), "pump": pump})), Racing(), []

    async def periods(number):
        end = clock.beats + number
        await until(lambda: clock.beats >= end)

    with closing(Database(tmp_path / "state", "test")) as database:
        daemon = Daemon(made, broker.address, database=database, clock=clock)
        async with running(daemon.run()):
            for _ in range(4):
                await until(lambda: daemon.status().connected)
                await periods(250)
                gc.collect()
                counts = len(asyncio.all_tasks()), threading.active_count(), psutil.Process().num_fds()
                sizes.append((len(gc.get_objects()), *counts))
                broker.kill()
                await periods(250)
                broker.start()
    objects, *handles = (last - first for first, last in zip(sizes[1], sizes[-1], strict=True))
    # One object for each period would be over a thousand. A write to the state may be under way.
    assert objects < 500
    assert max(handles) <= 1
