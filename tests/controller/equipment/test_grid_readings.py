"""A grid's limit and currents, from each kind of link."""

import json

import pytest

from controller.protocols.http.link import HttpLink
from controller.protocols.link import LinkContext, Purpose
from controller.protocols.mqtt.codec.decoder import Decoder
from controller.realtime.clocks import Beat, WallClock
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from plant_sim.dialects.web import web_installations
from plant_sim.plant.plant import Plant
from tests.sites import grid, load, near, site

FUSE = {"current": "25 A"}
CURRENTS = ["current_l1_a", "current_l2_a", "current_l3_a"]
AMPERES = {"1": 20, "2": 4.5, "3": 3}
SHELLY = {"a_current": 20, "b_current": 4.5, "c_current": 3}


def decoded(made, messages, retained=False):
    decoder = Decoder(made)
    for topic, payload in messages.items():
        decoder.take(topic, json.dumps(payload).encode(), retained, 0.0)
    return decoder.fresh(0.0).get("grid", {})


@pytest.mark.parametrize(
    ("preset", "messages"),
    [
        ({"system": "dsmr_reader"}, {f"dsmr/reading/phase_power_current_l{n}": a for n, a in AMPERES.items()}),
        ({"system": "evcc"}, {f"evcc/site/grid/currents/{n}": a for n, a in AMPERES.items()}),
        (
            {"system": "victron", "id": "a"},
            {f"N/a/system/0/Ac/Grid/L{n}/Current": {"value": a} for n, a in AMPERES.items()},
        ),
        ({"system": "shelly", "id": "a"}, {"a/status/em:0": SHELLY}),
        ({"system": "shelly", "id": "a", "model": "em_events"}, {"a/events/rpc": {"params": {"em:0": SHELLY}}}),
    ],
)
def test_a_preset_on_mqtt_reads_the_currents_of_a_fuse_and_no_others(preset, messages):
    def currents(**keys):
        readings = decoded(site(1, grid=grid(preset=preset, **keys)), messages)
        return [readings.get(key) for key in CURRENTS]

    assert currents(fuse=FUSE) == [20, 4.5, 3]
    assert currents(fuse=FUSE | {"phases": 1}) == [20, None, None]
    assert currents() == [None] * 3


@pytest.mark.parametrize(("system", "model"), [("shelly", "em"), ("shelly", "gen1_3em"), ("homewizard", "p1")])
async def test_a_polled_meter_gives_the_plants_currents(system, model):
    preset = {"system": system, "model": model, "host": LOOPBACK, "port": free_port()}
    top = {"plant": {"wiring": {"house": ["50 %", "30 %", "20 %"]}}}
    made = site(1, top=top, house=load(4.6), grid=grid(preset=preset, fuse=FUSE))
    (meter,), link = web_installations(Plant(made)), HttpLink(made, LinkContext(Purpose.CHECK, clock := WallClock()))
    async with meter.listening():
        await link.poll()
    statuses = link.read(Beat(0, 0, clock.steady_ms()))
    assert [statuses["grid", key].value for key in CURRENTS] == near([10, 6, 4])


def test_a_retained_limit_and_contact_count_and_a_current_may_state_its_unit():
    readings = {"max_import": {"topic": "limit", "unit": "W"}, "dimmed": {"topic": "relay"}}
    made = site(1, grid=grid(fuse=FUSE, readings=readings | {"current_l1": {"topic": "l1", "unit": "A"}}))
    assert decoded(made, {"limit": 4200, "relay": 1}, retained=True) == near({"max_import_kw": 4.2, "dimmed": 1})
    assert decoded(made, {"limit": -1, "l1": 16}) == {"current_l1_a": 16}
    assert decoded(made, {"l1": 16_000}) == {}


def test_home_assistant_and_http_take_a_limit_and_a_current():
    top = {"home_assistant": {"url": f"http://{LOOPBACK}:8123", "token": "hush"}}
    entities = {"readings": {"max_import": "sensor.limit", "current_l1": "sensor.l1"}}
    polled = {"url": f"http://{LOOPBACK}/box", "readings": {"max_export": {"path": "limit", "unit": "W"}}}
    made = site(1, top=top, grid=grid(fuse=FUSE, home_assistant=entities, http=polled))
    readers = [made.reader("grid", key) for key in ("max_import_kw", "current_l1_a", "max_export_kw")]
    assert readers == ["home_assistant", "home_assistant", "http"]
