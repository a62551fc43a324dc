"""What each maker's equipment does with correct writes, and how its preset keeps clear of that."""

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
