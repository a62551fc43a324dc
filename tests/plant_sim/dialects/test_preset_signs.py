"""The presets on MQTT and HTTP: each sign that one states is checked against its simulator or its maker's messages."""

import json

import pytest

from controller.cycle.snapshot import Command
from controller.protocols.http.link import HttpLink
from controller.protocols.link import LinkContext, Purpose
from controller.protocols.mqtt.codec.decoder import Decoder
from controller.protocols.mqtt.codec.encoder import Encoder
from controller.realtime.clocks import Beat, WallClock
from controller.site.behaviours import Behaviour
from controller.site.connections.presets import load_preset, preset_names, with_preset
from plant_sim.dialects import systems_for
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from plant_sim.dialects.web import web_installations
from plant_sim.plant.plant import Plant
from tests.controller.equipment.test_presets import HA, NOW_MS, QUANTITIES, SENDERS, messages
from tests.plant_sim.dialects.mutants import flipped_keys
from tests.sites import battery, grid, load, near, site, sun

DEVICES = {"load": load(2), "renewable": sun(0.5, curtailable=False), "storage": battery(), "grid": grid()}
# The battery is made to charge at 1 kW.
POWERS_KW = {"load": 2, "renewable": -0.5, "storage": 1, "grid": -2.5}


def home(type_name, keys):
    return site(1, **DEVICES | {type_name: DEVICES[type_name] | keys})


def running_plant(keys):
    plant = Plant(site(1, **{name: device | keys.get(name, {}) for name, device in DEVICES.items()}))
    plant.shorten_step(10_000)
    plant.command("storage", 1.0, plant.end_ms)
    plant.advance()
    return plant


def decoded_kw(type_name, keys, said):
    decoder = Decoder(home(type_name, keys))
    for topic, payload in said:
        decoder.take(topic, payload.encode(), False, NOW_MS)
    return decoder.fresh(NOW_MS).get(type_name, {}).get("power_kw")


async def fits_its_mqtt_simulator(preset, type_name, keys):
    (system,) = systems_for(running_plant({name: {"preset": preset} for name in DEVICES}))
    if system.rousing:
        system.take(system.rousing.topic, b"")
    said = [(one.topic, one.payload) for one in system.publications()]
    if decoded_kw(type_name, keys, said) != near(POWERS_KW[type_name]):
        return False
    if keys.get("command", {}).get("as") != "grid_target":
        return True
    encoder = Encoder(home(type_name, keys | {"command": keys["command"] | {"allow_no_timeout": True}}))
    (message,) = encoder.encode({type_name: Command(3.0, "", Behaviour.GRID_TARGET, -4.5)}, 0)
    system.take(message.topic, message.payload.encode())
    system.steer()
    system.plant.advance()
    return system.plant.equipment["storage"].power_kw == near(3)


async def fits_its_http_simulator(preset, type_name, keys):
    (meter,) = web_installations(running_plant({type_name: {"preset": preset}}))
    link = HttpLink(home(type_name, keys), LinkContext(Purpose.CHECK, clock := WallClock()))
    async with meter.listening():
        await link.poll()
    return link.read(Beat(0, 0, clock.steady_ms()))[type_name, "power_kw"].value == near(POWERS_KW[type_name])


def recordings(system, model, type_name):
    """Those of its maker's messages that give a power, each with its preset and the power that it means."""
    for entry in messages(
        *(name for name, (kind, reading, _) in QUANTITIES.items() if (kind, reading) == (type_name, "power_kw"))
    ):
        preset, partner = next((sender for part, sender in SENDERS.items() if part in entry["topic"]), ({}, None))
        preset = {"system": preset} if isinstance(preset, str) else preset
        if preset.get("system") == system and entry["expected"] and model_of(preset, type_name) == model:
            said = [(partner or "other", "0"), (entry["topic"], entry["payload"])]
            yield preset, said, entry["expected"] / QUANTITIES[entry["quantity"]][2]


def model_of(preset, type_name):
    known = load_preset(preset["system"])
    return preset.get("model") or next(model for model in known.models if known.keys_for(type_name, model))


def stand_ins(system, model, type_name):
    """No message of these is recorded. They are put together from those of the same maker that are."""
    if (system, type_name) == ("home_assistant", "storage"):
        # The owner names the sensor and says which way it counts.
        yield HA | {"positive": "charge"}, [("ha/sensor/grid_power/state", "1.284")], 1.284
    if (system, model, type_name) == ("shelly", "switch", "load"):
        (meter,) = web_installations(
            running_plant({"load": {"preset": {"system": "shelly", "model": model, "host": LOOPBACK}}})
        )
        meter.measure()
        yield (
            {"system": system, "model": model, "id": "a1"},
            [("a1/status/switch:0", json.dumps(meter.status()["switch:0"]))],
            2,
        )
    if (system, model) == ("dsmr_reader", "json"):
        (recorded,) = (entry for entry in messages("grid_import_power") if entry["topic"] == "dsmr/json")
        selling = {"electricity_currently_delivered": "0.000", "electricity_currently_returned": "1.736"}
        yield (
            {"system": system, "model": model},
            [("dsmr/json", json.dumps(json.loads(recorded["payload"]) | selling))],
            1.736,
        )


def trials(system, model, type_name):
    """Each is a preset, and a check of the keys that it stands for."""
    preset = {"system": system, "model": model}
    if load_preset(system).link == "http":
        yield preset | {"host": LOOPBACK, "port": free_port()}, fits_its_http_simulator
    elif system in ("victron", "evcc"):
        yield preset | ({"id": "a1"} if system == "victron" else {}), fits_its_mqtt_simulator
    for preset, said, power_kw in (*recordings(system, model, type_name), *stand_ins(system, model, type_name)):

        async def fits(_, type_name, keys, said=said, power_kw=power_kw):
            return decoded_kw(type_name, keys, said) == near(power_kw)

        yield preset | {"model": model}, fits


@pytest.mark.parametrize(
    ("system", "model"),
    [
        (system, model)
        for system in preset_names()
        if load_preset(system).link != "modbus"
        for model in load_preset(system).models
        # The wallboxes' own tests run it against its simulator, and it states no sign.
        if (system, model) != ("evcc", "loadpoint")
    ],
)
async def test_a_preset_fits_its_equipment_and_with_any_one_sign_flipped_does_not(system, model):
    tried, mutants, survivors = 0, 0, []
    for type_name in DEVICES:
        if (written := load_preset(system).keys_for(type_name, model)) is None:
            continue
        own = [(preset, fits, with_preset(preset, {}, type_name)) for preset, fits in trials(system, model, type_name)]
        assert all([await fits(preset, type_name, keys) for preset, fits, keys in own]), type_name
        tried += len(own)
        assert own or not any(f"'{sign}'" in repr(written) for sign in ("positive", "plus", "minus")), type_name
        for mutant in flipped_keys(type_name, own[0][2]) if own else ():
            mutants += 1
            if all([await fits(preset, type_name, mutant(type_name, keys)) for preset, fits, keys in own]):
                survivors.append(str(mutant))
    print(mutants, "mutants")
    assert tried
    assert not survivors, "\n".join(survivors)
