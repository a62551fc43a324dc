"""Wallboxes that take only some forms of a limit, or stray from the standard, as the `ocpp` package's charger."""

import asyncio
import json

import pytest
from ocpp.v16 import call

from controller.api import InputError, make_site
from controller.protocols.ocpp import wallbox, wallbox_socket
from tests.controller.protocols.ocpp.bench import garage, serving
from tests.controller.protocols.ocpp.charger import connected, dial, now
from tests.processes import until
from tests.sites import near

STACKS = {"ChargeProfileMaxStackLevel": "3"}


def form_of(profile):
    unit = profile["charging_schedule"]["charging_rate_unit"]
    return profile["stack_level"], profile["charging_profile_kind"], unit, "valid_to" in profile


async def test_an_earlier_servers_profiles_are_cleared_before_ours_are_set(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        await charger.tell("Available")
        await bench.link.drain()
    first, second, third = charger.asked[-3:]
    assert first == ("ClearChargingProfile", {"charging_profile_purpose": "TxDefaultProfile"})
    assert second == ("ClearChargingProfile", {"charging_profile_purpose": "TxProfile"})
    assert third[0] == "SetChargingProfile"


@pytest.mark.parametrize(
    "form",
    [(0, "Absolute", "A", True), (1, "Relative", "A", True), (1, "Absolute", "W", True), (0, "Relative", "W", False)],
)
async def test_the_one_form_that_a_wallbox_takes_is_found_and_then_sent_first(port, form):
    async with serving(garage(port)) as bench, connected(port, dict(STACKS)) as charger:
        charger.takes = lambda profile: profile["charging_profile_id"] == 1 or form_of(profile) == form
        await charger.begin()
        for _ in range(2):
            await bench.command(6.9, after_s=30)
        charger.asked.clear()
        assert (await bench.command(6.9, after_s=30), bench.faults()) == (near(6.9), "")
    (profile,) = charger.profiles("TxProfile")
    assert (form_of(profile), charger.limits()) == (form, [6900 if "W" in form else 10])
    assert 120 <= profile["charging_schedule"]["duration"] <= 180


async def test_one_refusal_does_not_change_the_form_for_good(port):
    async with serving(garage(port)) as bench, connected(port, dict(STACKS)) as charger:
        charger.takes = lambda profile: len(charger.profiles("TxProfile")) != 1
        await charger.begin()
        for _ in range(2):
            await bench.command(6.9, after_s=30)
    assert [profile["stack_level"] for profile in charger.profiles("TxProfile")] == [1, 0, 1]


async def test_a_wallbox_that_refuses_every_form_is_not_asked_again_at_each_step(port):
    async with serving(garage(port)) as bench, connected(port, dict(STACKS)) as charger:
        charger.takes = lambda profile: profile["charging_profile_id"] == 1
        await charger.begin()
        await bench.command(11)
        assert [await bench.command(power_kw, after_s=5) for power_kw in (9, 7, 5)] == [None] * 3
        assert len(set(map(form_of, charger.profiles("TxProfile")))) == len(charger.limits()) == 16
        await bench.command(None)
        assert "car: the wallbox garage refused a limit" in bench.faults()
        await charger.tell("Available")
        await bench.link.drain()
        assert bench.faults() == ""


async def test_the_site_file_can_fix_the_form(port):
    forced = {"stack_level": 0, "kind": "relative", "unit": "W", "valid_to": False}
    async with serving(garage(port, profile=forced)) as bench, connected(port, dict(STACKS)) as charger:
        await charger.begin()
        await bench.command(6.9)
    profiles = charger.profiles("TxDefaultProfile") + charger.profiles("TxProfile")
    assert list(map(form_of, profiles)) == 2 * [(0, "Relative", "W", False)]
    with pytest.raises(InputError, match=r"car\.ocpp\.profile\.unit: 'kW' does not fit\. It should be 'A' or 'W'"):
        make_site(garage(port, profile={"unit": "kW"}))


async def test_values_in_entries_of_their_own_are_one_sample(port):
    values = [{"value": "11040", "measurand": "Power.Active.Import"}, {"value": "57", "measurand": "SoC"}]
    values += [{"value": "16", "measurand": "Current.Import", "phase": phase} for phase in ("L1", "L2", "L3")]
    async with serving(garage(port)) as bench, connected(port) as charger:
        transaction, stamp = await charger.begin(), now()
        await charger.say(
            call.MeterValues(1, [{"timestamp": stamp, "sampled_value": [v]} for v in values], transaction)
        )
        assert bench.fresh() == {"plugged": 1, "power_kw": near(11.04), "level_pct": 57}


async def exchange(socket, action, payload):
    """The server's own calls get answers with a key that the standard does not have."""
    await socket.send(json.dumps([2, action, action, payload]))
    while (message := json.loads(await socket.recv()))[0] == 2:
        await socket.send(json.dumps([3, message[1], {"status": "Accepted", "vendorCode": 7}]))
    assert message[0] == 3, message
    return message[2]


async def test_sloppy_messages_are_understood(port):
    async with serving(garage(port)) as bench, dial(port, version=None) as socket:
        await exchange(socket, "Heartbeat", None)
        for action in ("FirmwareStatusNotification", "DiagnosticsStatusNotification", "SecurityEventNotification"):
            assert await exchange(socket, action, {"status": "Idle"}) == {}
        assert (await exchange(socket, "Authorize", {"idTag": 30 * "A"}))["idTagInfo"]["status"] == "Accepted"
        started = await exchange(socket, "StartTransaction", {"connectorId": "1", "idTag": 1234, "meterStart": 0.5})
        status = {"connectorId": 1, "status": "charging", "errorCode": "", "info": 60 * "x", "vendorKey": 1}
        await exchange(socket, "StatusNotification", status)
        sample = {
            "timestamp": now(),
            "sampledValue": [{"value": 6900, "measurand": "Power.Active.Import", "phase": None}],
        }
        values = {"connectorId": 1, "transactionId": str(started["transactionId"]), "meterValue": [sample]}
        await exchange(socket, "MeterValues", values)
        commanding = asyncio.create_task(bench.command(6.9))
        while not commanding.done():
            await exchange(socket, "Heartbeat", {})
        assert (bench.fresh()["power_kw"], commanding.result(), bench.faults()) == (near(6.9), near(6.9), "")
        await exchange(socket, "StatusNotification", {"connectorId": 1, "status": "Faulted", "errorCode": "<b>E17"})
        await exchange(socket, "Heartbeat", {})
        await until(lambda: "reports a fault (OtherError)" in bench.faults())


async def test_a_wallbox_that_ignores_pings_stays_and_one_that_answers_nothing_goes(port, monkeypatch):
    async def unanswered_ping(self):
        pings.append(self)

    pings = []
    monkeypatch.setattr(wallbox_socket.WallboxSocket, "ping", unanswered_ping)
    monkeypatch.setattr(wallbox, "SILENCE_S", 0.01)
    async with serving(garage(port)) as bench, connected(port) as charger:
        await charger.tell("Available")
        await until(lambda: len(pings) >= 3)
        assert bench.link.health().connected
        monkeypatch.setattr(wallbox_socket, "ANSWER_S", 0.02)
        charger.socket.transport.pause_reading()
        await until(lambda: not bench.link.health().connected)
        charger.socket.transport.resume_reading()
