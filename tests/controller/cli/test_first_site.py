"""`init` and `check`, as a new user meets them."""

import asyncio
import json
import math
from datetime import timedelta
from pathlib import Path

import pytest

from controller.api import InputError, load_site
from controller.cli.check import check
from controller.cli.init import init
from controller.protocols.mqtt.client import connect
from controller.protocols.mqtt.codec.encoder import Encoder
from controller.site.validation import check_replayable
from tests.processes import gridhelm
from tests.sites import START

ANSWERS = {"timezone": "Europe/Berlin", "battery": "10kWh", "buy": "06:00=0.35, 22:00=16 ct/kWh"}


@pytest.fixture
def export(tmp_path):
    """Ten days of changes of state, with a long gap on the ninth and a short one on the seventh."""
    rows = ["entity_id,state,last_changed"]
    for minute in (step * 37 + step % 11 for step in range(390)):
        time, sun_w = (START + timedelta(minutes=minute)).isoformat(), max(-3000 * math.cos(minute * math.pi / 720), 0)
        away = 8.3 < minute / 1440 < 8.6 or 6.5 < minute / 1440 < 6.52
        rows += [f"sensor.house_power,{'unavailable' if away else 600},{time}", f"sensor.pv_power,{sun_w:.0f},{time}"]
    (tmp_path / "my meter, #1.csv").write_text("\n".join(rows))
    return tmp_path / "my meter, #1.csv"


def test_an_export_becomes_a_short_site_file_that_backtests_and_may_control(export, tmp_path):
    path = tmp_path / "site.yaml"
    init(export, path, "null", **ANSWERS, unit="W", preset="victron", equipment_id="1e5", allow_no_timeout=True, days=2)
    site = load_site(path)
    assert len(path.read_text().splitlines()) < 40
    assert "window: {from: 2024-01-09, to: 2024-01-11}" in path.read_text()
    assert (site.name, Encoder(site).wills[0].topic) == ("null", "W/1e5/hub4/0/Overrides/Setpoint")
    check_replayable(site)
    policies = json.loads(gridhelm("backtest", path, "--policy", "rule,ce", "--json").stdout)["policies"]
    assert policies["ce"]["cost_per_day"] <= policies["rule"]["cost_per_day"] + 0.05
    with pytest.raises(InputError, match="exists already"):
        init(export, path, **ANSWERS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": None}, "does not name its unit. Add --unit W"),
        ({"battery": None}, "--battery is missing"),
        ({"buy": "0,30"}, "--buy: the comma"),
        ({"preset": "victron"}, "--id is missing. Give the VRM portal ID"),
        ({"load": "sensor.hose_power"}, "Did you mean 'sensor.house_power'"),
    ],
)
def test_what_init_lacks_is_named_and_nothing_is_written(export, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        init(export, tmp_path / "site.yaml", **ANSWERS | {"unit": "W"} | changes)
    assert not (tmp_path / "site.yaml").exists()


def test_check_says_what_a_site_is_ready_for(capsys):
    check(Path("home"), as_json=True)
    assert json.loads(capsys.readouterr().out)["cannot_backtest"] is None
    check(Path("home"), overrides=["window=", "devices.battery.preset={system: victron, id: a1}"], as_json=True)
    report = json.loads(capsys.readouterr().out)
    assert "window" in report["cannot_backtest"]
    assert "allow_no_timeout" in report["cannot_control"]


async def test_check_shows_each_input_names_a_wrong_sign_and_sends_only_keepalives(tmp_path, broker, spawn):
    path = tmp_path / "site.yaml"
    init(None, path, **ANSWERS, preset="victron", equipment_id="a1", allow_no_timeout=True)
    values = {"Ac/Grid/L1/Power": 1500, "Dc/Battery/Power": 500, "Dc/Battery/Soc": 63.5, "Dc/Pv/Power": None}
    heard = set()

    async def be_the_system(client):
        async for message in client.messages:
            if not message.topic.matches("N/#"):
                heard.add(message.topic.value)
                for name, value in values.items():
                    await client.publish(f"N/a1/system/0/{name}", json.dumps({"value": value}))

    async def listen(*flags):
        process = spawn("check", path, "--broker", broker.url, "--wait", "2s", *flags)
        return await asyncio.to_thread(process.stdout.read), await asyncio.to_thread(process.wait)

    async with connect(broker.address) as client:
        await client.subscribe("#")
        system = asyncio.create_task(be_the_system(client))
        sound, code = await listen("--json")
        turned, turned_code = await listen("--set", "devices.grid.readings.power.positive=export")
        system.cancel()
    inputs = {(entry["device"], entry["reading"]): entry["value"] for entry in json.loads(sound)["inputs"]}
    assert inputs == {
        ("house", "power_kw"): 1.0,
        ("solar", "power_kw"): 0.0,
        ("battery", "power_kw"): 0.5,
        ("battery", "level_pct"): 63.5,
        ("grid", "power_kw"): -1.5,
    }
    assert (code, turned_code, heard) == (0, 1, {"R/a1/keepalive"})
    assert "1.500 kW export" in turned
    assert "the sign of grid's power looks reversed" in turned


@pytest.mark.parametrize(("system", "path"), [("homewizard", "api/v1/data"), ("shelly", "rpc/Shelly.GetStatus")])
def test_a_polled_meter_becomes_the_grids(export, tmp_path, system, path):
    init(export, tmp_path / "site.yaml", **ANSWERS, unit="W", preset=system, host="127.0.0.1:8080", days=2)
    meters = load_site(tmp_path / "site.yaml").bindings("http")
    assert {name: one.settings.request.url for name, one in meters.items()} == {"grid": f"http://127.0.0.1:8080/{path}"}
