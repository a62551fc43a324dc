"""The daemon and the plant as real processes on a real broker."""

import asyncio
import json
import signal
import time
from datetime import datetime

import pytest

from controller.api import load_site
from controller.protocols.mqtt.client import connect
from plant_sim.backtest.loop import backtest
from plant_sim.plant.processes import realise
from tests.live import HOME, PREFIX, Tap, log_of, start_daemon, write_home, write_site
from tests.processes import fetch, gridhelm, metric, until
from tests.sites import battery, grid, load, near, recorded


async def test_control_resumes_after_the_broker_restarts(tmp_path, broker, spawn):
    house = load(recorded(tmp_path / "h.csv", [1, 1, 2, 3] * 100, first_hour=-240))
    site_file = write_site(
        tmp_path, 72, control={"scenarios": 4}, house=house, cell=battery(), grid=grid([0.1, 0.1, 0.4])
    )
    _, port = start_daemon(spawn, broker, site_file, "--clock", "plant")
    plant = spawn("plant", site_file, "--broker", broker.url, "--speed", "max", "--json")

    def plans():
        return metric(port, "gridhelm_plan_duration_seconds_count")

    await until(lambda: plans() >= 10)
    broker.kill()
    await until(lambda: fetch(port, "/healthz")[0] == 503)
    assert "the broker" in fetch(port, "/healthz")[1]
    assert plans() < 72
    broker.start()

    await until(lambda: plant.poll() is not None)
    result = json.loads(plant.stdout.read())["policies"]["plant"]
    assert (plans(), result["fallback_periods"]) == (72, 0)
    assert result["cost_per_day"] == pytest.approx(
        backtest(realise(load_site(site_file)), "robust").cost_per_day, rel=1e-3
    )
    async with Tap(broker) as tap:
        assert await tap.next("status") == "online"


async def test_bad_readings_are_counted_and_stale_ones_release(tmp_path, broker, spawn):
    site_file = write_home(tmp_path, policy="robust", period="15 min", scenarios=3, max_reading_age="3 s")
    async with Tap(broker) as tap:
        tap.send("house/power_kw", "4", retain=True)
        daemon, port = start_daemon(spawn, broker, site_file)
        with tap.metering(HOME):
            plan = await tap.json("plan", lambda said: "cell" in said["devices"])
        assert len(plan["times"]) == len(plan["devices"]["cell"]["energy_kwh"]) == 96

        for payload in ("unavailable", "", "null", "NaN", "inf", "250"):
            tap.send("cell/level_pct", payload)
        tap.send("cell/power_kw", "3200")
        with tap.metering({**HOME, "house/power_kw": 0.25}):
            command = await tap.command(-0.25)
            assert datetime.fromisoformat(command["valid_until"]).timestamp() > time.time()
            assert fetch(port, "/healthz") == (200, "ok\n")
            assert metric(port, "gridhelm_level_ratio") == near(0.6)
        rejected = [
            metric(port, "gridhelm_messages_rejected_total", reason=r)
            for r in ("not_a_number", "out_of_range", "retained")
        ]
        assert rejected == [5, 2, 1]
        assert "sent 3200, which is not possible here. It looks like watts: send kW" in log_of(site_file)

        await tap.json("cell/set", lambda said: said["reason"] == "no fresh reading from house")
        assert "power_kw: it is older than 3 s" in fetch(port, "/")[1]

        daemon.send_signal(signal.SIGTERM)
        assert (await tap.json("cell/set", lambda said: "stopped" in said["reason"]))["power_kw"] is None
        assert await tap.next("status") == "offline"
        assert await asyncio.to_thread(daemon.wait, 30) == 0
    assert json.loads(tap.on("cell/set")[0])["reason"] == "the controller started"
    async with Tap(broker) as late:
        await late.settle()
        assert late.on("status") == ["offline"]
        assert late.on("cell/set") == []


async def test_a_killed_daemon_leaves_its_will_and_the_plant_returns_to_its_rule(tmp_path, broker, spawn):
    # Under control the battery is held; by its own rule it covers the load.
    site_file = write_site(tmp_path, 24, control={"policy": "rule"}, house=load(1), cell=battery(), grid=grid())
    async with Tap(broker) as tap:
        daemon, _ = start_daemon(spawn, broker, site_file, "--clock", "plant")
        spawn("plant", site_file, "--broker", broker.url, "--speed", "120")
        await tap.next("clock/ack")
        tap.send("override/cell", '{"action": "charge", "power_kw": 0.1, "for_s": 80000}')
        await tap.next("cell/power_kw", lambda payload: float(payload) == near(0.1))
        daemon.kill()
        assert await tap.next("status") == "offline"
        await tap.next("cell/power_kw", lambda payload: float(payload) == -1)


async def test_the_plant_refuses_a_broker_with_live_readings(tmp_path, broker):
    site_file = write_site(tmp_path, 1, house=load(1), grid=grid())
    plant = asyncio.create_task(
        asyncio.to_thread(gridhelm, "plant", site_file, "--broker", broker.url, "--speed", "3600")
    )
    async with connect(broker.address) as client:
        while not plant.done():
            await client.publish(f"{PREFIX}/house/power_kw", "1")
            await asyncio.sleep(0.2)
    assert plant.result().returncode == 2
    assert "already has readings on gridhelm/test/house/power_kw" in plant.result().stderr
