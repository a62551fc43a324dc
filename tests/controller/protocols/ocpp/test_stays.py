"""When a car's stay goes on, and when it is over, against the `ocpp` package's charger."""

import json

import pytest
from ocpp.v16 import call

from controller.protocols.notes import Notes
from tests.controller.protocols.ocpp.bench import garage, serving
from tests.controller.protocols.ocpp.charger import connected, now
from tests.sites import near


async def charge_to_thirty(bench, charger):
    """From 20 % of 50 kWh."""
    transaction = await charger.begin()
    for register_wh in (700_000, 705_000):
        await charger.meter(transaction, register_wh, 6900)
    await bench.link.drain()
    return transaction


@pytest.mark.parametrize("status", ["Finishing", "Preparing"])
@pytest.mark.parametrize("first_wh", [705_000, 0])
async def test_a_stay_outlives_a_power_cut_that_also_stops_gridhelm(port, tmp_path, status, first_wh):
    async with serving(garage(port), notes=Notes(tmp_path / "notes")) as bench, connected(port) as charger:
        await charge_to_thirty(bench, charger)
    async with serving(garage(port), notes=Notes(tmp_path / "notes")) as bench, connected(port) as charger:
        await charger.boot()
        await charger.tell(status)
        await bench.link.drain()
        assert bench.fresh() == {"plugged": 1, "power_kw": 0, "level_pct": near(30)}
        assert charger.actions().count("RemoteStartTransaction") == 1
        transaction = await charger.begin()
        for register_wh in (first_wh, first_wh + 5000):
            await charger.meter(transaction, register_wh, 6900)
        assert bench.fresh()["level_pct"] == near(40)


async def test_a_drivers_stop_is_respected_and_a_new_transaction_goes_on_counting(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        transaction = await charge_to_thirty(bench, charger)
        await charger.tell("Finishing")
        await charger.say(call.StopTransaction(705_000, now(), transaction, "Local"))
        await bench.link.drain()
        assert ("RemoteStartTransaction" in charger.actions(), bench.fresh()["plugged"]) == (False, 0)
        await charger.begin()
        assert bench.fresh()["level_pct"] == near(30)
        await charger.tell("Available")
        await charger.begin()
        assert bench.fresh()["level_pct"] == near(20)


@pytest.mark.parametrize(("reason", "level_pct"), [("EVDisconnected", 20), ("Local", 20), ("PowerLoss", 30)])
async def test_a_transaction_that_ended_offline_ends_the_stay_unless_the_power_failed(port, reason, level_pct):
    async with serving(garage(port)) as bench:
        async with connected(port) as charger:
            transaction = await charge_to_thirty(bench, charger)
        async with connected(port) as charger:
            await charger.tell("Preparing")
            await charger.say(call.StopTransaction(705_000, now(minutes=-30), transaction, reason))
            assert bench.fresh()["level_pct"] == near(level_pct)


async def test_a_car_that_left_during_a_power_cut_is_gone_a_minute_after_the_boot(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        await charge_to_thirty(bench, charger)
        await charger.boot()
        await charger.tell("Available")
        assert bench.fresh()["plugged"] == 1
        bench.clock.passed_ms += 60_000
        assert bench.fresh()["plugged"] == 0
        await charger.tell("Preparing")
        assert bench.fresh()["level_pct"] == near(20)


@pytest.mark.parametrize(("tags", "plugged"), [([], 1), (["04AB12"], 0)])
async def test_after_a_long_power_cut_it_may_be_another_car(port, tmp_path, tags, plugged):
    async with serving(garage(port), notes=(notes := Notes())) as bench, connected(port) as charger:
        await charge_to_thirty(bench, charger)
    await notes.put("car", notes.get("car") | {"seen_ms": notes.get("car")["seen_ms"] - 4 * 3_600_000})
    async with serving(garage(port, tags=tags), notes=notes) as bench, connected(port) as charger:
        await charger.boot()
        await charger.tell("Finishing")
        assert (bench.fresh()["plugged"], bench.fresh().get("level_pct", 20)) == (plugged, near(20))


async def test_a_wallbox_that_will_not_go_on_is_named_with_the_remedy(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        await charge_to_thirty(bench, charger)
        charger.takes_starts = False
        await charger.boot()
        await charger.tell("Finishing")
        await bench.link.drain()
        assert "garage refused to go on charging after its restart (Rejected). Unplug the car" in bench.faults()


async def test_a_reported_level_holds_through_other_samples_and_then_rises_with_the_energy(port):
    async with serving(garage(port)) as bench, connected(port) as charger:
        transaction, levels_pct = await charger.begin(), []
        values = [{"value": "700000"}, {"value": "57", "measurand": "SoC"}]
        await charger.say(call.MeterValues(1, [{"timestamp": now(seconds=-1), "sampled_value": values}], transaction))
        for register_wh in (700_100, 705_000):
            await charger.meter(transaction, register_wh, 6900)
            levels_pct.append(bench.fresh()["level_pct"])
    assert levels_pct == near([57, 67])


async def test_a_note_in_the_first_format_still_gives_the_level(port, tmp_path):
    note = {"format": 1, "transaction": 77, "arrival_kwh": 700.0}
    (tmp_path / "notes").write_text(json.dumps({"format": 1, "notes": {"car": note}}))
    async with serving(garage(port), notes=Notes(tmp_path / "notes")) as bench, connected(port) as charger:
        await charger.meter(77, 715_000, 4140)
        assert bench.fresh()["level_pct"] == near(50)


async def test_the_note_is_written_only_after_each_twentieth_of_the_capacity(port):
    async with serving(garage(port), notes=(notes := Notes())) as bench, connected(port) as charger:
        transaction, written = await charger.begin(), set()
        for register_wh in range(700_000, 706_000, 250):
            await charger.meter(transaction, register_wh, 6900)
            await bench.link.drain()
            written.add(notes.get("car")["charged_kwh"])
    # The turn of an hour adds one.
    assert {0, 2.5, 5} <= written
    assert len(written) <= 4
