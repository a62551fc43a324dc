"""The daemon and the plant as real processes on a real broker."""

import asyncio
import json
import signal
import time
from datetime import datetime

import pytest
import yaml

from controller.api import load_site
from controller.daemon.broker import connect
from plant_sim.backtest import backtest
from plant_sim.embedded_broker import LOOPBACK, free_port
from plant_sim.processes import realise
from tests.processes import fetch, gridhelm, metric, until
from tests.sites import battery, grid, load, near, recorded, settings

PREFIX = "gridhelm/test"


def write_site(tmp_path, hours, **keys):
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(settings(hours, **keys)))
    return tmp_path / "site.yaml"


def start_daemon(spawn, broker, site_file, *flags):
    port = free_port()
    return spawn("run", site_file, "--broker", broker.url, "--http", f"{LOOPBACK}:{port}", *flags), port


async def next_on(client, topic, wanted=lambda payload: True):
    async with asyncio.timeout(60):
        async for message in client.messages:
            if message.topic.value == f"{PREFIX}/{topic}" and wanted(message.payload):
                return message
    return None


def commands_power(expected):
    return lambda payload: json.loads(payload)["power_kw"] == expected


async def test_control_resumes_after_the_broker_restarts(tmp_path, broker, spawn):
    house = load(recorded(tmp_path / "h.csv", [1, 1, 2, 3] * 100, first_hour=-240))
    site_file = write_site(
        tmp_path, 120, control={"scenarios": 4}, house=house, cell=battery(), grid=grid([0.1, 0.1, 0.4])
    )
    _, port = start_daemon(spawn, broker, site_file, "--clock", "plant")
    plant = spawn("plant", site_file, "--broker", broker.url, "--speed", "max", "--json")

    def plans():
        return metric(port, "gridhelm_plan_duration_seconds_count")

    await until(lambda: plans() >= 10)
    broker.kill()
    await until(lambda: fetch(port, "/healthz")[0] == 503)
    assert "the broker" in fetch(port, "/healthz")[1]
    await asyncio.sleep(1)
    assert plans() < 110
    broker.start()

    await until(lambda: plant.poll() is not None)
    result = json.loads(plant.stdout.read())["policies"]["plant"]
    assert (plans(), result["fallback_periods"]) == (120, 0)
    assert result["cost_per_day"] == pytest.approx(
        backtest(realise(load_site(site_file)), "robust").cost_per_day, rel=1e-3
    )
    async with connect(broker.address) as client:
        await client.subscribe(f"{PREFIX}/status")
        assert (await next_on(client, "status")).payload == b"online"


async def test_the_daemon_on_the_wall_clock(tmp_path, broker, spawn):
    control = {"period": "15 min", "scenarios": 3, "max_reading_age": "3 s"}
    site_file = write_site(tmp_path, 1, control=control, house={"type": "load"}, cell=battery(None), grid=grid())
    async with connect(broker.address) as client:
        await client.publish(f"{PREFIX}/house/power_kw", "4", retain=True)
        await client.subscribe([(f"{PREFIX}/{topic}", 0) for topic in ("status", "plan", "cell/set")])
        daemon, port = start_daemon(spawn, broker, site_file)
        await next_on(client, "status")

        async def meter():
            while True:
                await client.publish(f"{PREFIX}/cell/level_pct", "60")
                await client.publish(f"{PREFIX}/house/power_kw", "1.5")
                await asyncio.sleep(0.2)

        metering = asyncio.create_task(meter())
        plan = json.loads((await next_on(client, "plan")).payload)
        assert len(plan["times"]) == len(plan["devices"]["cell"]["energy_kwh"]) == 96
        metering.cancel()

        for payload in ("unavailable", "", "1e9"):
            await client.publish(f"{PREFIX}/house/power_kw", payload)
        await client.publish(f"{PREFIX}/house/power_kw", "0.25")
        message = await next_on(client, "cell/set", commands_power(-0.25))
        assert not message.retain
        assert datetime.fromisoformat(json.loads(message.payload)["valid_until"]).timestamp() > time.time()
        rejected = [
            metric(port, "gridhelm_messages_rejected_total", reason=r)
            for r in ("not_a_number", "out_of_range", "retained")
        ]
        assert rejected == [2, 1, 1]
        assert fetch(port, "/healthz") == (200, "ok\n")

        released = await next_on(client, "cell/set", commands_power(None))
        assert json.loads(released.payload)["reason"] == "no fresh reading from house"

        daemon.send_signal(signal.SIGTERM)
        await next_on(client, "cell/set", lambda payload: b"stopped" in payload)
        assert (await next_on(client, "status")).payload == b"offline"
        assert await asyncio.to_thread(daemon.wait, 30) == 0


async def test_a_killed_daemon_leaves_its_will_and_the_plant_returns_to_its_rule(tmp_path, broker, spawn):
    # Under control the battery is kept for the dear hours; by its own rule it covers the load.
    site_file = write_site(tmp_path, 24, house=load(1), cell=battery(), grid=grid([0.1] * 12 + [0.5]))
    async with connect(broker.address) as client:
        await client.subscribe([(f"{PREFIX}/{topic}", 0) for topic in ("status", "cell/set", "cell/power_kw")])
        daemon, _ = start_daemon(
            spawn, broker, site_file, "--clock", "plant", "--set", "devices.cell.max_charge=0.1 kW"
        )
        await next_on(client, "status")
        spawn("plant", site_file, "--broker", broker.url, "--speed", "120")
        await next_on(client, "cell/power_kw", lambda payload: float(payload) == near(0.1))
        daemon.kill()
        assert (await next_on(client, "status")).payload == b"offline"
        assert await next_on(client, "cell/power_kw", lambda payload: float(payload) == -1)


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
