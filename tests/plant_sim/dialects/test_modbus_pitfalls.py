"""What each maker's equipment does with correct writes, and how its preset keeps clear of that."""

import pytest

from controller.equipment.commissioning.attempt import StepVerdict
from controller.equipment.commissioning.exercise import Exercise
from controller.equipment.commissioning.steps import BatteryUnderTest
from tests.controller.protocols.modbus.bench import RELEASE, order
from tests.inverters import modbus_models
from tests.sites import near
from tests.wired_inverter import WiredInverter


async def test_a_sigenergy_holds_without_buying_and_its_cut_off_is_never_written():
    home = WiredInverter("sigenergy")
    assert await home.run(order("hold")) == near(0)
    assert home.run_alone(3600) == near(0), "it has no timer, so this is what a crash leaves"
    assert await home.run(RELEASE) < -1
    assert 40048 not in home.wire.written


async def test_a_sigenergy_that_holds_still_takes_spare_sun_after_a_slow_charge():
    home = WiredInverter("sigenergy", sun_kw=6)
    await home.run(order("charge", 1.0))
    assert await home.run(order("hold")) == near(6 - 2 / 0.97)


async def test_a_sigenergy_gets_back_the_cut_off_that_an_earlier_version_raised_before_a_crash():
    home = WiredInverter("sigenergy")
    home.family.values[40048] = 990
    await home.context.notes.put("cell", {"owners": {"cut_off": [50]}})
    await home.run(RELEASE)
    assert home.family.values[40048] == 50


async def test_a_sigenergy_with_older_firmware_does_as_it_would_alone_when_told_to_hold():
    home = WiredInverter("sigenergy")
    home.family.limits_in_every_mode = False
    assert await home.run(order("hold")) == near(0.5 - 2 / 0.97)


@pytest.mark.parametrize("device_type", [6, 0x601, 0x602])
async def test_a_high_voltage_deye_is_known_by_its_device_type(device_type):
    home = WiredInverter("deye", "settings", really={"scale": "10"})
    home.family.device_type = device_type
    # Four amperes at 512 V.
    assert await home.run(order("charge", 2.0), 20) == near(2.048)
    assert home.readings["cell", "power_kw"] == near(2.05)
    assert home.readings["roof", "power_kw"] == near(-0.5)


@pytest.mark.parametrize(("scale", "device_type", "remedy"), [("1", 0x601, "Remove `scale`"), ("10", 3, "three-phase")])
async def test_a_deye_gets_no_current_unless_its_voltage_is_certain(scale, device_type, remedy):
    home = WiredInverter("deye", "settings", scale=scale, really={"scale": "10"})
    home.family.device_type = device_type
    await home.run(order("charge", 2.0))
    assert home.wire.written == []
    assert remedy in home.faults


async def test_a_deye_keeps_within_its_owners_currents_and_reports_them_as_its_limit():
    home = WiredInverter("deye", "settings", sun_kw=0)
    home.family.values |= {108: 60, 128: 40}
    assert await home.run(order("charge", 5.0)) == near(40 * 0.0512)
    assert (home.family.values[108], home.family.values[128]) == (60, 40)
    await home.run(order("charge", 1.0), 20)
    assert home.readings["cell", "max_charge_kw"] == near(40 * 0.0512), "gridhelm's own current is no limit"


async def test_a_kostal_that_is_set_to_big_endian_gets_no_power():
    home = WiredInverter("kostal")
    home.family.low_first = False
    assert await home.run(order("charge", 1.234567)) == near(0.5 - 2 / 0.97)
    assert home.wire.written == []
    assert "little-endian" in home.faults


async def test_a_sigenergy_whose_limits_were_never_set_is_released_to_its_ratings():
    home = WiredInverter("sigenergy")
    await home.run(order("hold"))
    await home.run(RELEASE)
    assert (home.family.values[40032], home.family.values[40034], home.faults) == (5000, 5000, "")


async def test_a_sigenergy_gets_its_owners_own_limits_back():
    home = WiredInverter("sigenergy")
    home.family.values |= {40032: 4100, 40034: 4200}
    for command in (order("charge", 1.0), order("hold"), RELEASE):
        await home.run(command)
    assert (home.family.values[40032], home.family.values[40034]) == (4100, 4200)


@pytest.mark.parametrize("model", ["tripower", "boy_storage"])
async def test_an_sma_whose_battery_has_run_empty_and_gone_to_sleep_is_still_read_and_charged(model):
    home = WiredInverter("sma", model, sun_kw=0, initial="0.002 %")
    await home.run(RELEASE, 200)
    assert home.family.read(3, 3, 30845, 2) == [0xFFFF, 0xFFFF]
    assert (home.readings["cell", "power_kw"], home.readings["cell", "level_pct"], home.faults) == (0, 0, "")
    assert await home.run(order("charge", 3.0)) == near(3)


async def test_a_sungrow_is_asked_for_no_more_than_its_converters_rating_which_is_reported():
    home = WiredInverter("sungrow")
    home.family.converter_w = 3000
    assert await home.run(order("charge", 5.0)) == near(3)
    assert (home.readings["cell", "max_charge_kw"], home.readings["cell", "max_discharge_kw"]) == (3, 3)


async def test_both_batteries_of_a_solax_gen5_are_read():
    home = WiredInverter("solax", "gen5")
    await home.run(order("charge", 3.0), 20)
    assert (home.readings["cell", "power_kw"], home.readings["cell", "level_pct"]) == near((3, 60))


async def test_a_large_goodwe_gets_its_whole_power_in_one_request_with_its_mode():
    home = WiredInverter("goodwe", rating_kw=25)
    assert await home.run(order("charge", 20.0)) == near(20)
    assert await home.run(order("discharge", -15.0)) == near(-15)
    assert home.wire.written == [47511, 47511]


async def test_a_victron_is_left_alone_while_dynamic_ess_is_switched_on_but_idle():
    home = WiredInverter("victron_modbus")
    home.family.dynamic_ess_mode = 1
    await home.run(order("grid_target", 1.0, -3.0))
    assert home.family.values[2716] == 0
    assert "Dynamic ESS is on" in home.faults


async def test_a_fronius_gets_one_write_every_90_seconds_and_two_for_a_new_power():
    home = WiredInverter("fronius")
    await home.run(order("charge", 3.0))
    home.wire.written.clear()
    assert [await home.run(order("charge", 3.0)) for _ in range(27)] == near([3] * 27)
    assert home.wire.written == [40348] * 3
    for power_kw in (4.0, 1.0):
        home.wire.written.clear()
        assert await home.run(order("charge", power_kw)) == near(power_kw)
        assert sorted(home.wire.written) == [40355, 40356]


@pytest.mark.parametrize(("system", "model"), modbus_models())
async def test_commissioning_passes_in_weak_sun(system, model):
    home = WiredInverter(system, model, sun_kw=1.0)
    exercise = Exercise(BatteryUnderTest(home.site, "cell"), 2.0, step_ms=150_000)
    command = RELEASE
    while not exercise.is_over:
        await home.run(command)
        command = exercise.advance(home.inputs, refused=False)
    assert not exercise.obstacle
    assert {outcome.verdict for outcome in exercise.outcomes} <= {StepVerdict.FOLLOWED, StepVerdict.SKIPPED}
