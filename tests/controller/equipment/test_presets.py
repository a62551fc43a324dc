"""The senders' own messages, through their presets."""

import json
from datetime import datetime

import pytest

from controller.cycle.snapshot import Command
from controller.equipment.inputs import Inputs, Status
from controller.protocols.mqtt.codec.decoder import Decoder
from controller.protocols.mqtt.codec.encoder import Encoder
from controller.protocols.mqtt.codec.keepalives import Keepalives
from controller.site.behaviours import Behaviour
from controller.site.connections.presets import load_preset, preset_names
from tests.sites import battery, grid, room, shared, site, window

NOW_MS = datetime.fromisoformat("2026-06-09T10:04:15Z").timestamp() * 1000
JOB = {
    "type": "deferrable_load",
    "energy": "2 kWh",
    "max_power": "2 kW",
    "window": window("00:00", "06:00"),
    "on_off": True,
}
DEVICES = {
    "grid": grid(),
    "storage": battery(),
    "renewable": {"type": "renewable", "max_power": "10 kW"},
    "load": {"type": "load"},
    "deferrable_load": JOB,
}
VICTRON = {"system": "victron", "id": "c0619ab12f3e"}
EVCC = {"system": "evcc"}
BOILER = {"system": "tasmota", "id": "boiler"}
SHELLY = {"system": "shelly", "id": "shellypro3em-a0dd6c9e41f8"}
PLUG = {"system": "zigbee2mqtt", "id": "heater_plug"}
DTU = {"system": "opendtu", "id": "116491827364"}
HA = {"system": "home_assistant", "base": "ha", "id": "grid_power", "unit": "kW", "level": "battery_soc"}
# By a part of the topic: the preset that takes it, and any message that must come with it.
SENDERS = {
    "Ac/Grid/L2": (VICTRON, None),
    "/system/0/": (VICTRON, None),
    "tele/boiler": (BOILER, None),
    "tele/meter": ({"system": "tasmota", "id": "meter", "positive": "import"}, None),
    "status/em:0": (SHELLY, None),
    "status/em1:0": ({"system": "shelly", "id": "shellyproem50-08f9e0e7c2d4", "model": "em1"}, None),
    "events/rpc": (SHELLY | {"model": "em_events"}, None),
    "heater_plug": (PLUG, None),
    "main_clamp": ({"system": "zigbee2mqtt", "id": "main_clamp"}, None),
    "solar/ac": ({"system": "opendtu", "model": "total"}, None),
    "solar/1": (DTU, None),
    "evcc/": (EVCC, None),
    "ha/sensor/grid": (HA | {"positive": "import"}, None),
    "ha/sensor/battery": (HA | {"positive": "charge"}, None),
    "reading/electricity_currently_delivered": ("dsmr_reader", "dsmr/reading/electricity_currently_returned"),
    "reading/electricity_currently_returned": ("dsmr_reader", "dsmr/reading/electricity_currently_delivered"),
    "dsmr/json": ({"system": "dsmr_reader", "model": "json"}, None),
}
# Each quantity's type of device and reading, and the factor from gridhelm's value to the expected one.
QUANTITIES = {
    "grid_power": ("grid", "power_kw", -1000),
    "grid_import_power": ("grid", "power_kw", -1000),
    "grid_export_power": ("grid", "power_kw", 1000),
    "battery_power": ("storage", "power_kw", 1000),
    "battery_soc": ("storage", "level_pct", 1),
    "pv_power": ("renewable", "power_kw", -1000),
    "load_power": ("load", "power_kw", 1000),
}


def messages(*quantities):
    listed = json.loads(shared("equipment/payloads.json").read_text())
    return [entry for entry in listed if entry["source"] != "solar_assistant" and entry["quantity"] in quantities]


def wired(type_name, preset, **keys):
    device = DEVICES[type_name] | {"preset": preset, **keys}
    return site(1, it=device, **({} if type_name == "grid" else {"grid": grid()}))


def test_every_reading_decodes_to_its_expected_value():
    entries = messages(*QUANTITIES)
    assert len(entries) == 29
    for entry in entries:
        type_name, reading, factor = QUANTITIES[entry["quantity"]]
        topic = entry["topic"]
        if "pvinverter" in topic:
            # The preset takes the system's sums, so one inverter's own topic is named by hand.
            made = wired(type_name, VICTRON, readings={"power": {"topic": topic, "path": "value", "unit": "W"}})
            partner = None
        else:
            preset, partner = next(sender for part, sender in SENDERS.items() if part in topic)
            made = wired(type_name, preset)
        decoder = Decoder(made)
        assert any(term.topic == topic for term in made.connections["it"].inputs[reading].terms), entry
        decoder.take(partner or "other", b"0", False, NOW_MS)
        decoder.take(topic, entry["payload"].encode(), False, NOW_MS)
        value = decoder.fresh(NOW_MS).get("it", {}).get(reading)
        assert (None if value is None else value * factor) == pytest.approx(entry["expected"]), entry


def test_every_availability_message_ends_the_reading():
    cases = {
        "tasmota": ("load", BOILER, "tele/boiler/SENSOR", b'{"ENERGY":{"Power":5}}', {}),
        "zigbee2mqtt": ("load", PLUG, "zigbee2mqtt/heater_plug", b'{"power":5}', {}),
        # An inverter that is away is asleep, which must not blind the site every night.
        "opendtu": ("renewable", DTU, "solar/116491827364/0/power", b"5", {"power_kw": 0}),
    }
    for entry in messages("availability"):
        type_name, preset, topic, payload, after = cases.pop(entry["source"])
        decoder = Decoder(wired(type_name, preset))
        decoder.take(topic, payload, False, 0)
        assert abs(decoder.fresh(0)["it"]["power_kw"]) == 0.005
        decoder.take(entry["topic"], entry["payload"].encode(), False, 0)
        assert decoder.fresh(0).get("it", {}) == after
    assert not cases


def test_every_command_encodes_to_its_expected_message():
    def sent(type_name, preset, power_kw, *steering, **keys):
        encoder = Encoder(wired(type_name, preset, command={"allow_no_timeout": True, **keys}))
        return encoder.encode({"it": Command(power_kw, "", *steering)}, 0)

    keepalives = Keepalives(system := wired("storage", VICTRON))
    fresh = Inputs(system, 30_000, {("it", reading): Status(0, 0, "", "") for reading in ("power_kw", "level_pct")})
    made = [
        *keepalives.on_connect(0),
        *keepalives.due(30_000, fresh),
        # The house takes 0.4 kW, so charging at 2 kW means importing 2.4 kW.
        *sent("storage", VICTRON, 2.0, Behaviour.GRID_TARGET, -2.4),
        *sent("storage", VICTRON, None),
        *sent("deferrable_load", BOILER, 2.0, release="on"),
        *sent("deferrable_load", {"system": "shelly", "id": "shellyplus1-441793d6b7a0"}, 2.0, release="on"),
        *sent("deferrable_load", PLUG, 0.0, release="on"),
        *sent("renewable", DTU, -0.45),
        *sent("storage", EVCC, 0.0, Behaviour.HOLD),
    ]
    kinds = ("keepalive", "grid_setpoint", "release", "switch", "pv_limit", "battery_mode")
    # The setting that is saved to flash is listed as one never to use.
    expected = [e for e in messages(*(f"command:{kind}" for kind in kinds)) if "AcPowerSetPoint" not in e["topic"]]
    assert [(m.topic, m.payload) for m in made] == [(entry["topic"], entry["payload"]) for entry in expected]


def test_the_messages_that_no_preset_uses_can_be_named_by_hand():
    (setting,) = (entry for entry in messages("command:grid_setpoint") if "AcPowerSetPoint" in entry["topic"])
    command = {"topic": setting["topic"], "as": "grid_target", "unit": "W", "positive": "import", "timeout": "1 min"}
    encoder = Encoder(wired("storage", VICTRON, command=command | {"payload": '{"value":{value}}'}))
    assert encoder.encode({"it": Command(0.035, "", Behaviour.GRID_TARGET, -0.035)}, 0)[0].payload == setting["payload"]

    (limit,) = messages("pv_limit")
    decoder = Decoder(wired("renewable", DTU, readings={"available": {"topic": limit["topic"], "unit": "W"}}))
    decoder.take(limit["topic"], limit["payload"].encode(), False, 0)
    assert decoder.fresh(0)["it"]["available_kw"] * 1000 == limit["expected"]


def test_home_assistant_s_own_unit_is_held_against_the_site_file_s():
    (said,) = messages("unit")
    for unit, readings in (("kW", {"it": {"power_kw": -1.284}}), ("W", {})):
        decoder = Decoder(wired("grid", HA | {"positive": "import", "unit": unit}))
        decoder.take(said["topic"], said["payload"].encode(), True, 0)
        rejections = decoder.take("ha/sensor/grid_power/state", b"1.284", False, 0)
        assert decoder.fresh(0) == readings
        assert [f"`unit: {said['expected']}`" in rejection.hint for rejection in rejections] == [True] * (not readings)


def test_every_model_of_every_preset_loads_for_each_type_that_it_names():
    others = {
        "thermal_load": room(on_off=True),
        "curtailable_load": {"type": "curtailable_load", "shed_cost": "1 /kWh", "on_off": True},
        "appliance": {"type": "appliance", "phases": [{"power": "1 kW", "duration": "1 h"}], "window": JOB["window"]},
        "ev": {"type": "ev", "capacity": "9 kWh", "target": "80 %", "max_charge": "3 kW", "window": JOB["window"]},
        "generator": {"type": "generator", "max_power": "1 kW"},
        "dump_load": {"type": "dump_load"},
    }
    systems = [system for system in preset_names() if load_preset(system).link == "mqtt"]
    assert len(systems) == 8
    for system in systems:
        preset = load_preset(system)
        for model, sections in preset.models.items():
            for type_name in {name for names in sections for name in names.split(", ")} - {"all"}:
                given = {"unit": "W", "positive": "import" if type_name == "grid" else "charge"}
                keys = {key: given.get(key, "x") for key in preset.parameters} | {"system": system, "model": model}
                made = site(1, it=(DEVICES | others)[type_name] | {"preset": keys}, supply=grid())
                assert "<" not in repr(made.connections["it"].inputs["power_kw"].terms[0].topic)
