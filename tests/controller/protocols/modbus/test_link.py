import shutil
import subprocess
import sys
import time

import pytest

from controller.daemon.service import Daemon
from controller.daemon.site_links import SiteLinks
from controller.errors import InputError
from controller.protocols.link import LinkContext, Purpose
from controller.realtime.clocks import Beat, WallClock
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from tests.controller.protocols.modbus.bench import RELEASE, Bench, Equipment, order
from tests.live import running, write_home
from tests.processes import until
from tests.sites import battery, grid, near, site

POWER, LEVEL, METER, MODE, SETPOINT, LIMIT, TIMER = 10, 12, 13, 20, 21, 22, 23
REGISTERS = {
    "battery": {"address": POWER, "type": "s32"},
    "level": {"address": LEVEL, "scale": 0.1},
    "mode": {"address": MODE},
    "setpoint": {"address": SETPOINT, "type": "s16"},
    "limit": {"address": LIMIT, "if_changed": True},
    "timer": {"address": TIMER},
}
READINGS = {"power": {"value": "battery", "unit": "W", "positive": "discharge"}, "level": "level"}
COMMAND = {
    "power": {"enter": [{"limit": "restore"}, {"mode": 2}], "set": [{"setpoint": "-power"}]},
    "behaviours": {"hold": {"enter": [{"limit": 0}, {"mode": 0}]}},
    "release": [{"mode": 0}, {"limit": "restore"}],
    "allow_no_timeout": True,
}
TIMED = {
    "timeout": "60 s",
    "take": [{"timer": "timeout"}],
    "power": {"set": [{"setpoint": "-power"}], "refresh": [{"mode": 2}]},
    "behaviours": {"hold": {"after_timeout": True, "set": [{"limit": 0}]}},
    "release": [{"mode": 0}],
}


def equipment(**keys):
    """It gives 700 W at 62.5 %, 1.5 kW come from the grid, and its owner has set the limit to 4321."""
    values = {POWER: 0, POWER + 1: 700, LEVEL: 625, METER: 1500, MODE: 0, SETPOINT: 0, LIMIT: 4321, TIMER: 0}
    return Equipment(values, **keys)


def home(line, command=COMMAND, meter=None, **keys):
    line = {"answer_within": "5 s", **line}
    metering = {
        "registers": {"meter": {"address": METER, "type": "s16"}},
        "readings": {"power": {"value": "meter", "unit": "W", "positive": "import"}},
    }
    cell = line | {"registers": REGISTERS, "readings": READINGS, "command": command} | keys
    return site(
        1,
        control={"policy": "rule"},
        house={"type": "load"},
        cell=battery(None, modbus=cell),
        grid=grid(modbus=line | metering | (meter or {})),
    )


@pytest.mark.parametrize("how", ["tcp", "rtu", "serial"])
async def test_a_battery_is_read_commanded_and_released_by_each_kind_of_line(how):
    unit = equipment()
    async with unit.serving(how) as line, Bench(home(line)) as bench:
        readings = await bench.step(order("charge", 2.0))
        assert readings["cell"] == {"power_kw": near(-0.7), "level_pct": near(62.5)}
        assert readings["house"] == {"power_kw": near(2.2)}
        assert (unit.registers[MODE], unit.registers[SETPOINT]) == (2, 0x10000 - 2000)
    assert unit.registers[MODE] == 0


async def test_devices_at_one_address_share_a_connection_and_one_read():
    unit = equipment()
    async with unit.serving() as line, Bench(home(line)) as bench:
        await bench.step()
    assert unit.connections == 1
    assert {read for read in unit.reads if read[0] < MODE} == {(POWER, 4)}


async def test_a_batch_that_bridges_a_refused_register_is_read_in_its_pieces_from_then_on():
    unit = equipment()
    unit.registers[16] = 250
    far = {"max_gap": 8, "registers": {"meter": {"address": 16}}}
    async with unit.serving() as line, Bench(home(line, meter=far, max_gap=8), purpose=Purpose.CHECK) as bench:
        assert (await bench.step())["grid"] == {"power_kw": near(-0.25)}
        assert not bench.faults


async def test_only_changes_are_written_and_the_owners_setting_comes_back():
    unit = equipment()
    async with unit.serving() as line, Bench(home(line)) as bench:
        await bench.step(RELEASE)
        assert unit.take_writes() == [(MODE, [0])], "without a timer it is released at every start"
        for command, writes in (
            (order("hold", 0.4), [(LIMIT, [0]), (MODE, [0])]),
            (order("hold", 3.0), []),
            (order("discharge", -1.0), [(LIMIT, [4321]), (MODE, [2]), (SETPOINT, [1000])]),
            (order("discharge", -1.02), []),
            (order("discharge", -1.5), [(SETPOINT, [1500])]),
            (order("idle"), [(MODE, [2]), (SETPOINT, [0])]),
            (order("hold"), [(LIMIT, [0]), (MODE, [0])]),
            (RELEASE, [(MODE, [0]), (LIMIT, [4321])]),
            (RELEASE, []),
        ):
            await bench.step(command)
            assert unit.take_writes() == writes, command
    assert unit.writes == []


@pytest.mark.parametrize("purpose", [Purpose.CONTROL, Purpose.RELEASE])
async def test_the_owners_setting_comes_back_after_a_crash(tmp_path, purpose):
    unit = equipment()
    async with unit.serving() as line:
        async with Bench(home(line), tmp_path / "state") as bench:
            await bench.step(order("hold"))
            shutil.copytree(tmp_path / "state", tmp_path / "crashed")
            left = dict(unit.registers)
        unit.registers.update(left)
        assert unit.registers[LIMIT] == 0
        async with Bench(home(line), tmp_path / "crashed", purpose) as bench:
            if purpose is Purpose.RELEASE:
                assert (await bench.links.release("test")).devices == ["cell"]
            await until(lambda: unit.registers[LIMIT] == 4321)


async def test_nothing_is_taken_while_the_owners_settings_cannot_be_kept(tmp_path):
    (tmp_path / "file").touch()
    unit = equipment()
    async with unit.serving() as line, Bench(home(line), tmp_path / "file" / "state") as bench:
        await bench.step(order("hold"))
        assert (LIMIT, [0]) not in unit.take_writes()
        assert "a crash would lose the owner's settings" in bench.faults


async def test_a_timer_is_set_refreshed_only_while_the_command_is_repeated_and_set_again_once_it_has_lapsed():
    unit = equipment()
    async with unit.serving() as line, Bench(home(line, TIMED)) as bench:
        for seconds, command, writes in (
            (1, order("discharge", -1.0), [(TIMER, [60]), (SETPOINT, [1000])]),
            (15, order("discharge", -2.0), [(SETPOINT, [2000])]),
            (6, order("discharge", -2.0), [(MODE, [2])]),
            (30, None, []),
            (31, order("discharge", -2.0), [(TIMER, [60]), (SETPOINT, [2000])]),
            (1, order("hold"), [(MODE, [0])]),
            (55, order("hold"), []),
            (10, order("hold"), [(TIMER, [60]), (LIMIT, [0])]),
        ):
            await bench.step(command, seconds)
            assert unit.take_writes() == writes, (seconds, command)


async def test_adjoining_registers_in_one_step_are_one_request_and_a_wait_parts_steps():
    unit = equipment()
    steps = [{"mode": 4, "setpoint": "power"}, {"wait": "200 ms"}, {"timer": 1}]
    async with unit.serving() as line, Bench(home(line, {"timeout": "1 min", "power": {"set": steps}})) as bench:
        began_s = time.monotonic()
        await bench.step(order("charge", 1.0))
        assert time.monotonic() - began_s >= 0.2
        assert unit.writes == [(16, MODE, [4, 1000]), (6, TIMER, [1])]


@pytest.mark.parametrize("purpose", [Purpose.CHECK, Purpose.SHADOW])
async def test_a_check_and_a_shadow_write_nothing_even_after_a_crash(tmp_path, purpose):
    (tmp_path / "link-modbus.json").write_text('{"format": 1, "notes": {"cell": {"owners": {"limit": [7]}}}}')
    unit = equipment()
    async with unit.serving() as line, Bench(home(line), tmp_path, purpose) as bench:
        assert (await bench.step(order("charge", 2.0)))["cell"]["level_pct"] == near(62.5)
    assert unit.writes == []


async def test_a_refused_write_leaves_it_released_with_the_remedy_and_is_tried_ever_less_often():
    unit = equipment()
    unit.read_only = {SETPOINT}
    async with unit.serving() as line, Bench(home(line, COMMAND | {"if_refused": "Unlock it"})) as bench:
        await bench.step(order("charge", 2.0))
        assert (MODE, [2]) in unit.take_writes()
        assert unit.registers[MODE] == 0
        assert "refused the write to setpoint, register 21 (exception 3, illegal value). Unlock it" in bench.faults
        for _ in range(100):
            await bench.step(order("charge", 2.0))
        assert bench.expected == {"cell": None}
        assert unit.take_writes().count((MODE, [2])) == 2
        unit.read_only = set()
        await bench.step(order("charge", 2.0), 60)
        assert (unit.registers[MODE], bench.faults) == (2, "")


async def test_equipment_that_refuses_the_first_write_is_owed_no_release():
    unit = equipment()
    unit.read_only = set(unit.registers)
    async with unit.serving() as line, Bench(home(line, TIMED)) as bench:
        await bench.step(order("charge", 2.0))
        assert "could not be commanded" in bench.faults
        assert (await bench.links.release("test")).problems == []


async def test_a_refused_step_of_a_release_keeps_back_no_other():
    unit = equipment()
    async with unit.serving() as line, Bench(home(line)) as bench:
        await bench.step(order("hold"))
        unit.read_only = {MODE}
        await bench.step(RELEASE)
        assert unit.registers[LIMIT] == 4321
        assert "cell could not be released" in bench.faults


async def test_a_release_that_finds_the_equipment_away_is_made_when_it_is_back():
    unit = equipment()
    async with unit.serving() as line, Bench(home(line | {"answer_within": "300 ms"})) as bench:
        await bench.step(order("hold"))
        unit.units = set()
        await bench.step(RELEASE)
        assert unit.registers[LIMIT] == 0
        unit.units = {1}
        await bench.step()
        assert unit.registers[LIMIT] == 4321


async def test_a_need_may_rest_on_a_register_that_older_firmware_lacks():
    unit, needy = equipment(), TIMED | {"needs": {"that": "absent == 0", "otherwise": "Turn it off"}}
    registers = REGISTERS | {"absent": {"address": 99, "optional": True}}
    async with unit.serving() as line, Bench(home(line, needy, registers=registers)) as bench:
        await bench.step(order("discharge", -1.0))
        assert unit.registers[SETPOINT] == 1000


async def test_a_need_that_is_not_met_keeps_every_write_back():
    unit = equipment()
    needy = TIMED | {"needs": {"that": "limit < 100", "otherwise": "Ask the installer"}}
    async with unit.serving() as line, Bench(home(line, needy)) as bench:
        await bench.step(order("charge", 1.0))
        assert bench.faults == "cell could not be commanded: Ask the installer"
    assert unit.writes == []


@pytest.mark.parametrize(
    ("how", "change", "remedy"),
    [
        ("tcp", {"unit": 9}, "does not answer. Check `unit`"),
        ("rtu", {"framing": "tcp"}, "`framing`"),
        ("serial", {"serial": "/dev/no-such-port"}, "cannot open /dev/no-such-port. Check the path"),
        ("tcp", {"port": None}, "Check `host` and `port`"),
    ],
)
async def test_equipment_that_is_not_where_the_file_says_gets_a_remedy_and_no_write(how, change, remedy):
    unit = equipment()
    async with unit.serving(how) as line:
        line |= {key: value or free_port() for key, value in change.items()} | {"answer_within": "200 ms"}
        async with Bench(home(line)) as bench:
            assert "cell" not in await bench.step(RELEASE)
            assert remedy in bench.faults
            assert remedy in bench.inputs.statuses["cell", "level_pct"].trouble
    assert unit.writes == []


async def test_other_equipment_than_the_file_means_is_not_written_to():
    unit = equipment()
    del unit.registers[LEVEL]
    async with unit.serving() as line, Bench(home(line)) as bench:
        assert (await bench.step(RELEASE))["cell"] == {"power_kw": near(-0.7)}
        assert "refused to give register 12 (exception 2, illegal address). Check `unit`" in bench.faults
    assert unit.writes == []


@pytest.mark.parametrize(
    ("how", "garble"),
    [
        ("serial", lambda frame: frame[:-1] + bytes([frame[-1] ^ 1])),
        ("tcp", lambda frame: b"HTTP/1.1 400 Bad Request\r\n\r\n"),
        ("tcp", lambda frame: frame[:5] + b"\x05" + frame[6:8] + b"\x02\x00\x01"),
        ("tcp", lambda frame: frame[:7] + b"\x63" + frame[8:]),
    ],
)
async def test_a_garbled_answer_gives_no_reading_and_the_next_good_one_does(how, garble, caplog):
    unit = equipment()
    unit.garble = garble
    async with unit.serving(how) as line, Bench(home(line | {"answer_within": "300 ms"})) as bench:
        assert "cell" not in await bench.step()
        assert "sent a garbled answer. Check" in bench.faults
        unit.garble = lambda frame: frame
        assert (await bench.step())["cell"]["level_pct"] == near(62.5)
    assert "Traceback" not in caplog.text


async def test_a_marker_for_no_value_is_not_a_number_unless_the_register_is_optional():
    unit = equipment()
    unit.registers |= {METER: 0x8000, LEVEL: 0xFFFF}
    phases = {
        "registers": {
            "meter": {"address": METER, "type": "s16", "optional": True},
            "absent": {"address": 99, "optional": True},
        },
        "readings": {"power": {"value": "meter + absent", "unit": "W", "positive": "import"}},
    }
    async with unit.serving() as line, Bench(home(line, meter=phases)) as bench:
        readings = await bench.step()
        assert readings["grid"] == {"power_kw": 0.0}
        assert "level_pct" not in readings["cell"]
        assert "has no value in register 12" in bench.faults


async def test_a_reading_that_not_all_equipment_has_is_not_missed():
    limit = {"max_charge": {"value": "absent", "unit": "W", "if_present": True}}
    keys = {"registers": REGISTERS | {"absent": {"address": 99}}, "readings": READINGS | limit}
    async with equipment().serving() as line, Bench(home(line, **keys)) as bench:
        await bench.step()
        assert not bench.faults
        assert not any(status.trouble for status in bench.inputs.of_note().values())


@pytest.mark.parametrize("shares_the_line", [False, True])
async def test_a_dead_device_holds_up_no_other(shares_the_line):
    unit, clock = equipment(), WallClock()
    async with unit.serving() as line, Equipment({}, units=()).serving() as other:
        dead = {"unit": 9, "answer_within": "1500 ms"} | ({} if shares_the_line else other)
        made = home(line | {"every": "20 ms", "answer_within": "1500 ms"}, meter=dead)
        links = SiteLinks(made, LinkContext(Purpose.CHECK, clock))
        async with links.running():
            await until(lambda: links.health()["modbus"].faults)
            # Were each read to wait out the dead one's time, these would take 9 s.
            polls = len(unit.reads)
            await until(lambda: len(unit.reads) >= polls + 6, 7)
            assert "level_pct" in (await links.read(Beat(0, 0, clock.steady_ms()))).fresh["cell"]


@pytest.mark.parametrize(("how", "hangs_up"), [("tcp", False), ("tcp", True), ("serial", False)])
async def test_a_unit_that_falls_silent_at_dusk_does_not_disturb_a_command_on_its_line(how, hangs_up):
    unit = equipment(units=(1, 2))
    unit.hangs_up = hangs_up
    async with unit.serving(how) as line, Bench(home(line | {"answer_within": "150 ms"}, TIMED, {"unit": 2})) as bench:
        await bench.step(order("discharge", -1.0))
        unit.units = {1}
        await bench.step(order("discharge", -1.0))
        await bench.step(order("discharge", -1.0))
        unit.take_writes()
        for power_w in (1500, 2000):
            assert "level_pct" in (await bench.step(order("discharge", -power_w / 1000)))["cell"]
            assert (unit.take_writes(), bench.expected) == ([(SETPOINT, [power_w])], {})
        assert bench.faults.startswith("grid: ")
        assert "cell" not in bench.faults
        unit.units = {1, 2}
        await bench.step()
        assert not bench.faults


async def test_a_connection_that_is_made_anew_between_two_polls_counts_as_lost_contact():
    unit = equipment()
    async with unit.serving() as line, Bench(home(line, TIMED)) as bench:
        await bench.step(order("discharge", -1.0))
        unit.take_writes()
        unit.disconnect()
        await bench.step(order("discharge", -1.0))
        assert (unit.take_writes(), bench.faults) == ([(TIMER, [60]), (SETPOINT, [1000])], "")


async def test_the_daemon_controls_a_modbus_home_without_a_broker():
    unit = equipment()
    async with unit.serving() as line:
        daemon = Daemon(home(line | {"every": "50 ms"}), None)
        async with running(daemon.run()):
            await until(lambda: unit.registers[SETPOINT] > 0 and unit.registers[MODE] == 2)
        assert unit.registers[MODE] == 0


def test_equipment_without_a_timer_is_commanded_only_if_that_is_allowed():
    with pytest.raises(InputError, match="allow_no_timeout: true"):
        Bench(home({"host": LOOPBACK}, COMMAND | {"allow_no_timeout": False}))


def test_devices_on_one_serial_port_must_agree_on_its_speed():
    with pytest.raises(InputError, match="different `baud`"):
        Bench(home({"serial": "/dev/no-such-port"}, meter={"baud": 19200}))


def test_a_site_on_mqtt_loads_no_other_links_library(tmp_path):
    script = """
import sys
import controller.cli.check, controller.cli.release, controller.cli.run
from controller.realtime.address import Address
from controller.daemon.service import Daemon
from controller.loading import load_site
Daemon(load_site(sys.argv[1]), Address("127.0.0.1", 1))
print(*sorted({"aiomqtt", "pymodbus", "serial", "ocpp", "websockets"} & set(sys.modules)))
inside = [name.split(".") for name in sys.modules if name.startswith("controller.protocols.")]
print(*sorted({parts[2] for parts in inside if parts[3:] == ["link"]}))
"""
    done = subprocess.run([sys.executable, "-c", script, write_home(tmp_path)], capture_output=True, text=True)
    assert done.stdout.split("\n") == ["aiomqtt", "mqtt", ""], done.stderr
