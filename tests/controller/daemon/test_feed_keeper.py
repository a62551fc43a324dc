import asyncio
import json
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest
import typer
from aiohttp import web
from aiohttp.test_utils import TestServer

from controller.cli.check import check
from controller.daemon.service import Daemon
from controller.daemon.state.database import Database
from controller.feeds.files import FileFeeds
from controller.loading import load_site
from controller.realtime.clocks import WallClock
from tests.live import HOME, Tap, running, write_home
from tests.processes import until
from tests.sites import HOUR_MS, grid, near

FROM_FILE = {"file": "data.csv", "column": "value"}


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def price(daemon, name="grid"):
    decision = daemon.status().decision
    moment = decision and decision.situation.moments.get(name)
    return moment and moment.values["buy_per_kwh"]


def write_hours(folder, first_s, values):
    rows = (f"{stamp(first_s + 3600 * hour)},{value}\n" for hour, value in enumerate(values))
    (folder / "data.csv").write_text("time,value\n" + "".join(rows))


async def test_a_price_file_that_has_ended_is_a_fault_until_it_is_renewed(tmp_path, broker, capsys):
    site_file, hour_s = write_home(tmp_path, {"grid": grid(FROM_FILE | {"unit": "/kWh"})}), time.time() // 3600 * 3600
    write_hours(tmp_path, hour_s - 3 * 365 * 86_400, [0.3] * 48)
    with pytest.raises(typer.Exit):
        await asyncio.to_thread(check, site_file, as_json=True)
    (warning,) = json.loads(capsys.readouterr().out)["warnings"]
    daemon = Daemon(load_site(site_file), broker.address)
    async with Tap(broker) as tap, running(daemon.run()):
        with tap.metering(HOME):
            await tap.command(-1.5)
            (fault,) = [fault for fault in daemon.status().faults if fault.kind == "feed"]
            assert (fault.device, "says nothing of the present" in fault.message) == ("grid", True)
            assert fault.message in warning
            write_hours(tmp_path, hour_s, [0.3] * 48)
            daemon.reload(lambda: load_site(site_file))
            await until(lambda: daemon.status().decision and not daemon.status().faults)


def test_only_a_file_that_should_speak_of_the_present_is_missed(tmp_path):
    write_hours(tmp_path, 1_800_000_000, [0.3, 0.3, "", 0.3])
    power = FROM_FILE | {"unit": "kW"}
    house = {"type": "load", "power": power, "forecast": power}
    files = FileFeeds(load_site(write_home(tmp_path, {"house": house, "grid": grid(FROM_FILE | {"unit": "/kWh"})})))

    def missed(hour):
        return {message.partition(":")[0] for _, message in files.silent(1_800_000_000_000 + hour * HOUR_MS)}

    assert [missed(hour) for hour in (-1, 1, 2, 4)] == [
        {"grid.buy"},
        set(),
        {"grid.buy"},
        {"grid.buy", "house.forecast"},
    ]


async def test_feeds_are_requested_at_once_when_the_clock_is_put_forward(tmp_path, broker):
    ahead_s, asked = [0.0], []

    async def prices(request):
        asked.append(hour_s := (time.time() + ahead_s[0]) // 3600 * 3600)
        return web.json_response([{"t": stamp(hour_s + 3600 * at), "v": len(asked) / 10} for at in range(3)])

    app = web.Application()
    app.router.add_get("/", prices)
    async with TestServer(app, host="127.0.0.1") as server, Tap(broker) as tap:
        feed = {"url": str(server.make_url("/")), "shape": {"time": "t", "value": "v"}, "unit": "/kWh"}
        site_file = write_home(tmp_path, {"grid": grid(feed | {"usual": "0.3 /kWh"})})
        for boots_at_saved_time in (False, True):
            with closing(Database(tmp_path / "state", "test")) as database, tap.metering(HOME):
                clock = WallClock(wall_s=lambda: time.time() + ahead_s[0])
                daemon = Daemon(load_site(site_file), broker.address, database=database, clock=clock)
                async with running(daemon.run()):
                    await until(lambda daemon=daemon: price(daemon) == near(0.1))
                    await asyncio.sleep(0.1)
                    assert len(asked) == 1
                    if boots_at_saved_time:
                        ahead_s[0] = 20 * 3600
                        await until(lambda daemon=daemon: price(daemon) == near(0.2))
    assert len(asked) == 2


async def test_a_feed_stays_with_a_device_that_is_renamed_by_a_reload_or_a_restart(tmp_path, broker):
    tariff = grid({"topic": "prices", "shape": {"time": "t", "value": "v"}, "unit": "/kWh", "usual": "0.3 /kWh"})

    def site_with(name):
        return load_site(write_home(tmp_path, {"grid": None} | {name: tariff}))

    async with Tap(broker) as tap:
        with closing(Database(tmp_path / "state", "test")) as database, tap.metering(HOME):
            daemon = Daemon(site_with("grid"), broker.address, database=database)
            async with running(daemon.run()):
                await tap.command(-1.5)
                tap.send("/prices", [{"t": stamp(time.time() // 3600 * 3600 + 3600 * at), "v": 0.7} for at in range(3)])
                await until(lambda: price(daemon) == near(0.7))
                daemon.reload(lambda: site_with("mains"))
                await until(lambda: price(daemon, "mains") == near(0.7))
            daemon = Daemon(site_with("meter"), broker.address, database=database)
            async with running(daemon.run()):
                await until(lambda: price(daemon, "meter") == near(0.7))
