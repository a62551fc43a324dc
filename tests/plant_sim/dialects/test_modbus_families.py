"""The simulated Modbus families, driven by the register sequences that their makers' clients use."""

import asyncio
import re
import struct

import pytest
from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient

from plant_sim.dialects.embedded_broker import free_port
from plant_sim.dialects.modbus.families import FAMILIES, FoxEssSmart
from plant_sim.dialects.modbus.registers import Refusal, RefusedError
from plant_sim.dialects.modbus.server import Port, Server
from plant_sim.plant.plant import Plant
from tests.processes import tool
from tests.sites import battery, grid, load, near, site, sun


def high(value):
    return list(struct.unpack(">HH", struct.pack(">i", value)))


def low(value):
    return high(value)[::-1]


def real(value):
    return list(struct.unpack(">HH", struct.pack(">f", value)))[::-1]


class Bench:
    """A 2 kW house beside a lossless 6 kW hybrid inverter with a 5 kW battery, in steps of 10 s."""

    def __init__(self, system, sun_kw=0.5, initial="50 %"):
        inverter = {"type": "hybrid_inverter", "max_power": "6 kW", "efficiency": "100 %", "dc": ["roof", "cell"]}
        devices = {"house": load(2), "roof": sun(sun_kw, curtailable=False), "cell": battery(initial), "grid": grid()}
        self.plant = Plant(site(2, **devices, inverter=inverter))
        self.plant.shorten_step(10_000)
        kind = FoxEssSmart if system == "foxess smart" else FAMILIES[system]
        self.family = kind(self.plant, {name: {} for name in ("roof", "cell", "grid")})
        self._one_word = 16 if system == "deye" else 6

    def write(self, *writes):
        for address, words in writes:
            many = isinstance(words, list)
            self.family.write(
                self.family.unit, 16 if many else self._one_word, address, words if many else [words & 0xFFFF]
            )
        return self

    def after(self, seconds, device="cell"):
        for _ in range(seconds // 10):
            self.family.steer()
            self.plant.advance()
        return self.plant.equipment[device].power_kw


def sma_limits(mode, *watts):
    return [(40236, high(mode)), (40793, [word for value in (*watts, 0) for word in high(value)])]


def solax_block(mode, ac_w=0, duration_s=0, timeout_s=0, push_w=0):
    words = [mode, 1, *low(ac_w), 0, 0, duration_s, 0, 0, 0, 0, 0, timeout_s, *low(push_w)]
    return [(0x7C, words[:13] if mode == 1 else words)]


STOREDGE = [(0xE004, 4), (0xE005, 1), (0xE00A, 7), (0xE00B, low(120))]
DEYE_REMOTE = [(1100, 1), (1101, 60), (1104, 1), (1105, 2)]

# The writes, the battery's power that they give, and the seconds after which it falls back, if ever.
COMMANDS = {
    "fronius charges": ([(40358, 90), (40360, 1), (40348, 2), (40355, -6000)], 3, 90),
    "fronius charges only from the sun unless the grid is allowed": ([(40348, 2), (40355, -6000)], 0.5, None),
    "fronius discharges": ([(40348, 1), (40356, -6000)], -3, None),
    "sma charges by its limits": (sma_limits(2289, 3000, 3000, 0, 0), 3, 300),
    "sma holds": (sma_limits(2424, 0, 5000, 0, 0), 0, 300),
    "sma ignores a limit that comes alone": ([(40799, high(0))], -1.5, None),
    "sma sets its AC side": ([(40151, high(802)), (40149, high(3000))], -2.5, 1800),
    "sma ignores a setpoint from before the switch": ([(40149, high(3000)), (40151, high(802))], -1.5, None),
    "huawei charges": ([(47087, 1), (47247, high(3000)), (47083, 2), (47246, 0), (47100, 1)], 3, 120),
    "huawei discharges": ([(47249, high(3000)), (47083, 1), (47246, 0), (47100, 2)], -3, 60),
    "huawei holds": ([(47077, high(0))], 0, None),
    "sungrow discharges": ([(13049, 2), (13050, 0xBB), (13051, 3000)], -3, None),
    "sungrow counts down": ([(13079, 70), (13049, 3), (13050, 0xAA), (13051, 3000)], 3, 70),
    "sungrow holds to ten watts": ([(33047, 1)], -0.01, None),
    "solaredge charges": ([*STOREDGE, (0xE00D, 3), (0xE00E, real(3000))], 3, 120),
    "solaredge discharges": ([*STOREDGE, (0xE00D, 4), (0xE010, real(3000))], -3, 120),
    "solaredge ignores commands until it is under remote control": ([(0xE00D, 4)], -1.5, None),
    "deye takes a share of the inverter's rating": ([*DEYE_REMOTE, (1109, -500)], 3, 60),
    "deye ignores a bare zero": ([*DEYE_REMOTE, (1109, 500), (1109, 0)], -3, 60),
    "deye takes zero after one": ([*DEYE_REMOTE, (1109, 500), (1109, 1), (1109, 0)], 0, 60),
    "deye charges in amperes": ([(128, 50), (127, 100), (130, 1), (146, 0)], 2.56, None),
    "goodwe charges": ([(47511, 11), (47512, 3000)], 3, None),
    "goodwe holds an export": ([(47511, 10), (47512, 1000)], -2.5, None),
    "goodwe holds": ([(47511, 2), (47512, 0)], 0, None),
    "kostal charges": ([(1034, real(-3000))], 3, 60),
    "kostal holds": ([(1040, real(0))], 0, 60),
    "solax adds the sun to its AC power": (solax_block(1, ac_w=3000, duration_s=20), 3.5, 20),
    "solax discharges": (solax_block(4, timeout_s=60, push_w=3000), -3, 60),
    "solax may have no timeout": (solax_block(4, push_w=3000), -3, None),
    "foxess sets its AC side": ([(44001, 60), (44000, 1), (44002, high(3000))], -2.5, 60),
    "foxess never acts with a short timeout": ([(44001, 15), (44000, 1), (44002, high(3000))], -1.5, None),
    "victron_modbus holds an import": ([(2716, high(4000))], 2.5, None),
    "sigenergy charges": ([(40029, 1), (40031, 4), (40032, high(3000))], 3, None),
    "sigenergy holds by its ceiling": ([(40029, 1), (40031, 2), (40034, high(0))], 0, None),
    "sigenergy buys power up to a raised cut-off": ([(40048, 990)], 5, None),
}


@pytest.mark.parametrize("case", COMMANDS)
def test_a_command_holds_until_the_timer_if_there_is_one(case):
    writes, expected_kw, lasts_s = COMMANDS[case]
    bench = Bench(case.split()[0]).write(*writes)
    assert bench.after(10) == near(expected_kw)
    bench.plant.time_ms += 1000 * ((lasts_s or 5000) - 20)
    assert bench.after(10) == near(expected_kw)
    assert bench.after(10) == near(-1.5 if lasts_s else expected_kw)


# The function, the first address and the words, while it exports 1 kW of 3.5 kW of sun and charges at 0.5 kW.
READINGS = {
    "sma": (
        [(40236, high(2424)), *sma_limits(2424, 0, 500, 0, 0)],
        [(4, 30865, [0, 0, 0, 1000]), (3, 31393, [0, 500, 0, 0]), (3, 30967, [0x8000, 0])],
    ),
    "huawei": (
        [(47075, high(500))],
        [(3, 37113, high(1000)), (3, 37765, high(500)), (3, 32080, high(3000)), (3, 37760, [500])],
    ),
    "sungrow": ([(33046, 50)], [(4, 13009, low(1000)), (4, 5213, low(-500)), (4, 5016, low(3500))]),
    "solaredge": (
        [*STOREDGE, (0xE00D, 7), (0xE00E, real(500))],
        [(3, 40206, [10000]), (3, 40210, [0xFFFF]), (3, 0xE174, real(500)), (3, 40100, [30000, 0xFFFF])],
    ),
    "fronius": (
        [(40348, 1), (40356, 1000)],
        [(3, 40083, [30000, 0xFFFF]), (3, 40314, [5000]), (3, 40343, [124, 24, 5000])],
    ),
    "deye": ([*DEYE_REMOTE, (1109, -83)], [(3, 625, [-1002 & 0xFFFF]), (3, 690, [0xFFFF]), (3, 590, [-498 & 0xFFFF])]),
    "goodwe": ([(47511, 11), (47512, 500)], [(3, 36025, high(1000)), (3, 35182, high(-500))]),
    "kostal": ([(1038, real(500))], [(3, 252, real(-1000)), (3, 582, [-500 & 0xFFFF]), (3, 1066, real(3500))]),
    "solax": (solax_block(4, push_w=-500), [(4, 0x46, low(1000)), (4, 0x16, [500])]),
    "foxess smart": ([(46002, 60), (46001, 1), (46003, high(3000))], [(3, 38814, high(10000)), (3, 39237, high(-500))]),
    "victron_modbus": ([(2716, high(-1000))], [(3, 820, [-333 & 0xFFFF] * 3), (4, 842, [500, 50])]),
    "sigenergy": ([(40001, high(3000)), (40029, 1)], [(4, 30005, high(-1000)), (4, 30035, [0, 3500, 0, 500])]),
}


@pytest.mark.parametrize("system", READINGS)
def test_readings_have_the_makers_signs_scales_and_word_order(system):
    writes, reads = READINGS[system]
    bench = Bench(system, sun_kw=3.5).write(*writes)
    bench.after(10)
    family = bench.family
    assert [family.read(family.unit, function, at, len(words)) for function, at, words in reads] == [
        r[2] for r in reads
    ]


def test_an_ac_setpoint_of_zero_stops_the_sun_once_the_battery_is_full():
    bench = Bench("sma", sun_kw=3, initial="100 %").write((40151, high(802)), (40149, high(0)))
    assert bench.after(10, "roof") == near(0)
    assert bench.write((40151, high(803))).after(10, "roof") == near(-3)


def test_any_write_keeps_a_kostal_from_its_own_control():
    bench = Bench("kostal").write((1034, real(0)))
    bench.after(50)
    assert bench.write((1038, real(5000))).after(50) == near(0)


def test_only_writes_to_stored_settings_count_against_the_flash():
    bench = Bench("solax").write((0, 2014), (0x1F, 3), (0x1F, 3), *solax_block(4))
    assert bench.family.flash_writes == 2


@pytest.mark.parametrize(
    ("system", "function", "address", "words", "refusal"),
    [
        ("deye", 6, 109, [0], Refusal.FUNCTION),
        ("foxess", 16, 44000, [1], Refusal.FUNCTION),
        ("huawei", 16, 47075, high(5001), Refusal.VALUE),
        ("huawei", 6, 47076, [0], Refusal.ADDRESS),
        ("sungrow", 6, 33047, [0], Refusal.VALUE),
        ("solax", 6, 0x1F, [3], Refusal.VALUE),
        ("solax", 16, 0x89, low(100), Refusal.ADDRESS),
        ("fronius", 16, 40355, [-6000 & 0xFFFF, 5000], Refusal.VALUE),
    ],
)
def test_a_refused_write_changes_nothing(system, function, address, words, refusal):
    family = Bench(system).write(*[(40348, 3)] if system == "fronius" else []).family
    before = dict(family.values)
    with pytest.raises(RefusedError) as refused:
        family.write(family.unit, function, address, words)
    assert (refused.value.refusal, family.values) == (refusal, before)


async def mbpoll(port, *arguments):
    command = tool("mbpoll"), "-1", "-0", "-p", str(port), *map(str, arguments)
    process = await asyncio.create_subprocess_exec(*command, stdout=-1, stderr=-2)
    said = (await process.communicate())[0].decode()
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", said, re.M)] or said


async def test_mbpoll_reads_and_commands_the_simulator():
    bench, port = Bench("kostal"), free_port()
    async with Server(bench.family, Port("127.0.0.1", port, rtu=False), paced=True).listening():
        assert "Written" in await mbpoll(port, "-a", 71, "-t", "4:float", "-r", 1034, "127.0.0.1", 1250.5)
        assert bench.after(10) == near(-1.2505)
        assert await mbpoll(port, "-a", 71, "-t", "4:float", "-r", 252, "127.0.0.1") == near([249.5])
        assert await mbpoll(port, "-a", 71, "-r", 514, "127.0.0.1") == [50]
        assert "Illegal data address" in await mbpoll(port, "-a", 71, "-r", 9, "127.0.0.1")
        assert "Target device failed" in await mbpoll(port, "-a", 1, "-r", 514, "127.0.0.1")


async def test_a_huawei_is_busy_at_first_and_takes_one_client():
    port = free_port()
    async with (
        Server(Bench("huawei").family, Port("127.0.0.1", port, rtu=False), paced=True).listening(),
        AsyncModbusTcpClient("127.0.0.1", port=port) as client,
    ):
        assert (await client.read_holding_registers(37760)).exception_code == Refusal.BUSY
        assert "failed" in await mbpoll(port, "-r", 37760, "127.0.0.1")
        await asyncio.sleep(1)
        assert (await client.read_holding_registers(37760)).registers == [500]


async def test_a_gateway_passes_rtu_frames():
    bench, port = Bench("deye"), free_port()
    async with (
        Server(bench.family, Port("127.0.0.1", port, rtu=True), paced=True).listening(),
        AsyncModbusTcpClient("127.0.0.1", port=port, framer=FramerType.RTU) as client,
    ):
        assert not (await client.write_registers(109, [0])).isError()
        assert (await client.read_holding_registers(587, count=2)).registers == [5120, 50]
    assert bench.after(10) == near(0)
