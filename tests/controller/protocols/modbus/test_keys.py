import pickle
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from controller.cli.init import init
from controller.errors import InputError
from controller.loading import load_site
from controller.protocols.modbus.keys.formula import parse_formula
from controller.schema import site_schema
from controller.site.behaviours import Behaviour
from controller.site.connections.presets import load_preset, preset_names
from tests.sites import battery, grid, settings, site

FAMILIES = [
    "deye",
    "foxess",
    "fronius",
    "goodwe",
    "huawei",
    "kostal",
    "sigenergy",
    "sma",
    "solaredge",
    "solax",
    "sungrow",
    "victron_modbus",
]
MODELS = [(system, model) for system in FAMILIES for model in load_preset(system).models]
HOST = {"host": "inverter.invalid"}


def devices(preset, **cell):
    roof = {"type": "renewable", "preset": preset}
    return {"roof": roof, "cell": battery(preset=preset, **cell), "grid": grid(preset=preset)}


def keys_of(made, name):
    return made.bindings("modbus")[name].settings.keys


def test_these_are_all_the_modbus_presets():
    assert [system for system in preset_names() if load_preset(system).link == "modbus"] == FAMILIES


@pytest.mark.parametrize(("system", "model"), MODELS)
def test_every_model_of_every_preset_reads_a_home_and_commands_its_battery(system, model):
    made = site(1, **devices({"system": system, "model": model, **HOST}))
    assert {made.reader(name, "power_kw") for name in made.devices} == {made.reader("cell", "level_pct")} == {"modbus"}
    assert made.behaviours("cell") & {Behaviour.CHARGE, Behaviour.FULL_CHARGE, Behaviour.GRID_TARGET}
    assert made.devices["cell"].own_control == "self_consumption"
    assert not made.devices["roof"].curtailable
    assert pickle.loads(pickle.dumps(made.connections)) == made.connections


def test_a_preset_takes_its_address_and_the_devices_own_keys_are_laid_over_it():
    preset = {"system": "fronius", **HOST, "port": 1502, "unit": 7}
    written = devices(preset, modbus={"command": {"timeout": "5 min"}, "readings": {"alarm": "none"}})
    made = site(1, **written)
    assert [(keys_of(made, name).port, keys_of(made, name).unit) for name in ("cell", "grid")] == [
        (1502, 7),
        (1502, 200),
    ]
    assert made.bindings("modbus")["cell"].commanding.timeout_ms == 300_000
    assert made.reader("cell", "alarm") == "mqtt"
    jsonschema.validate(settings(1, **written), site_schema())


def test_victron_is_on_modbus_where_it_is_given_an_address():
    assert site(1, **devices({"system": "victron", **HOST})).protocols == ("modbus",)
    assert site(1, **devices({"system": "victron", "id": "c0619ab12f3e"})).protocols == ()
    jsonschema.validate(settings(1, **devices({"system": "victron", **HOST})), site_schema())


@pytest.mark.parametrize(
    ("host", "endpoint"),
    [("a.invalid", "a.invalid:502"), ("[::1]:1502", "[::1]:1502"), ("/dev/ttyUSB0", "/dev/ttyUSB0")],
)
def test_init_writes_a_modbus_home(tmp_path, host, endpoint):
    flags = {"timezone": "UTC", "battery": "10kWh", "buy": "0.3", "preset": "goodwe", "allow_no_timeout": True}
    init(output=tmp_path / "site.yaml", host=host, **flags)
    made = load_site(tmp_path / "site.yaml")
    assert {str(keys_of(made, name).endpoint) for name in ("solar", "battery", "grid")} == {endpoint}
    assert made.bindings("modbus")["battery"].commanding.allow_no_timeout


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ("{host: 'http://a.invalid'}", "modbus.host: it is no name or address"),
        ("{host: 'a.invalid:502'}", "give `port` apart"),
        ("{host: none}", "modbus.host: this key is missing"),
        ("{serial: /dev/ttyS0}", "there is a `host` too"),
        ("{registers: {level: {address: 0xZZ}}}", "level.address: '0xzz' is not a number"),
        ("{registers: {level: {address: 65535, type: u32}}}", "past the last address"),
        ("{registers: {x: {sunspec: meter.w}}}", "Did you mean 'meter.W'?"),
        ("{registers: {power: {address: 1}}}", "registers.power: a formula could not name it"),
        ("{readings: {level: levl}}", "readings.level.value: nothing is called 'levl' here. Did you mean 'level'?"),
        ("{readings: {level: level.real}}", "is not a formula"),
        ("{readings: {power: {unit: kWh}}}", "readings.power.unit"),
        ("{command: {release: [mode: power]}}", "command.release.0.mode: nothing is called 'power'"),
        ("{command: {release: [{mode: 1, level: 2}]}}", "registers that adjoin"),
        ("{command: {release: []}}", "nothing hands this equipment back"),
        ("{command: {take: [mode: restore]}}", "does not put back the owner's mode"),
        ("{command: {take: [wait: 1 h]}}", "at most 10 s"),
        ("{command: {behaviours: {hover: {set: [mode: 1]}}}}", "'hover' does not fit"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_remedy(own, message):
    with pytest.raises(InputError) as refusal:
        site(1, **devices({"system": "goodwe", **HOST}, modbus=yaml.load(own, yaml.BaseLoader)))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("(a - b) * 10", -10), ("0xAA if a > b else 0xBB", 187), ("max(-1, min(1, -a))", -1), ("b & 2 | 4", 6)],
)
def test_a_formula_is_arithmetic(text, expected):
    assert parse_formula(text)({"a": 2.0, "b": 3.0}) == expected


@pytest.mark.parametrize("text", ["", "a ** 2", "open(a)", "'a'", "min(a)", "1 < a < 2", "(" * 250, "1+" * 200 + "1"])
def test_anything_else_is_no_formula(text):
    with pytest.raises(ValueError, match="Use names, numbers"):
        parse_formula(text)


def test_a_formula_that_gives_no_number_says_with_which_values():
    with pytest.raises(ValueError, match="gives no number with rating = 0"):
        parse_formula("1 / rating")({"rating": 0.0})


def test_the_manuals_examples_load_and_its_table_has_every_preset():
    docs = Path(__file__).parents[4] / "docs"
    blocks = re.findall(r"```yaml\n(.*?)```", (docs / "modbus.md").read_text(), re.S)
    with_preset, by_hand = yaml.safe_load(blocks[0])["devices"], yaml.safe_load(blocks[2])
    assert site(1, **with_preset).commander("battery") == "modbus"
    assert Behaviour.HOLD in site(1, grid=grid(), **by_hand).behaviours("battery")
    rows = re.findall(r"^\| `(\w+)`", (docs / "systems.md").read_text(), re.M)
    assert {system.removesuffix("_modbus").removesuffix("_http") for system in preset_names()} <= set(rows)
