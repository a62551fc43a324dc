"""Each Modbus preset against its simulator, and the proof that a wrong address or sign would not get through."""

import contextlib
import statistics
from dataclasses import replace
from functools import partial

import pytest

from controller.protocols.modbus.keys.sunspec import POINTS
from tests.controller.protocols.modbus.bench import RELEASE, order
from tests.inverters import modbus_models
from tests.plant_sim.dialects.mutants import Mutant, flipped_modbus_signs, shifted_addresses, written_registers
from tests.sites import near
from tests.wired_inverter import HOUSE_KW, STEP_S, WiredInverter, modbus_keys

# One ampere of a Deye's is 0.05 kW.
CLOSE_KW = 0.06
RATING_KW = 5.0


def wishes(home):
    """Each command that the preset offers, with the battery's power that it should give, worked out by hand."""
    sun_kw, is_hybrid = home.sun_kw, home.is_hybrid

    def at_import_kw(import_kw):
        output_kw = HOUSE_KW - import_kw
        return sun_kw - (output_kw if not is_hybrid else output_kw / 0.97 if output_kw > 0 else output_kw * 0.97)

    own_kw = at_import_kw(0)
    known = [
        (order("charge", 3.072), 3.072),
        (order("charge", 1.024), 1.024),
        (order("hold"), max(own_kw, 0)),
        (order("discharge", -3.0), -3),
        (order("discharge", -1.0), -1),
        (order("idle"), 0),
        (order("no_charge"), min(own_kw, 0)),
        (order("full_charge", RATING_KW), RATING_KW),
        (order("grid_target", 1.0, -2.5), at_import_kw(2.5)),
        (order("grid_target", -1.0, 1.0), at_import_kw(-1)),
        (order("grid_target", 0.0, 0.0), own_kw),
    ]
    offered = home.devices["cell"].keys.command.offered
    return [(command, power_kw) for command, power_kw in known if command.behaviour in offered], own_kw


async def check_readings(home, command):
    """Against the plant's own meters."""
    truth = home.plant.readings()
    await home.run(command)
    expected = {(name, "power_kw"): truth[name]["power_kw"] for name in home.devices}
    assert {key: home.readings.get(key) for key in expected} == near(expected, 0.03)
    assert home.readings.get(("cell", "level_pct")) == near(60, 0.5)
    for name, device in home.devices.items():
        for reading in device.sources.keys() - {"power_kw", "level_pct"}:
            usual = 0 if reading == "alarm" else RATING_KW if reading.startswith("max_") else truth[name][reading]
            assert home.readings.get((name, reading)) == near(usual, 0.25), reading


async def give(home, command, power_kw):
    settings = home.devices["cell"].keys.command
    if settings.offered[command.behaviour].after_timeout:
        await home.run(RELEASE)
        home.run_alone(settings.timeout_ms // 1000)
    assert await home.run(command) == near(power_kw, CLOSE_KW), command
    assert home.power_kw("roof") == near(-home.sun_kw, CLOSE_KW), f"{command} costs sun"
    await check_readings(home, command)
    assert not home.has_had_a_fault


async def release(home, own_kw):
    settings = home.devices["cell"].keys.command
    await home.run(RELEASE)
    # A Kostal is handed back by silence alone.
    waits = any(writes.after_timeout for writes in settings.offered.values())
    assert home.run_alone(settings.timeout_ms // 1000 + STEP_S if waits else STEP_S) == near(own_kw, CLOSE_KW)
    assert home.family.is_on_its_own
    assert (home.family.stored_values, home.has_had_a_fault) == (home.owners_settings, False)


async def each_command_gives_its_power(home):
    """Each follows the others, in both orders."""
    home.family.strings_in_use = 7
    commands, own_kw = wishes(home)
    home.run_alone(STEP_S)
    for command, power_kw in commands + commands[-2::-1]:
        await give(home, command, power_kw)
    await release(home, own_kw)


async def each_command_lasts_and_ends(home):
    settings = home.devices["cell"].keys.command
    commands, own_kw = wishes(home)
    timeout_s, refresh_s = ((span_ms or 0) // 1000 for span_ms in (settings.timeout_ms, settings.refresh_ms))
    for command, power_kw in commands:
        # Refreshes keep it up for longer than its timer runs.
        await give(home, command, power_kw)
        for _ in range(min(timeout_s // max(refresh_s, 40) + 1, 8) if timeout_s else 0):
            if refresh_s > 30:
                assert home.run_alone(refresh_s - 30) == near(power_kw, CLOSE_KW)
            assert await home.run(command, 40) == near(power_kw, CLOSE_KW)
        if timeout_s:
            assert home.run_alone(timeout_s + STEP_S) == near(own_kw, CLOSE_KW), f"{command} outlives the controller"
            await give(home, command, power_kw)
        await release(home, own_kw)


async def a_battery_that_takes_less_than_asked_does_not_cost_the_sun(new_home):
    home = new_home(sun_kw=4.0)
    home.plant.equipment["cell"].derating = 0.2
    await home.run(order("charge", 3.0), 300)
    powers_kw = [(await home.run(order("charge", 3.0)), -home.power_kw("roof")) for _ in range(40)]
    charge_kw, sun_kw = map(statistics.mean, zip(*powers_kw, strict=True))
    assert charge_kw > 0.8
    assert sun_kw > 0.9 * 4
    home.plant.equipment["cell"].derating = None
    assert await home.run(order("charge", 3.0), 200) == near(3, CLOSE_KW)


async def in_the_dark_a_battery_is_asked_for_all_that_is_wanted(new_home):
    home = new_home(sun_kw=0.0)
    home.plant.equipment["cell"].derating = 0.0
    await home.run(order("charge", 3.0), 90)
    home.plant.equipment["cell"].derating = None
    assert await home.run(order("charge", 3.0)) == near(3, CLOSE_KW)
    assert await home.run(order("discharge", -3.0)) == near(-3, CLOSE_KW)


async def a_high_voltage_deye_fits_too(new_home):
    home = new_home(really={"scale": "10"})
    await give(home, order("charge", 3.072), 3.072)


async def the_owners_grid_current_and_the_sun_make_up_the_limit(new_home):
    home = new_home(sun_kw=1.0)
    home.family.strings_in_use, home.family.values[128] = 4, 40
    await home.run(RELEASE, 20)
    assert home.readings["cell", "max_charge_kw"] == near(40 * 0.0512 + 1, 0.005)


async def a_release_leaves_the_window_open(new_home):
    home = new_home()
    before = dict(home.family.values)
    await home.run(order("charge", 3.0))
    await home.run(RELEASE)
    assert home.family.values == before


async def idle_and_a_release_leave_no_power_at_all_in_the_remote_mode(new_home):
    home = new_home()
    await home.run(order("charge", 3.0))
    assert await home.run(order("idle")) == near(0)
    await home.run(order("charge", 3.0))
    await home.run(RELEASE)
    home.family.write(1, 16, 1100, [1])
    assert home.run_alone(STEP_S) == near(0)


async def older_firmware_has_its_batterys_power_and_direction_read(new_home):
    home = new_home()
    home.family.has_old_firmware = True
    await give(home, order("charge", 2.0), 2)
    await give(home, order("discharge", -2.0), -2)


WHOLE_OUTPUT = [
    in_the_dark_a_battery_is_asked_for_all_that_is_wanted,
    a_battery_that_takes_less_than_asked_does_not_cost_the_sun,
]
# What else must hold of some models.
FURTHER = {
    ("deye", "remote"): [a_high_voltage_deye_fits_too, idle_and_a_release_leave_no_power_at_all_in_the_remote_mode],
    ("deye", "settings"): [a_high_voltage_deye_fits_too, the_owners_grid_current_and_the_sun_make_up_the_limit],
    ("fronius", "gen24"): [a_release_leaves_the_window_open],
    ("foxess", "h3"): WHOLE_OUTPUT,
    ("foxess", "smart"): WHOLE_OUTPUT,
    ("sma", "tripower_setpoint"): WHOLE_OUTPUT,
    ("sungrow", "timed"): [older_firmware_has_its_batterys_power_and_direction_read],
}


async def meet(system, model, **keys):
    """With less sun than the house takes, and with more."""
    new_home = partial(WiredInverter, system, model, **keys)
    # The quickest come first, since a wrong preset is tried only until it fails.
    homes = []
    for sun_kw in (0.5, 4.0):
        homes.append(home := new_home(sun_kw=sun_kw))
        await each_command_gives_its_power(home)
    for check in FURTHER.get((system, model), []):
        await check(new_home)
    for home in homes:
        await each_command_lasts_and_ends(home)


async def passes(system, model, **keys):
    """A mistake may also keep the site file from loading."""
    with contextlib.suppress(AssertionError, ValueError):
        await meet(system, model, **keys)
        return True
    return False


@pytest.mark.parametrize(("system", "model"), modbus_models())
async def test_a_preset_reads_commands_and_releases_its_simulated_inverter(system, model):
    await meet(system, model)


def keys_of(system, model, type_name):
    return modbus_keys({"system": system, "model": model, "host": "127.0.0.1"}, type_name)


@pytest.mark.parametrize("mutants_of", [shifted_addresses, flipped_modbus_signs])
@pytest.mark.parametrize("system", sorted({system for system, _ in modbus_models()}))
async def test_any_one_shifted_address_or_flipped_sign_fails(system, mutants_of):
    """What several models share needs to fail in only one of them."""
    models_of = {}
    for model in (model for other, model in modbus_models() if other == system):
        for type_name in ("grid", "renewable", "storage"):
            for mutant in mutants_of(type_name, keys_of(system, model, type_name)):
                models_of.setdefault(mutant, []).append(model)
    survivors = []
    for mutant, models in models_of.items():
        for model in models:
            if not await passes(system, model, edit=mutant):
                break
        else:
            survivors.append(str(mutant))
    print(len(models_of), "mutants")
    assert models_of or system == "fronius"
    assert not survivors, "\n".join(survivors)


async def test_a_mutant_that_changes_nothing_passes():
    assert await passes("goodwe", "et", edit=Mutant("storage", ("registers", "mode"), (("address", 47511),)))


@pytest.mark.parametrize("shift", [-1, 1])
@pytest.mark.parametrize("register", written_registers(keys_of("fronius", "gen24", "storage")).values(), ids=str)
async def test_a_written_sunspec_point_at_another_offset_fails(monkeypatch, register, shift):
    (point,) = POINTS[register["sunspec"]]
    monkeypatch.setitem(POINTS, register["sunspec"], (replace(point, offset=point.offset + shift),))
    assert not await passes("fronius", "gen24")
