"""The server, against the `ocpp` package's charger."""

import asyncio
import contextlib
import json
import logging
import socket
import subprocess
import sys
from datetime import UTC, datetime

import pytest
import yaml
from ocpp.v16 import call
from websockets.exceptions import ConnectionClosed, InvalidStatus

from controller.api import InputError, make_site
from controller.cycle.snapshot import Command
from controller.daemon.service import Daemon
from controller.protocols.link import Purpose
from controller.protocols.notes import Notes
from controller.protocols.ocpp import wallbox_socket
from tests.controller.protocols.ocpp.bench import garage, serving
from tests.controller.protocols.ocpp.charger import PASSWORD, WRITES, connected, dial, now
from tests.live import running, write_home
from tests.processes import LOOPBACK, until
from tests.sites import near


async def test_a_daemon_takes_a_charger_through_a_session_within_the_grids_limit(port, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.WARNING, "websockets")
    daemon = Daemon(make_site(garage(port)), None)

    def car():
        return daemon.status().inputs.fresh.get("car", {})

    async with running(daemon.run()) as control:
        await until(lambda: daemon.status().faults)
        await asyncio.sleep(0.05)
        async with connected(port) as charger:
            assert (await charger.boot()).status == "Accepted"
            await charger.tell("Preparing")
            await until(lambda: "RemoteStartTransaction" in charger.actions())
            assert charger.limits("TxDefaultProfile") == [6]
            assert charger.settings == {
                "MeterValuesSampledData": "Energy.Active.Import.Register,Power.Active.Import",
                "MeterValueSampleInterval": "10",
            }
            transaction = await charger.begin()
            await charger.meter(transaction, 700_000, 0)
            # The house leaves 5.5 kW, which is 7.97 A in each of three phases at 230 V.
            await until(lambda: charger.limits() == [7.9])
            (profile,) = charger.profiles("TxProfile")
            assert profile["transaction_id"] == transaction
            assert 60 < (datetime.fromisoformat(profile["valid_to"]) - datetime.now(UTC)).total_seconds() <= 120
            await charger.meter(transaction, 705_000, 5400)
            await until(lambda: car() == {"plugged": 1, "power_kw": near(5.4), "level_pct": near(30)})
            assert (daemon.status().trouble, daemon.status().faults) == ("", ())

            await charger.say(call.StopTransaction(705_000, now(), transaction, "EVDisconnected"))
            await until(lambda: charger.actions()[-1] == "ClearChargingProfile")
            await charger.tell("Available")
            await until(lambda: car() == {"plugged": 0, "power_kw": 0})
            await charger.begin()
            await until(lambda: len(charger.limits()) == 2)
            control.cancel()
            await asyncio.wait([control])
            assert charger.asked[-1] == ("ClearChargingProfile", {"id": profile["charging_profile_id"]})
    assert PASSWORD not in caplog.text


async def test_a_limit_falls_at_once_rises_slowly_and_is_renewed_only_by_the_cycle(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        await charger.begin()
        steps = [
            (6.9, 0),
            (11.04, 9),
            (11.04, 1),
            (4.14, 1),
            (4.3, 29),
            (4.3, 1),
            (4, 1),
            (6.9, 29),
            (6.9, 1),
            (6.9, 30),
        ]
        expected_kw = [await bench.command(*step) for step in steps]
        assert charger.limits() == [10, 16, 6, 6.2, 0, 0, 10]
        assert expected_kw == near([6.9, 6.9, 11.04, 4.14, 4.14, 4.278, 0, 0, 0, 6.9])
        bench.clock.passed_ms += 100_000
        await charger.tell("Charging")
        await bench.link.drain()
        assert len(charger.limits()) == 7
        assert await bench.command(None) is None
        assert charger.actions()[-1] == "ClearChargingProfile"


async def test_a_wallbox_that_takes_only_watts_and_one_stack_level_gets_those(port):
    settings = {"ChargingScheduleAllowedChargingRateUnit": "Power", "ChargeProfileMaxStackLevel": "0"}
    async with serving(garage(port)) as bench, connected(port, settings) as charger:
        await charger.begin()
        await bench.command(6.9)
    (profile,) = charger.profiles("TxProfile")
    assert (profile["stack_level"], profile["charging_schedule"]["charging_rate_unit"]) == (0, "W")
    assert (charger.limits("TxDefaultProfile"), charger.limits()) == ([4140], [6900])


async def test_a_session_goes_on_after_a_reconnection_and_after_a_restart(port, tmp_path):
    async with serving(garage(port), notes=Notes(tmp_path / "notes")) as bench, connected(port) as first:
        transaction = await first.begin()
        await first.meter(transaction, 700_000, 6900)
        await bench.command(6.9)
        # The first connection is left open, as after a loss of Wi-Fi.
        async with connected(port) as second:
            await second.meter(transaction, 701_000, 1234, minutes=-5)
            assert bench.fresh()["power_kw"] == near(6.9)
            await second.meter(transaction, 705_000, 4140)
            await bench.command(6.9)
            assert [profile["transaction_id"] for profile in second.profiles("TxProfile")] == [transaction]
            assert WRITES & set(second.actions()) == {"SetChargingProfile"}
            assert second.profiles("TxDefaultProfile") == []
            await asyncio.wait_for(first.socket.wait_closed(), 30)
            assert bench.link.health().connected
        await until(lambda: "garage is not connected" in bench.faults())
        assert await bench.command(6.9, after_s=121) is None
        assert bench.fresh() == {}

    async with serving(garage(port), notes=Notes(tmp_path / "notes")) as bench, connected(port) as charger:
        await charger.meter(transaction, 715_000, 4140)
        assert bench.fresh() == {"plugged": 1, "power_kw": near(4.14), "level_pct": near(50)}
        await bench.command(6.9)
        assert charger.profiles("TxProfile")[0]["transaction_id"] == transaction
        # Another car has come meanwhile.
        await charger.meter(transaction + 7, 730_000, 4140)
        assert bench.fresh()["level_pct"] == near(20)


async def test_an_idle_wallbox_stays_fresh_and_a_silent_one_that_charges_does_not(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        await charger.tell("Available")
        await charger.meter(None, 700_000, 0, hours=-1)
        bench.clock.passed_ms += 3_600_000
        assert bench.fresh() == {"plugged": 0, "power_kw": 0}
        await charger.meter(await charger.begin(), 700_000, 6900)
        bench.clock.passed_ms += 121_000
        assert bench.fresh() == {"plugged": 1}


async def test_a_meter_that_gives_zero_for_a_moment_does_not_fill_the_car(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        transaction, levels_pct = await charger.begin(), []
        for register_wh in (0, 700_000, 705_000, 0, 710_000):
            await charger.meter(transaction, register_wh, 6900)
            levels_pct.append(bench.fresh()["level_pct"])
    assert levels_pct == near([20, 20, 30, 30, 40])


async def test_a_wrong_clock_is_set_and_named_if_it_stays_wrong(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        await charger.meter(await charger.begin(), 700_000, 6900, hours=1)
        await bench.command(6.9)
        assert ("TriggerMessage", {"requested_message": "Heartbeat"}) in charger.asked
        assert bench.faults() == ""
        await bench.command(6.9, after_s=121)
        assert "has a clock that is over a minute off" in bench.faults()


async def test_a_refused_limit_is_named_and_the_car_is_released_until_one_is_taken(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        charger.takes_profiles = False
        await charger.begin()
        await bench.command(6.9)
        assert charger.actions()[-1] == "ClearChargingProfile"
        assert "refused its default current (NotSupported)" in bench.faults()
        assert "refused a limit (NotSupported), so the car is released. Turn on its smart charging" in bench.faults()
        assert await bench.command(6.9) is None
        charger.takes_profiles = True
        await bench.command(6.9, after_s=30)
        assert (await bench.command(6.9), bench.faults()) == (near(6.9), "")


async def test_without_a_default_current_an_earlier_one_is_taken_away(port):
    async with serving(garage(port, default_current="none")) as bench, connected(port) as charger:
        await charger.tell("Available")
        await bench.link.drain()
    assert ("ClearChargingProfile", {"id": 1}) in charger.asked
    assert "SetChargingProfile" not in charger.actions()


async def test_with_tags_only_those_cards_charge_and_none_is_logged(port, caplog):
    async with serving(garage(port, tags=["04AB12"])) as bench, connected(port) as charger:
        await charger.tell("Preparing")
        await bench.link.drain()
        assert ("RemoteStartTransaction" in charger.actions(), bench.fresh()["plugged"]) == (False, 0)
        verdicts = [(await charger.say(call.Authorize(tag))).id_tag_info["status"] for tag in ("04ab12", "stranger")]
        assert verdicts == ["Accepted", "Invalid"]
        assert (await charger.say(call.StartTransaction(1, "stranger", 0, now()))).id_tag_info["status"] == "Invalid"
        await charger.socket.send(json.dumps([2, "1", "StartTransaction", {"idTag": "04AB12"}]))
        await charger.tell("Faulted", "GroundFailure")
        await until(lambda: "reports a fault (GroundFailure)" in bench.faults())
    assert "04AB12" not in caplog.text


@pytest.mark.parametrize("purpose", [Purpose.CHECK, Purpose.SHADOW])
async def test_a_check_and_a_shadow_read_and_never_write(port, purpose):
    async with serving(garage(port), purpose) as bench, connected(port) as charger:
        await charger.boot()
        await charger.tell("Preparing")
        await bench.link.drain()
        await charger.meter(await charger.begin(), 700_000, 6900)
        bench.link.propose({"car": Command(5.0, "")}, None, bench.beat)
        await bench.link.drain()
        assert bench.fresh()["power_kw"] == near(6.9)
    assert set(charger.actions()) == {"GetConfiguration", "TriggerMessage"}


@pytest.mark.parametrize(
    ("options", "status", "remedy"),
    [
        ({"password": b"hunter2"}, 401, "wrong password, or none. Give it that of `ocpp.password`"),
        ({"identity": "CP-17"}, 404, "came as 'CP-17'. If it is this one, make that its `id`"),
        ({"version": "ocpp2.0.1"}, 400, "Set it to 1.6J"),
    ],
)
async def test_a_wallbox_that_is_set_up_wrongly_is_turned_away_with_the_remedy(port, options, status, remedy):
    async with serving(garage(port)) as bench:
        with pytest.raises(InvalidStatus, match=str(status)):
            await dial(port, **options)
        assert remedy in bench.faults()
        assert "hunter2" not in bench.faults()
        async with connected(port, password=bytes.fromhex(PASSWORD)) as charger:
            await charger.tell("Available")
            await until(lambda: bench.faults() == "")


async def test_garbage_is_named_and_ends_nothing_but_a_message_past_the_limit_does(port, caplog):
    garbage = ["hello", "[]", "[2]", '[2, "1", [], {}]', 100_000 * "[", b"\xff", '[3, "unasked", {}]']
    async with serving(garage(port)) as bench, connected(port) as charger:
        transaction = await charger.begin()
        await bench.link.drain()
        for frame in garbage:
            await charger.socket.send(frame)
        await until(lambda: "sends messages that are not OCPP" in bench.faults())
        for payload in ([], {"connectorId": 1, "meterValue": 5}, {"connectorId": 1, "meterValue": [None]}):
            await charger.socket.send(json.dumps([2, "1", "MeterValues", payload]))
        await charger.meter(transaction, 700_000, 6900)
        await charger.meter(transaction, 700_000, 6_900_000)
        assert bench.fresh()["power_kw"] == near(6.9)
        await until(lambda: bench.faults() == "")
        with contextlib.suppress(ConnectionClosed):
            await charger.socket.send(300_000 * " ")
        await until(lambda: not bench.link.health().connected)
    assert [record for record in caplog.records if record.name.startswith("controller")] == []


async def test_a_wallbox_that_never_answers_is_named_and_does_not_hold_up_a_stop(port, monkeypatch):
    monkeypatch.setattr(wallbox_socket, "ANSWER_S", 0.02)
    async with serving(garage(port)) as bench, dial(port):
        await until(lambda: bench.link.health().connected)
        await bench.link.drain()
        assert "refused its default current (no answer within" in bench.faults()
        assert "Any limit lapses within 120 s" in (await bench.link.release("")).problems[0]


async def test_a_port_in_use_and_a_missing_password_are_named(port, monkeypatch):
    with socket.create_server((LOOPBACK, port)):
        async with serving(garage(port)) as bench:
            assert f"cannot listen on {LOOPBACK}:{port} (Address already in use)" in bench.faults()
    monkeypatch.delenv("OCPP_PASSWORD")
    async with serving(garage(port)) as bench:
        assert bench.faults() == "ocpp.password: the environment variable OCPP_PASSWORD is not set. Set it"


async def test_check_shows_the_wallboxs_readings(port, tmp_path, spawn):
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(garage(port)))
    checking = spawn("check", tmp_path / "site.yaml", "--wait", "3 s", "--json")

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, port)) == 0

    await until(is_listening)
    async with connected(port) as charger:
        await charger.meter(await charger.begin(), 700_000, 6900)
        report = json.loads((await asyncio.to_thread(checking.communicate))[0])
    values = {entry["reading"]: entry["value"] for entry in report["inputs"] if entry["device"] == "car"}
    assert (values, checking.returncode) == ({"power_kw": near(6.9), "plugged": 1, "level_pct": 20}, 0)
    assert not WRITES & set(charger.actions())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"server": {"listen": "garage.local"}}, "ocpp.listen: expected an IP address of this machine and a port"),
        ({"server": {"listen": "0.0.0.0:8887", "password": None}}, "ocpp.password: without one, anyone"),
        ({"id": "ws://pi:8887/garage"}, "car.ocpp.id: it is only the last part"),
        ({"default_current": "4 A"}, "default_current: it is below min_current"),
        ({"current_step": "0.25 A"}, "OCPP counts in tenths"),
        ({"car": {"max_charge": "3.7 kW"}}, "phases: min_current on 3 is 4.14 kW, more than the car takes"),
    ],
)
def test_a_mistake_in_the_keys_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        make_site(garage(8887, **changes))


def test_a_site_without_a_wallbox_does_not_import_the_library(tmp_path):
    code = (
        "import sys; from controller.cli.run import Address, Daemon, load_site;"
        "Daemon(load_site(sys.argv[1]), Address('127.0.0.1', 1)); print({'ocpp', 'jsonschema'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, write_home(tmp_path)], text=True) == "set()\n"
