"""What an operator does to a running daemon: restart it, reload it, override it, shadow it and ask it why."""

import asyncio
import json
import signal
from datetime import UTC, datetime, timedelta

from controller.daemon.state import frames
from controller.daemon.state.batch import Batch
from tests.live import HOME, Tap, log_of, start_daemon, write_home, write_site
from tests.processes import fetch, gridhelm, metric, until
from tests.sites import START, battery, grid, load, near, window

VICTRON = {"preset": {"system": "victron", "id": "a1"}}
SETPOINT = "/W/a1/hub4/0/Overrides/Setpoint"


async def tick(tap, hour, **readings):
    """Be the plant for one step of an hour."""
    time = (START + timedelta(hours=hour)).isoformat()
    while not any(json.loads(ack)["time"] == time for ack in tap.on("clock/ack")):
        for topic, value in readings.items():
            tap.send(topic.replace("__", "/"), value)
        tap.send("clock", {"time": time, "step_s": 3600})
        await asyncio.sleep(0.1)


def last_plan(tap):
    return json.loads(tap.on("plan")[-1])


async def test_a_killed_daemon_goes_on_where_it_was_and_can_explain_itself(tmp_path, broker, spawn):
    pump = {"type": "deferrable_load", "energy": "4 kWh", "max_power": "1 kW", "window": window("00:00", "12:00")}
    devices = {"pump": pump, "cell": battery(), "grid": grid([0.1, 0.11, 0.12, 0.5, 0.5, 0.2, 0.5])}
    site_file = write_site(tmp_path, 24, control={"policy": "ce", "horizon": "12 h"}, **devices)
    state = "--state", tmp_path / "state"
    async with Tap(broker) as tap, asyncio.timeout(200):
        daemon, _ = start_daemon(spawn, broker, site_file, "--clock", "plant", *state)
        await tap.next("status")
        tap.send("override/cell", {"action": "hold", "until": "2024-01-01T20:00"})
        for hour in range(4):
            await tick(tap, hour, pump__power_kw=min(hour, 1), cell__level_pct=50)
        second = await asyncio.to_thread(gridhelm, "run", site_file, "--broker", broker.url, *state)
        assert (second.returncode, "another gridhelm is using it" in second.stderr) == (2, True)
        daemon.kill()
        await tap.next("status", "offline".__eq__)

        start_daemon(spawn, broker, site_file, "--clock", "plant", *state)
        await tick(tap, 4, pump__power_kw=0, cell__level_pct=50)
        assert last_plan(tap)["devices"]["pump"]["power_kw"][:8] == near([0, 1, 0, 0, 0, 0, 0, 0])
        assert json.loads(tap.on("cell/set")[-1])["reason"] == "override"

    said = gridhelm("explain", site_file, "--at", "2024-01-01T01:30", *state).stdout
    assert "as decided on Mon 01 Jan 2024 at 01:00:00 UTC" in said
    assert "pump: using 1.00 kW" in said
    assert "An override says: hold until Mon 01 Jan 20:00." in said
    assert "Solved and tracked again from the record: the same commands." in said
    changed = "--set", "devices.pump.max_power=0.5 kW"
    told = json.loads(gridhelm("explain", site_file, "--at", "2024-01-01T01:30", *state, *changed, "--json").stdout)
    assert [told["commands"]["pump"][key] for key in ("power_kw", "rerun_power_kw")] == near([1, 0.5])
    assert told["rerun"] == {"same": False, "solved": True, "remark": "The site's settings have changed since."}
    early = gridhelm("explain", site_file, "--at", "2023-12-31T12:00", *state)
    assert (early.returncode, "the records begin at 2024-01-01T00:00" in early.stderr) == (2, True)


async def test_after_a_reload_the_plan_is_a_fresh_daemons_and_a_bad_file_changes_nothing(tmp_path, broker, spawn):
    def write(floor):
        devices = {"house": load(1), "cell": battery(min_level=floor), "grid": grid([0.9, 0.8, 0.7, 0.6, 0.5, 0.4])}
        return write_site(tmp_path, 24, control={"policy": "ce", "horizon": "5 h"}, **devices)

    async with Tap(broker) as tap, asyncio.timeout(200):
        daemon, port = start_daemon(spawn, broker, site_file := write("10 %"), "--clock", "plant")
        await tick(tap, 0, cell__level_pct=50)
        assert last_plan(tap)["devices"]["cell"]["energy_kwh"][3] == near(1)

        site_file.write_text(site_file.read_text().replace("10 %", "10 percent"))
        daemon.send_signal(signal.SIGHUP)
        await until(lambda: metric(port, "gridhelm_fault", kind="reload"))
        assert "devices.cell.min_level" in log_of(site_file)
        await tick(tap, 1, cell__level_pct=50)
        assert last_plan(tap)["devices"]["cell"]["energy_kwh"][3] == near(1)

        write("40 %")
        daemon.send_signal(signal.SIGHUP)
        # In lock step a reload waits for a tick, and a repeated one will do.
        with tap.metering({"clock": tap.on("clock")[-1]}):
            await until(lambda: "Reloaded" in log_of(site_file))
        await tick(tap, 24, cell__level_pct=50)
        reloaded = last_plan(tap)
        assert (reloaded["devices"]["cell"]["energy_kwh"][3], metric(port, "gridhelm_fault")) == (near(4), 0)
        daemon.terminate()
        await tap.next("status", "offline".__eq__)

        tap.forget()
        start_daemon(spawn, broker, site_file, "--clock", "plant")
        await tick(tap, 24, cell__level_pct=50)
        assert last_plan(tap) == reloaded


async def test_a_reload_keeps_the_readings_and_releases_what_it_drops_or_moves(tmp_path, broker, spawn):
    command = {"topic": "inverter", "as": "power", "unit": "W", "positive": "charge", "release": "auto"}
    async with Tap(broker) as tap:
        daemon, _ = start_daemon(spawn, broker, write_home(tmp_path))
        with tap.metering(HOME):
            await tap.command(-1.5)
        write_home(tmp_path, {"cell": battery(None, command=command | {"allow_no_timeout": True})})
        daemon.send_signal(signal.SIGHUP)
        await tap.next("/inverter", "-1500".__eq__)
        await until(lambda: "the site file has changed" in tap.on("cell/set")[-1])
        write_home(tmp_path, {"cell": None})
        daemon.send_signal(signal.SIGHUP)
        await tap.next("/inverter", "auto".__eq__)
        assert daemon.poll() is None


async def test_an_override_is_obeyed_until_it_expires_unless_it_is_replayed(tmp_path, broker, spawn):
    async with Tap(broker) as tap:
        tap.send("override/cell", {"action": "charge", "for_s": 3600}, retain=True)
        _, port = start_daemon(spawn, broker, write_home(tmp_path))
        with tap.metering(HOME):
            await tap.command(-1.5)
            assert metric(port, "gridhelm_messages_rejected_total", reading="override", reason="retained") == 1
            assert tap.on("report/overrides") in ([], ["[]"])
            tap.send("override/cell", {"action": "charge"})
            assert "every override expires" in (await tap.json("report/refusal"))["problem"]
            tap.send("override/cell", {"action": "charge", "power_kw": 2, "for_s": 1})
            await tap.command(2)
            await tap.command(-1.5)
            for _ in range(100):
                tap.send("override", {"action": "pause", "for_s": 60})
            assert (await tap.command(None))["reason"] == "paused"
            await until(lambda: metric(port, "gridhelm_messages_rejected_total", reason="too_frequent") > 50)
            assert fetch(port, "/healthz")[0] == 200


async def test_after_the_broker_returns_empty_only_the_current_command_is_sent(tmp_path, broker, spawn):
    async with Tap(broker) as tap:
        daemon, port = start_daemon(
            spawn, broker, write_home(tmp_path, max_reading_age="30 min", period="1 s", horizon="1 s")
        )
        with tap.metering(HOME):
            await tap.command(-1.5)
            tap.send("override/cell", {"action": "charge", "for_s": 1})
            await tap.command(5)
        broker.kill()
    await until(lambda: "the broker" in fetch(port, "/healthz")[1])
    await until(lambda: not metric(port, "gridhelm_overrides"))
    # It is held only so that the tap is there first.
    daemon.send_signal(signal.SIGSTOP)
    broker.start()
    async with Tap(broker) as tap:
        daemon.send_signal(signal.SIGCONT)
        assert await tap.next("status") == "online"
        with tap.metering(HOME):
            await tap.command(-1.5)
            await asyncio.sleep(0.5)
        assert len(tap.on("cell/set")) == 1
        tap.send("house/power_kw", 2)
        await tap.command(-2)


async def test_an_unchanged_command_is_repeated_in_time_though_no_message_comes(tmp_path, broker, spawn):
    command = {"topic": "inverter", "as": "power", "unit": "W", "positive": "charge", "timeout": "0.6 s"}
    async with Tap(broker) as tap:
        start_daemon(spawn, broker, write_home(tmp_path, {"cell": battery(None, command=command)}))
        with tap.metering(HOME):
            await tap.next("/inverter")
        # Were the cycle left to idle, these would take longer than the readings last.
        for _ in range(15):
            assert await tap.next("/inverter") == "-1500"


async def test_release_hands_back_each_device_in_its_own_way(tmp_path, broker):
    lapsing = {"topic": "inverter", "as": "power", "unit": "W", "positive": "charge", "timeout": "1 min"}
    site_file = write_home(tmp_path, {"ess": battery(None, **VICTRON), "other": battery(None, command=lapsing)})
    async with Tap(broker) as tap:
        done = await asyncio.to_thread(gridhelm, "release", site_file, "--broker", broker.url, "--json")
        assert json.loads(done.stdout) == {"released": ["cell", "ess"], "without_release": ["other"]}
        await tap.settle()
        assert (json.loads(tap.on("cell/set")[0])["power_kw"], tap.on(SETPOINT)) == (None, ['{"value":null}'])
    broker.kill()
    failed = gridhelm("release", site_file, "--broker", broker.url)
    assert (failed.returncode, "nothing was released: no connection" in failed.stderr) == (1, True)
    assert gridhelm("release", site_file, "--broker", broker.url, "--shadow").returncode == 0


async def test_a_shadow_reports_under_its_own_prefix_and_neither_commands_nor_releases(tmp_path, broker, spawn):
    site_file = write_home(tmp_path, {"ess": battery(None, **VICTRON)})
    async with Tap(broker) as tap:
        daemon, port = start_daemon(spawn, broker, site_file, "--shadow", "--discovery", "off")
        with tap.metering(HOME):
            await tap.json("/gridhelm-shadow/test/cell/proposal", lambda said: said["power_kw"] == -1.5)
            assert "Shadow: nothing is commanded" in fetch(port, "/")[1]
        daemon.terminate()
        assert await tap.next("/gridhelm-shadow/test/status") == "offline"
        await tap.settle()
    others = {topic for topic, _ in tap.seen if not topic.startswith("gridhelm-shadow/test/")}
    assert others == {"R/a1/keepalive", "tap", *(f"gridhelm/test/{topic}" for topic in HOME)}
    assert "This was a shadow run" in gridhelm("explain", site_file).stdout


async def test_an_export_seeds_the_forecast_and_feeds_act_at_once_and_outlive_a_kill(tmp_path, broker, spawn):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    hours = [hour + timedelta(hours=ahead) for ahead in range(-14 * 24, 30)]
    # Far from now, where the meter's own reading would take the peak's place.
    peak = hour + timedelta(hours=12)
    rows = (f"{time:%d.%m.%Y %H:%M};{3000 if time.hour == peak.hour else 500}" for time in hours[: 13 * 24])
    (tmp_path / "export.csv").write_text("\n".join(["Zeit;Verbrauch (W)", *rows]))
    shape = {"time": "t", "value": "v"}
    sun = {"topic": "sun", "shape": shape, "unit": "kW"}
    devices = {
        "house": load({"file": "export.csv", "column": "Verbrauch (W)", "dates": "day-first", "stamps": "start"}),
        "roof": {"type": "renewable", "max_power": "9 kW", "curtailable": False, "forecast": sun},
        "grid": grid({"topic": "prices", "shape": shape, "unit": "/kWh", "usual": "0.3 /kWh"}),
    }
    site_file = write_home(tmp_path, devices, policy="ce")
    readings = {"cell/level_pct": 0, "house/power_kw": 0.5, "roof/available_kw": 0}

    def slots(value):
        return [{"t": time.isoformat(), "v": value(ahead)} for ahead, time in enumerate(hours[14 * 24 :])]

    def has(device, wanted):
        return lambda plan: wanted(plan["devices"][device]["power_kw"])

    async with Tap(broker) as tap:
        daemon, port = start_daemon(spawn, broker, site_file)
        with tap.metering(readings):
            plan = await tap.json("plan", has("house", lambda kws: max(kws) > 1.5))
            kws = plan["devices"]["house"]["power_kw"]
            assert plan["times"][kws.index(max(kws))].startswith(f"{peak:%Y-%m-%dT%H}:")
            tap.send("/prices", slots(lambda ahead: -0.5 + ahead / 10 if ahead < 2 else 0.9))
            await tap.command(5)
            tap.send("/sun", slots(lambda ahead: 8 * (ahead > 2)))
            await tap.json("plan", has("roof", lambda kws: min(kws) < -7))
            tap.send("/prices", "<html>")
            await until(lambda: metric(port, "gridhelm_fault", kind="feed", device="grid"))
            assert "grid.buy: the feed on prices was of no use" in log_of(site_file)
            recent = tmp_path / "xdg-state/gridhelm/test/state.recent"
            await until(lambda: any("feed/roof.forecast" in Batch.from_bytes(one).facts for one in frames.read(recent)))
            daemon.kill()
            await tap.next("status", "offline".__eq__)
            start_daemon(spawn, broker, site_file)
            await tap.command(5)
