"""What each maker's equipment does with correct writes, and how its preset keeps clear of that."""

import pytest

from tests.controller.daemon.links.modbus.bench import RELEASE, order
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
