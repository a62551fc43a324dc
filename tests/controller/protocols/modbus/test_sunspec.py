"""Against others' code: images that pysunspec2 builds, served by pyModbusTCP."""

import contextlib
import struct

import pytest
from pyModbusTCP.server import ModbusServer
from sunspec2.device import Model

from controller.protocols.modbus.keys.sunspec import POINTS
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from tests.controller.protocols.modbus.bench import RELEASE, Bench, order
from tests.sites import battery, grid, near, site

STORAGE = {
    **{"WChaMax": 512, "WChaMax_SF": 1, "ChaState": 6250, "ChaState_SF": -2, "StorCtl_Mod": 0},
    **{"InWRte": 10000, "OutWRte": 10000, "InOutWRte_SF": -2, "InOutWRte_RvrtTms": 0, "ChaGriSet": 0},
}
MPPT = {"N": 4, "DCW_SF": -1, "module": [{"DCW": 21000}, {}, {"DCW": 8000}, {"DCW": 0}]}
INTEGER = {103: {"St": 4}, 160: MPPT, 124: STORAGE, 203: {"W": -1234, "W_SF": -1}}
FLOAT = {113: {"St": 4}, 160: MPPT, 124: STORAGE, 213: {"W": -123.4}}


def lay_out(server, models, base=40000):
    """Returns where each model is."""
    image, places = b"SunS", {}
    # A maker's own model, whose registers look like the start of the storage model.
    image += Model(1, data={"Mn": "Maker", "L": 66}).get_mb() + struct.pack(">5H", 64999, 3, 124, 24, 7)
    for model_id, points in models.items():
        model = Model(model_id, data=points)
        words = model.get_mb()[4:]
        places[model_id] = base + len(image) // 2
        image += struct.pack(">HH", model_id, len(words) // 2) + words
    image += b"\xff\xff\0\0"
    server.data_bank.set_holding_registers(base, struct.unpack(f">{len(image) // 2}H", image))
    return places


def storage_at(server, address):
    data = struct.pack(">26H", *server.data_bank.get_holding_registers(address, 26))
    points = Model(124, data=data).points
    return [points[name].cvalue for name in ("StorCtl_Mod", "InWRte", "OutWRte", "InOutWRte_RvrtTms", "ChaGriSet")]


@pytest.fixture(scope="module")
def started():
    server = ModbusServer(LOOPBACK, free_port(), no_block=True)
    server.start()
    yield server
    with contextlib.suppress(OSError):
        server.stop()


@pytest.fixture
def server(started):
    started.data_bank.set_holding_registers(0, [0] * 0x10000)
    return started


def fronius(server):
    preset = {"system": "fronius", "host": LOOPBACK, "port": server.port}
    roof = {"type": "renewable", "preset": preset}
    return site(1, house={"type": "load"}, roof=roof, cell=battery(None, preset=preset), grid=grid(preset=preset))


@pytest.mark.parametrize(("models", "base"), [(INTEGER, 40000), (FLOAT, 40000), (INTEGER, 50000)])
async def test_a_chain_is_walked_past_unknown_models_and_its_battery_commanded(server, models, base):
    storage = lay_out(server, models, base)[124]
    async with Bench(fronius(server)) as bench:
        readings = await bench.step(order("charge", 1.28))
        assert readings["cell"] == {"power_kw": near(0.8), "level_pct": near(62.5), "alarm": 0}
        assert (readings["roof"]["power_kw"], readings["grid"]["power_kw"]) == (near(-2.1), near(0.1234))
        assert storage_at(server, storage) == [3, 25, -25, 120, 1]
        await bench.step(order("discharge", -2.56))
        assert storage_at(server, storage) == [3, -50, 50, 120, 1]
        await bench.step(order("hold"))
        assert storage_at(server, storage) == [2, 100, 0, 120, 1]
        await bench.step(RELEASE)
        assert storage_at(server, storage) == [0, 100, 100, 0, 0]


async def test_a_chain_that_moves_is_walked_again_before_anything_is_read_or_written(server):
    lay_out(server, INTEGER)
    async with Bench(fronius(server)) as bench:
        await bench.step(order("hold"))
        storage = lay_out(server, FLOAT)[124]
        before = server.data_bank.get_holding_registers(40000, 600)
        await bench.step(order("charge", 1.28))
        assert server.data_bank.get_holding_registers(40000, 600) == before
        assert (await bench.step(order("charge", 1.28)))["cell"]["level_pct"] == near(62.5)
        assert storage_at(server, storage)[:3] == [3, 25, -25]


async def test_a_missing_model_is_named_and_found_once_it_is_there(server):
    async with Bench(fronius(server)) as bench:
        await bench.step()
        assert "shows no SunSpec models" in bench.faults
        lay_out(server, {103: {"St": 4}})
        await bench.step()
        assert "has no meter.W in its SunSpec models (1, 64999, 103)" in bench.faults
        lay_out(server, INTEGER)
        await bench.step()
        assert not bench.faults


@pytest.mark.parametrize("name", POINTS)
def test_each_point_is_where_the_standard_puts_it(name):
    types = {"int16": "s16", "float32": "f32", "uint16": "u16", "enum16": "u16", "bitfield16": "u16"}
    *group, key = name.split(".")
    for point in POINTS[name]:
        for model_id in point.models:
            model = Model(model_id, data={"N": 6, "module": [{}] * 6} if model_id == 160 else {})
            theirs = (model.module[int(group[1]) - 1] if model_id == 160 else model).points[key]
            factor_offset = model.points[theirs.sf].offset if theirs.sf else None
            assert (point.offset, point.type) == (theirs.offset, types[theirs.pdef["type"]])
            assert point.factor_offset == factor_offset


@pytest.mark.parametrize(
    "meter",
    [
        {203: {"W": 1, "W_SF": 0, "AphA": 2000, "AphB": -450, "AphC": 300, "A_SF": -2}},
        {213: {"W": 1.0, "AphA": 20.0, "AphB": -4.5, "AphC": 3.0}},
    ],
)
async def test_a_meter_gives_the_currents_of_a_fuse_and_a_register_its_limit(server, meter):
    lay_out(server, meter)
    server.data_bank.set_holding_registers(100, [4200])
    limit = {"registers": {"limit": {"address": 100}}, "readings": {"max_import": {"value": "limit", "unit": "W"}}}
    preset = {"system": "fronius", "host": LOOPBACK, "port": server.port}
    async with Bench(site(1, grid=grid(preset=preset, fuse={"current": "25 A"}, modbus=limit))) as bench:
        readings = (await bench.step({}))["grid"]
    assert [readings[f"current_l{phase}_a"] for phase in (1, 2, 3)] == near([20, 4.5, 3])
    assert readings["max_import_kw"] == near(4.2)
