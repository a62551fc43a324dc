"""Inverters that go away, restart, are busy or ignore what they are told."""

import pytest

from controller.protocols.modbus.codec.sequencer import order_of
from tests.controller.protocols.modbus.bench import RELEASE, order
from tests.inverters import INVERTER, drawn, live_through, modbus_models, write_connected
from tests.sites import battery, grid, load, near, settings, sun
from tests.wired_inverter import STEP_S, WiredInverter

# Of a power. One ampere of a Deye's is 0.05 kW.
CLOSE_KW = 0.06


@pytest.mark.parametrize("keeps_stored", [True, False])
@pytest.mark.parametrize(("system", "model"), modbus_models())
async def test_an_inverter_that_restarts_under_a_charge_gets_its_timer_and_mode_again(system, model, keeps_stored):
    home = WiredInverter(system, model)
    charge, expected_kw = home.charging(3.0)
    assert await home.run(charge, 20) == near(expected_kw, CLOSE_KW)
    home.family.restart(away_s=40, keeps_stored=keeps_stored)
    await home.run(charge, 40)
    assert await home.run(charge) == near(expected_kw, CLOSE_KW)
    assert not home.faults
    if timeout_ms := home.devices["cell"].keys.command.timeout_ms:
        assert home.run_alone(timeout_ms // 1000 + STEP_S) < 0, "the controller is dead, and it still charges"


@pytest.mark.parametrize(("system", "model"), [pair for pair in modbus_models() if pair != ("deye", "settings")])
async def test_a_restart_between_two_polls_is_mended_by_a_read_back_or_the_next_refresh(system, model):
    home = WiredInverter(system, model)
    charge, expected_kw = home.charging(3.0)
    await home.run(charge, 20)
    home.family.restart()
    assert await home.run(charge, 30) == near(expected_kw, CLOSE_KW)
    if timeout_ms := home.devices["cell"].keys.command.timeout_ms:
        assert home.run_alone(timeout_ms // 1000 + STEP_S) < 0


@pytest.mark.parametrize(
    ("system", "first", "power"), [("fronius", [40358, 40360, 40348], 40355), ("deye", [1101, 1100], 1109)]
)
async def test_a_new_power_never_reaches_a_restarted_inverter_before_its_timer_and_mode(system, first, power):
    home = WiredInverter(system)
    await home.run(order("charge", 2.0))
    (unit_task,) = (unit_task for unit_task, parts in home.unit_tasks.items() if "cell" in parts)
    home.family.restart()
    home.wire.written.clear()
    # No poll comes between the restart and the command.
    unit_task.ask("cell", order_of(order("charge", 3.0)))
    await unit_task.drain()
    assert home.wire.written[: len(first)] == first
    assert power in home.wire.written


@pytest.mark.parametrize(("system", "model"), modbus_models())
async def test_an_inverter_that_ignored_a_release_keeps_its_owners_settings_through_the_next_try(system, model):
    home = WiredInverter(system, model)
    charge, expected_kw = home.charging(3.0)
    await home.run(charge, 20)
    home.family.ignores_writes = True
    await home.run(RELEASE)
    home.run_alone(600)
    await home.run(RELEASE)
    home.family.ignores_writes = False
    assert await home.run(charge) == near(expected_kw, CLOSE_KW)
    await home.run(RELEASE)
    home.run_alone(70)
    assert home.family.is_on_its_own
    assert home.family.stored_values == home.owners_settings


async def test_a_setting_that_the_owner_changes_between_two_commands_is_the_one_put_back():
    home = WiredInverter("huawei", "timed")
    await home.run(order("charge", 3.0))
    await home.run(RELEASE, 20)
    assert home.family.values[47087] == 0
    home.run_alone(600)
    home.family.values[47087] = 1
    await home.run(order("charge", 3.0))
    await home.run(RELEASE)
    assert home.family.values[47087] == 1


@pytest.mark.parametrize(("system", "model"), [("solaredge", "limits"), ("deye", "settings"), ("huawei", "limits")])
async def test_a_line_that_keeps_failing_wears_no_flash(system, model):
    home = WiredInverter(system, model)
    await home.run(order("hold"))
    before = home.family.flash_writes
    for _ in range(10):
        home.family.away_until_ms = home.plant.time_ms + 1
        assert await home.run(order("hold"), 20) == near(0)
    assert home.family.flash_writes == before


async def test_an_inverter_whose_mode_is_always_overwritten_is_taken_again_ever_less_often():
    home = WiredInverter("goodwe")
    for _ in range(29):
        await home.run(order("hold"))
        home.family.values[47511] = 1
    # At first, and then 10, 20, 40 and 120 s later.
    assert home.family.writes[47511] == 5


async def test_a_command_that_meets_a_busy_inverter_is_carried_out_next_time_without_a_release():
    home = WiredInverter("deye", "settings")
    await home.run(order("hold"))
    (unit_task,) = home.unit_tasks
    home.family.busy_until_ms = home.plant.time_ms + 1
    unit_task.ask("cell", order_of(order("idle")))
    await unit_task.drain()
    home.run_alone(STEP_S)
    await home.run(order("idle"))
    assert (home.family.values[108], home.family.writes[109], home.faults) == (0, 1, "")


def cheap_then_dear(hours):
    """It pays to charge at full power for the whole window."""
    devices = {
        "house": load([1, 1, 5]),
        "roof": sun(0, curtailable=False),
        "battery": battery("0 %", capacity="50 kWh"),
    }
    control = {"policy": "ce", "horizon": "6 h", "period": "15 min"}
    return settings(hours, control=control, **devices, inverter=INVERTER, grid=grid([0.1, 0.5]))


@pytest.mark.parametrize(("system", "model", "timer"), [("fronius", "gen24", 40358), ("deye", "remote", 1101)])
async def test_the_daemon_regains_an_inverter_that_was_away_for_40_seconds(tmp_path, system, model, timer):
    seen = {}

    def watch(daemon, families):
        (family,) = families
        seconds = (family.plant.time_ms - family.plant.start_ms) // 1000
        seen[seconds] = family.plant.equipment["battery"].power_kw, family.values[timer]
        if seconds == 120:
            family.restart(away_s=40)

    await live_through(drawn(write_connected(tmp_path, cheap_then_dear(0.25), system, model)), watch, 20_000)
    assert seen[120][0] > 4
    assert seen[160] == (near(-1 / 0.97), 0)
    assert {timer_s for seconds, (power_kw, timer_s) in seen.items() if seconds >= 180} == {120}
    assert min(power_kw for seconds, (power_kw, _) in seen.items() if seconds >= 180) > 4


async def test_busy_answers_spend_none_of_the_daemons_write_budget(tmp_path):
    powers_kw, faults, writes_left = [], set(), []

    def watch(daemon, families):
        (family,) = families
        powers_kw.append(family.plant.equipment["battery"].power_kw)
        if len(powers_kw) % 10 == 0:
            family.busy_until_ms = family.plant.time_ms + 1
        if daemon.cycle.decision:
            faults.update(fault.message for fault in daemon.status().faults)
            writes_left.append(27 - len(daemon.cycle._active_commands.save()["battery"]))

    _, family = await live_through(drawn(write_connected(tmp_path, cheap_then_dear(1), "deye", "settings")), watch)
    assert family.refusals >= 12
    assert min(powers_kw[1:]) > 4
    # The charge, and the release that it will need.
    assert min(writes_left) == 25
    assert faults == set()


async def test_the_daemon_goes_on_charging_after_a_pv_inverter_has_gone_to_sleep(tmp_path):
    home = cheap_then_dear(0.25)
    dusk = {"daily": {"00:00": "0.2 kW", "00:09": "0 kW"}}
    home["devices"]["roof"] = sun(dusk, curtailable=False)
    # The house has no meter, so the panels' power is needed to work it out.
    powers_kw, faults = [], set()

    def watch(daemon, families):
        faults.update(fault.message for fault in daemon.status().faults)
        for family in families:
            family.sleeps_in_the_dark = family.store is None
        powers_kw.append(families[0].plant.equipment["battery"].power_kw)

    await live_through(drawn(write_connected(tmp_path, home, "sma", "boy_storage")), watch)
    assert min(powers_kw[1:]) > 4
    assert faults == set()
