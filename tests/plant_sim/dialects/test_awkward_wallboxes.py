"""The cycle and the daemon against the plant's wallbox, when that behaves as some real ones do."""

import asyncio
import math
from dataclasses import dataclass

import pytest

from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Snapshot
from controller.daemon.service import Daemon
from controller.policies import policy_for
from controller.protocols.link import LinkContext, Purpose
from controller.protocols.ocpp.link import OcppLink
from controller.realtime.clocks import Beat, WallClock
from plant_sim.dialects.embedded_broker import free_port
from plant_sim.dialects.link import PlantLink
from plant_sim.dialects.ocpp import clients_for
from plant_sim.dialects.ocpp.quirks import Quirks
from plant_sim.dialects.ocpp.schedules import Profile
from plant_sim.plant.plant import Plant
from tests.cars import car
from tests.live import running
from tests.processes import LOOPBACK
from tests.sites import START_MS, battery, grid, load, near, recorded, site


def garage(hours=0.75, wallbox=None, control=None, top=None, **devices):
    """The car needs 4 kWh to go from 40 % to 80 %, which takes 35 minutes at the 6.9 kW that the limit leaves."""
    ocpp = {"id": "garage", "phases": 3, **(wallbox or {})}
    ev = car(capacity="10 kWh", initial="40 %", target="80 %", ocpp=ocpp)
    top = {"ocpp": {"listen": f"{LOOPBACK}:{free_port()}"}, **(top or {})}
    devices = {"house": load(1), "car": ev, "grid": grid(max_import="7.9 kW")} | devices
    return site(hours, top=top, control={"period": "15 min", "policy": "rule", **(control or {})}, **devices)


def minute_of(plant):
    return (plant.time_ms - START_MS) / 60_000


def cutting_power(client, plant):
    if minute_of(plant) == 15:
        client.wallbox.cut_power()
    elif minute_of(plant) == 19:
        client.wallbox.has_power = True


class PlantTime(WallClock):
    def __init__(self, plant):
        super().__init__()
        self._plant = plant

    def time_ms(self):
        return self._plant.time_ms

    steady_ms = time_ms


@dataclass
class PlantStep:
    minute: float
    taken_kw: float
    level_pct: float
    readings: dict
    faults: str


async def closed_loop(made, quirks, on_step=lambda client, plant: None):
    """As a backtest, but with the car's readings and commands on the OCPP link."""
    plant = Plant(made)
    plant.shorten_step(30_000)
    (client,), link = clients_for(plant), OcppLink(made, LinkContext(Purpose.CONTROL, PlantTime(plant)))
    client.wallbox.quirks, cycle, steps = quirks, Cycle(made, policy_for(made)), []
    async with running(link.run()), client.powered():
        await asyncio.sleep(0.01)
        while not plant.finished:
            on_step(client, plant)
            await client.report()
            await link.drain()
            beat = Beat(plant.time_ms, plant.step_ms, plant.time_ms)
            fresh = {key[1]: status.value for key, status in link.read(beat).items() if not status.trouble}
            cycle.observe(Snapshot(plant.time_ms, plant.step_ms, plant.readings() | {"car": fresh}))
            cycle.expect(link.write(cycle.track(), None, beat))
            await link.drain()
            client.wallbox.steer()
            minute, faults = minute_of(plant), " ".join(fault.message for fault in link.health().faults)
            plant.advance()
            ev = plant.equipment["car"]
            steps.append(PlantStep(minute, ev.power_kw, 10 * ev.level_kwh, fresh, faults))
    return steps


POWER_CUTS = {
    "finishing": Quirks(returns_as="Finishing"),
    "preparing": Quirks(),
    "no stop message": Quirks(returns_as="Finishing", forgets_transaction=True),
    "register restarts": Quirks(restarts_register=True, boots_as_available=True),
}


@pytest.mark.parametrize("name", POWER_CUTS)
async def test_a_stay_goes_on_after_a_power_cut(name):
    steps = await closed_loop(garage(), POWER_CUTS[name], cutting_power)
    assert {step.taken_kw for step in steps if 15 <= step.minute < 19} == {0}
    assert {step.readings.get("plugged", 1) for step in steps} == {1}
    assert (steps[-1].level_pct, steps[-1].taken_kw, steps[-1].faults) == (near(80, 2), 0, "")


async def test_a_stay_that_a_card_began_goes_on_without_the_card():
    steps = await closed_loop(garage(wallbox={"tags": ["04AB12"]}), POWER_CUTS["finishing"], cutting_power)
    assert steps[-1].level_pct == near(80, 2)


def arrive_emptier(client, plant, *_):
    if minute_of(plant) <= 0.5:
        plant.equipment["car"].level_kwh = 3.5


async def test_a_clock_aligned_sample_leaves_the_cars_own_level():
    steps = await closed_loop(garage(), Quirks(reads_level=True, clock_aligned_s=60), arrive_emptier)
    errors = [now.readings["level_pct"] - before.level_pct for before, now in zip(steps[2:], steps[3:], strict=False)]
    assert max(map(abs, errors)) <= 0.5
    assert steps[-1].level_pct == near(80, 1)


@pytest.mark.parametrize(
    "quirks",
    [
        Quirks(needs_stack_level_zero=True),
        Quirks(needs_relative=True),
        Quirks(needs_watts=True),
        Quirks(rejects_valid_to=True),
        Quirks(needs_stack_level_zero=True, needs_relative=True, needs_watts=True, rejects_valid_to=True),
        Quirks(splits_samples=True),
        Quirks(is_sloppy=True),
    ],
    ids=["level 0", "relative", "watts", "no validTo", "all four", "split samples", "sloppy"],
)
async def test_the_limit_holds_is_read_back_and_lapses(quirks):
    def cut_off(client, plant):
        client.is_cut_off = minute_of(plant) >= 8

    steps = {step.minute: step for step in await closed_loop(garage(0.25), quirks, cut_off)}
    assert [steps[minute].taken_kw for minute in (3, 7, 9, 10)] == near([6.9, 6.9, 6.9, 4.14])
    assert (steps[7].readings["power_kw"], steps[7].faults) == (near(6.9), "")


async def test_an_earlier_servers_default_does_not_overrule_ours():
    def after_another_server(client, plant):
        client.is_cut_off = minute_of(plant) >= 5
        if not minute_of(plant):
            schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 16}]}
            left = {"chargingProfileId": 9, "chargingProfilePurpose": "TxDefaultProfile", "stackLevel": 3}
            left |= {"chargingProfileKind": "Absolute", "chargingSchedule": schedule}
            client.wallbox.schedules.put(Profile.parse(left))

    steps = await closed_loop(garage(0.25), Quirks(), after_another_server)
    assert steps[-1].taken_kw == near(4.14)


async def with_daemon(made, broker, quirks, on_step):
    """`on_step` is given the wallbox's client, the plant and the daemon."""
    link, daemon = (
        PlantLink(Plant(made), broker.address, math.inf, listen_s=0),
        Daemon(made, broker.address, plant_clock=True),
    )
    (client,) = link.wallboxes
    client.wallbox.quirks, link.on_step = quirks, lambda plant: on_step(client, plant, daemon)
    link.on_step(link.plant)
    async with running(daemon.run()), asyncio.timeout(300):
        await link.run()
    return link.plant


@pytest.mark.parametrize(
    "quirks",
    [Quirks(returns_as="Finishing", restarts_register=True), Quirks()],
    ids=["finishing", "preparing"],
)
async def test_the_daemon_brings_a_car_to_its_target_through_a_power_cut(broker, quirks):
    plant = await with_daemon(garage(), broker, quirks, lambda client, plant, _: cutting_power(client, plant))
    assert plant.equipment["car"].level_kwh == near(8, 0.2)


async def test_the_daemon_goes_by_the_cars_own_level_between_clock_aligned_samples(broker):
    plant = await with_daemon(garage(), broker, Quirks(reads_level=True, clock_aligned_s=30), arrive_emptier)
    assert plant.equipment["car"].level_kwh == near(8, 0.2)


async def cheap_half_hour(broker, quirks, connection, house=None, on_step=lambda client, plant: None):
    """The battery is to charge at 5 kW now, to sell from 00:30. The car is to wait for the cheapest hours, from 02:00.

    For each half minute after the first five: the import, the battery's power, and the faults.
    """
    prices = {"daily": {"00:00": "0.1 /kWh", "00:30": "0.9 /kWh", "02:00": "0.05 /kWh"}}
    devices = {
        "house": house or load(1),
        "car": car(ocpp={"id": "garage", "phases": 3}),
        "cell": battery("0 %"),
        "grid": grid(prices, {"daily": {"00:00": "0 /kWh", "00:30": "0.8 /kWh", "02:00": "0 /kWh"}}, **connection),
    }
    made, seen = garage(0.25, control={"policy": "ce", "horizon": "4 h"}, **devices), {}

    def note(client, plant, daemon):
        on_step(client, plant)
        powers_kw = -plant.equipment["grid"].power_kw, plant.equipment["cell"].power_kw
        seen[minute_of(plant)] = *powers_kw, daemon.status().faults

    await with_daemon(made, broker, quirks, note)
    return [state for minute, state in seen.items() if minute > 5]


async def test_the_battery_gives_way_to_a_wallbox_that_rejects_every_limit(broker):
    seen = await cheap_half_hour(broker, Quirks(rejects_limits=True), {"max_import": "8 kW"})
    for import_kw, battery_kw, faults in seen:
        # The car takes its fall-back current of 6 A, which is 4.14 kW.
        assert (import_kw, battery_kw) == near((8, 8 - 1 - 4.14), 0.05)
        assert any("car: the wallbox garage refused a limit" in fault.message for fault in faults)


async def test_the_battery_gives_way_to_a_wallbox_that_accepts_limits_and_takes_sixteen_amperes(broker):
    seen = await cheap_half_hour(
        broker, Quirks(ignores_profiles=True), {"max_import": "20 kW", "fuse": {"current": "20 A"}}
    )
    for import_kw, battery_kw, _ in seen:
        assert import_kw <= 13.8 + 0.01
        assert import_kw - battery_kw == near(1 + 11.04)
    for *_, faults in seen[10:]:
        assert ("not_following", "car") in [(fault.kind, fault.device) for fault in faults]


@pytest.mark.parametrize("from_minute", [0, 2], ids=["from the start", "later"])
async def test_control_goes_on_by_the_grid_meter_while_a_wallbox_is_offline(broker, tmp_path, from_minute):
    def cut_off(client, plant):
        client.is_cut_off = minute_of(plant) >= from_minute

    # The house has no meter, so it is derived from the others, of which the car's power is missing.
    house = load(recorded(tmp_path / "house.csv", 50 * [1], first_hour=-48, unit="kW"))
    seen = await cheap_half_hour(broker, Quirks(), {"max_import": "8 kW"}, house, cut_off)
    for import_kw, battery_kw, faults in seen[4:]:
        assert import_kw <= 8 + 0.01
        assert battery_kw == near(8 - 1 - 4.14 if from_minute else 5, 0.3)
        assert any("car: the wallbox garage is not connected" in fault.message for fault in faults)
