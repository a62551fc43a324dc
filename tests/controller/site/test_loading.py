import re

import pytest

from controller.api import InputError, load_site, make_site
from controller.policies import policy_for
from controller.site.validation import check_replayable
from tests.sites import battery, generator, grid, load, room, settings, site, window

GOOD = """\
name: home
timezone: Europe/Berlin
control: {period: 1 h}
window: {from: 2024-01-01, to: 2024-01-01T02:00}
devices:
  house:
    type: load
    power: {file: load.csv, column: load_kw}
  battery: {type: storage, capacity: 10 kWh, initial: 50 %, max_charge: 5 kW, max_discharge: 5 kW}
  grid:
    type: grid
    max_import: 10 kW
    buy: {daily: {06:00: 0.30 /kWh, 22:00: 100 /MWh}}
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "load.csv").write_text("time,load_kw\n2024-01-01T00:00,1\n2024-01-01T01:00,2\n")

    def read(text, *overrides, encoding="utf-8"):
        (tmp_path / "site.yaml").write_bytes(text.encode(encoding))
        loaded = load_site(tmp_path / "site.yaml", overrides)
        check_replayable(loaded)
        return loaded

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_the_same_however_it_was_saved(read, encoding):
    loaded = read(GOOD.replace("\n", "\r\n").replace("5 kW", "5kW"), encoding=encoding)
    assert loaded.devices["battery"].initial_kwh == 5
    assert loaded.devices["battery"].max_charge_kw == 5
    # Midnight in Berlin, on the tariff that an unquoted 22:00 started.
    assert loaded.window.from_ms == 1_704_063_600_000
    assert loaded.devices["grid"].buy_per_kwh.at(loaded.window.from_ms) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("name: home", "format: 2\nnew_key: 1", r":1: format: this release reads format 1, not 2. Upgrade"),
        ("max_import:", "max_imprt:", r"site.yaml:12: devices.grid.max_imprt: unknown key. Did you mean 'max_import'"),
        (
            "    type: grid\n",
            "    type: grid\n    max_import: 1 kW\n",
            r":13: devices.grid.max_import: repeated key, first at .*:12",
        ),
        ("10 kW\n", "10 kWh\n", r":12: devices.grid.max_import: 'kWh' is not a unit of power. Use W, kW"),
        ("10 kW\n", "10 mW\n", r"'mW' is not a unit of power"),
        ("10 kW\n", "10\n", r":12: .*has no unit. Write it like 1.5 kW"),
        (
            "10 kW\n",
            "1,5 kW\n",
            r":12: devices.grid.max_import: the comma in '1,5 kW' is ambiguous. Use a decimal point",
        ),
        ("max_charge: 5 kW", "max_charge: 1,5 kW", r":9: devices.battery.max_charge: the comma in '1,5 kW'"),
        ("load.csv", "lost.csv", r":8: devices.house.power: there is no file .*lost.csv. Check the path"),
        ("load_kw", "lode_kw", r":8: .*has no column 'lode_kw'. Did you mean 'load_kw'"),
        ("T02:00}", "T03:00}", r":4: window: it is outside the data for house.power.*to 2024-01-01T02:00:00\+01:00"),
        ("T02:00}", "T01:30}", r":4: window.to: the window is not a whole number of periods"),
        ("type: storage", "type: storrage", r":9: devices.battery.type: .*Did you mean 'storage'"),
        ("Europe/Berlin", "Europe/Berlim", r":2: timezone: .*Did you mean 'Europe/Berlin'"),
        ("capacity: 10 kWh, ", "", r":9: devices.battery.capacity: this key is missing"),
        ("initial: 50 %, ", "", r"devices.battery.initial: only `run` can take this from readings"),
        ("initial: 50 %", "initial: 11 kWh", r"devices.battery.initial: 11 kWh is outside the capacity"),
        ("  house:", "  a/b:", r":6: .*cannot be a name"),
        ("  house:", "\thouse:", r":6: .*indent with spaces"),
        ("from: 2024-01-01,", "from: 2023-10-29T02:30,", r"window.from: .*clock change.*Add its offset"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_remedy(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(GOOD.replace(old, new))


def test_overrides_set_add_and_remove_keys(read):
    loaded = read(GOOD, "control.scenarios=5", "devices.grid.max_import=", "devices.pump={type: load, power: 2 W}")
    assert loaded.control.scenarios == 5
    assert loaded.devices["grid"].max_import_kw == float("inf")
    assert loaded.devices["pump"].power_kw.at(0) == 0.002
    with pytest.raises(InputError, match=r"^--set: control.period: 'x' is not a unit of time"):
        read(GOOD, "control.period=1x")


def test_a_file_that_explodes_through_aliases_is_refused(read):
    layers = "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))
    with pytest.raises(InputError, match="past the limit of 100,000 values"):
        read("a0: &a0 x\n" + layers)


@pytest.mark.parametrize("value", ["[" * 100_000, "[" * 30 + "]" * 30, "[" + "0," * 250_000 + "]"], ids=len)
def test_a_file_that_is_too_deep_or_too_wide_is_refused(read, value):
    with pytest.raises(InputError, match="past the limit of 100,000 values or 24 levels"):
        read(f"a: {value}")


LINE = {"type": "line", "from": "main", "to": "barn"}


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"pump": load(1, net="barn")}, "devices.pump: nothing can supply its net 'barn'"),
        ({"wire": {**LINE, "to": "main"}}, "devices.wire.to: both ends are on net 'main'"),
        ({"wire": LINE}, "devices.wire.to: nothing else is on net 'barn'"),
        (
            {
                "pump": load(1, net="barn"),
                "box": {
                    **LINE,
                    "type": "converter",
                    "from": "barn",
                    "to": "main",
                    "max_power": "1 kW",
                    "max_reverse_power": "0 kW",
                },
            },
            "devices.pump: nothing can supply",
        ),
        ({"gas": generator(min_power="11 kW")}, "devices.gas.min_power: it is above max_power"),
        ({"cell": battery(min_level="60 %", max_level="40 %")}, "devices.cell.min_level: it is above max_level"),
        ({"cell": battery(charge_efficiency="105 %")}, "devices.cell.charge_efficiency: 105 % is above 100 %"),
        ({"den": room(max_temperature="19 °C")}, "devices.den.min_temperature: it is above max_temperature"),
        (
            {
                "pump": {
                    "type": "deferrable_load",
                    "energy": "9 kWh",
                    "max_power": "1 kW",
                    "window": window("22:00", "06:00"),
                }
            },
            "devices.pump.energy: max_power cannot deliver it",
        ),
        ({"shed": {"type": "group", "devices": {"cell": battery(leak="1")}}}, "devices.shed.devices.cell.leak"),
    ],
)
def test_a_site_that_cannot_work_names_the_device(devices, message):
    with pytest.raises(InputError, match=re.escape(message)):
        site(1, grid=grid(), **devices)


def test_stated_limits_are_refused():
    with pytest.raises(InputError, match="2,001 devices are past the limit of 2,000"):
        site(1, **{f"d{n}": load(1) for n in range(2001)})
    with pytest.raises(InputError, match=r"control.horizon: 86,400 periods are past the limit of 3,000"):
        site(1, control={"period": "1 s", "horizon": "24 h"}, grid=grid())
    with pytest.raises(InputError, match=r"control.scenarios: .*500"):
        site(1, control={"scenarios": 501}, grid=grid())
    with pytest.raises(InputError, match="window: 360,000 periods are past the limit"):
        site(100, control={"period": "1 s"}, grid=grid()).window_edges_ms()
    with pytest.raises(InputError, match="2 devices x 1,440 periods x 500 scenarios is past the limit"):
        policy_for(site(1, control={"period": "1 min", "scenarios": 500}, grid=grid(), house={"type": "load"}))


def test_groups_nest_and_keep_their_inner_nets_apart():
    inverter = {"type": "converter", "from": "dc", "to": "ac", "max_power": "5 kW"}
    hybrid = {
        "type": "group",
        "terminals": {"ac": "main"},
        "devices": {"cell": battery(net="dc"), "inverter": inverter},
    }
    barn = {"type": "group", "net": "yard", "devices": {"hybrid": hybrid, "lamp": load(1)}}
    loaded = make_site(settings(1, grid=grid(net="yard"), barn=barn))
    assert {name: spec.nets for name, spec in loaded.devices.items()} == {
        "grid": ("yard",),
        "barn/hybrid/cell": ("barn/hybrid/dc",),
        "barn/hybrid/inverter": ("barn/hybrid/dc", "yard"),
        "barn/lamp": ("yard",),
    }


def test_a_legacy_encoding_is_refused_since_names_become_topics(read):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read(GOOD.replace("home", "café"), encoding="cp1252")


def test_a_simulated_series_is_not_mistaken_for_a_missing_one():
    with pytest.raises(InputError, match=r"devices\.house\.power: only the commands draw a simulated series"):
        check_replayable(site(2, house=load({"simulate": "household", "mean": "1 kW"}), grid=grid()))
