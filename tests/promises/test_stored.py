"""What a release wrote still opens whole. Never write these files again."""

import asyncio
import json
import logging
import shutil
import sqlite3
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import pytest

from controller.api import load_site, make_site, solve
from controller.cycle.cycle import Cycle
from controller.daemon.feed_keeper import FeedKeeper
from controller.daemon.state.checkpoint_json import encode, fact_keys
from controller.daemon.state.database import Database
from controller.daemon.state.recorder import Recorder
from controller.dp import Solution
from controller.policies import POLICIES, policy_for
from controller.protocols.notes import Notes
from controller.realtime.clocks import PlantClock
from plant_sim.dialects.embedded_broker import free_port
from plant_sim.sweep.journal import Journal
from tests.controller.cli.test_commission import GoodWe, goodwe_home, start
from tests.controller.protocols.modbus.bench import Bench, Equipment
from tests.controller.protocols.ocpp.charger import PASSWORD, connected
from tests.controller.protocols.ocpp.test_link import garage, serving
from tests.live import Tap, log_of, start_daemon
from tests.processes import fetch, metric, until
from tests.promises.survey import RELEASES, SITE, fields, printed
from tests.sites import near

FIRST_RELEASE, SECOND_RELEASE = RELEASES
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
# A battery under `robust` with a price feed, an alarm and overrides; and a job under `ce`, across a kill.
STATES = [FIRST_RELEASE / "state", Path(__file__).parents[1] / "controller/daemon/state/format_1"]


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@each_release
def test_a_copy_of_each_example_site_is_ready_to_backtest(release):
    # That one is for live equipment, and has no data to replay.
    paths = [path for path in (release / "sites").glob("*.yaml") if path.stem != "home_assistant"]
    assert len(paths) >= 5
    for path in paths:
        assert json.loads(printed("check", path, "--json"))["cannot_backtest"] is None


def test_a_copy_of_the_home_assistant_example_may_still_control(monkeypatch):
    monkeypatch.setenv("HASS_TOKEN", "token")
    assert load_site(SECOND_RELEASE / "sites/home_assistant.yaml").commander("battery") == "home_assistant"


@pytest.mark.parametrize(
    ("release", "cost"), [(FIRST_RELEASE, 0.528), (SECOND_RELEASE, 8.8984)], ids=["first", "second"]
)
def test_the_site_that_init_wrote_costs_the_same_and_may_still_control(release, cost):
    path = release / "sites/init.yaml"
    assert solve(load_site(path, ["window.to=2024-01-03T06:00"])).cost == near(cost)
    assert json.loads(printed("check", path, "--json"))["cannot_control"] is None


@each_release
def test_each_preset_still_serves_each_of_its_device_types(release):
    for settings in json_lines(release / "preset_sites.jsonl"):
        assert make_site(settings).devices.keys() == settings["devices"].keys()


def test_each_policy_keeps_its_name():
    names = {"rule", "ce", "robust", "sdp", "linear", "smoothing", "regime", "regime_filtered", "prescient"}
    assert names <= set(POLICIES)


@each_release
def test_a_saved_programme_keeps_its_values_controls_and_report(release):
    solution = Solution.load(release / "programme.npz")
    assert [solution.control(stock) for stock in range(6)] == [2, 1, 0, 0, 0, 0]
    assert [solution.value(stock) for stock in range(6)] == near([0, 0, 0, 0.13333, 0.35556, 0.68148])
    assert (solution.report.iterations, solution.report.average_cost) == (4, near(0.1))


@each_release
def test_a_sweeps_journal_keeps_every_result_and_can_be_added_to(tmp_path, release):
    path = shutil.copy(release / "sweep.jsonl", tmp_path / "sweep.jsonl")
    _, *entries = json_lines(path)
    printed("sweep", SITE, "--policy", "rule", "--workers", 1, "--resume", path)
    results = Journal(path).results
    assert len(results) > len(entries) >= 2
    for entry in entries:
        read = json.loads(json.dumps(asdict(results[entry["key"]])))
        assert {field: read[field] for field in entry["result"]} == entry["result"]


def assert_explained_as(recorded, folder):
    told = json.loads(printed("explain", folder / "site.yaml", "--state", folder, "--at", recorded["time"], "--json"))
    for key in ("time", "mode", "shadow", "faults", "rerun"):
        assert told[key] == recorded[key]
    assert told["rerun"]["same"]
    assert told["commands"].keys() == recorded["commands"].keys()
    for name, command in told["commands"].items():
        then = recorded["commands"][name]
        assert (command["power_kw"], command["reason"]) == (then["power_kw"], then["reason"])
        assert command["why"] or not then["why"]


@pytest.mark.parametrize("source", STATES, ids=["battery", "job"])
def test_every_decision_is_explained_and_made_again_the_same(tmp_path, source):
    """`explained.jsonl` is what the release itself said of each."""
    shutil.copytree(source, tmp_path, dirs_exist_ok=True)
    explained = json_lines(source / "explained.jsonl")
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM decisions").fetchone() == (len(explained),)
    for recorded in explained:
        assert_explained_as(recorded, tmp_path)


async def test_a_daemon_takes_up_the_overrides_totals_feed_history_and_decisions(tmp_path, broker, spawn):
    shutil.copytree(STATES[0], tmp_path, dirs_exist_ok=True)
    history = stored_history(tmp_path)
    noon = {"time": "2024-01-01T12:00:00+00:00", "step_s": 3600}
    async with Tap(broker) as tap:
        daemon, port = start_daemon(spawn, broker, tmp_path / "site.yaml", "--clock", "plant", "--state", tmp_path)
        with tap.metering({"house/power_kw": 1, "roof/available_kw": 1, "cell/level_pct": 40, "clock": noon}):
            summary = await tap.json("report/summary", lambda said: said["mode"] == "plan")
        assert (summary["faults"], summary["devices"]["cell"]["reserve_pct"]) == ([], 40)
        assert (summary["cost"], summary["saving"]) == pytest.approx((2.739, 1.4765 - 2.739), abs=0.01)
        # The feed's 120 /MWh for this hour, and 0.1 /kWh of fees.
        assert metric(port, "gridhelm_tariff_per_kwh", direction="buy") == near(0.22)
    daemon.terminate()
    assert daemon.wait(60) == 0
    assert "WARNING" not in log_of(tmp_path / "site.yaml")
    assert stored_history(tmp_path) >= history > set()
    for recorded in json_lines(tmp_path / "explained.jsonl"):
        assert_explained_as(recorded, tmp_path)


def stored_history(folder):
    with closing(sqlite3.connect(folder / "state.sqlite")) as database:
        return set(database.execute("SELECT device, field, start_ms, mean FROM history JOIN series ON series = id"))


@pytest.fixture
def home_state(tmp_path):
    """What a kill left after 18 days of a home with a battery, a car, a tank, a job and a fuse, and a shadow run."""
    return shutil.copytree(SECOND_RELEASE / "state", tmp_path / "state")


def missing_from(now, then, path=""):
    """The places in the JSON `then` that `now` lacks or has another value in. `now` may have more keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        return [place for key in then for place in missing_from(now.get(key, "absent"), then[key], f"{path}.{key}")]
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return [place for at, value in enumerate(then) for place in missing_from(now[at], value, f"{path}[{at}]")]
    return (
        []
        if now == (pytest.approx(then, nan_ok=True) if isinstance(then, float) else then)
        else [f"{path}: {now}, not {then}"]
    )


@pytest.mark.parametrize("shadow", [False, True], ids=["real", "shadow"])
def test_every_part_of_a_checkpoint_is_restored_and_saved_again(home_state, shadow, caplog):
    site = load_site(home_state / "site.yaml")
    with closing(Recorder(Database(home_state, site.name), lock_step=True, shadow=shadow)) as recorder:
        written = [recorder.database.fact(key, json.loads) for key in fact_keys(shadow)]
        checkpoint, totals = recorder.recall()
    filled = {name for name, part in written[0]["parts"].items() if part}
    real_parts = {"latches", "health", "overrides", "delays", "calibration", "writes"}
    assert filled >= {"devices", "forecasts", "currents", *({"paper"} if shadow else real_parts)}
    cycle = Cycle(site, policy_for(site), shadow)
    cycle.restore(checkpoint, {})
    for then, now in zip(written, (cycle.checkpoint(), totals), strict=True):
        del then["format"]
        # Only evidence against a device is saved of its health, and this one has none. Another test has some.
        then.get("parts", {}).pop("health", None)
        assert missing_from(json.loads(encode(now)), then) == []
    assert [record.message for record in caplog.records if record.levelno >= logging.WARNING] == []


def test_a_stored_feed_and_the_stored_weather_are_in_use_again(home_state):
    site = load_site(home_state / "site.yaml")
    with closing(Recorder(Database(home_state, site.name), lock_step=True)) as recorder:
        FeedKeeper(site, PlantClock(), recorder, {})
    # 2024-04-06T22:00Z. The feed gave 90 /MWh for that hour, and the air's temperature was the hour of the day.
    now_ms, hour_ms = 1_712_440_800_000, 3_600_000
    assert site.devices["grid"].buy_per_kwh.at(now_ms) == near(0.09 + 0.1)
    assert site.weather.has_past
    for time_ms in (now_ms, now_ms - 48 * hour_ms):
        assert site.weather.temperature_c.mean(time_ms, time_ms + hour_ms) == near(22.5)


def test_logged_decisions_are_explained_and_made_again_the_same(home_state):
    for recorded in json_lines(home_state / "explained.jsonl"):
        assert_explained_as(recorded, home_state)


async def test_a_daemon_serves_the_same_past_savings_overrides_and_calibration(home_state, broker, spawn):
    """`served.json` is what the release itself served after these readings."""
    served = json.loads((home_state / "served.json").read_text())
    summary = served["/api/summary"]
    # Words and new decisions may change. What was stored may not.
    kept = "learnt", "override", "reserve_pct", "target_pct", "departure"
    served["/api/summary"] = {
        **{key: summary[key] for key in ("cost", "saving", "saving_today", "saving_this_month")},
        "devices": {name: {key: device[key] for key in kept} for name, device in summary["devices"].items()},
    }
    history = stored_history(home_state)
    readings = {"house/power_kw": 0.5, "grid/power_kw": -0.5, "roof/available_kw": 0, "tank/temperature_c": 48.5}
    readings |= {"cell/level_pct": 58, "car/plugged": 1, "car/level_pct": 60}
    readings |= {f"{name}/power_kw": 0 for name in ("cell", "car", "tank", "pump")}
    flags = "--clock", "plant", "--state", home_state, "--set", "control.policy=rule"
    async with Tap(broker) as tap:
        daemon, port = start_daemon(spawn, broker, home_state / "site.yaml", *flags)
        with tap.metering(readings | {"clock": {"time": "2024-04-06T22:00:00+00:00", "step_s": 300}}):
            await tap.json("report/summary", lambda said: said["mode"] == "rule")
            assert missing_from({path: json.loads(fetch(port, path)[1]) for path in served}, served) == []
    daemon.terminate()
    assert daemon.wait(60) == 0
    assert "ERROR" not in log_of(home_state / "site.yaml")
    assert stored_history(home_state) > history > set()


async def test_a_modbus_links_notes_bring_back_the_owners_settings(tmp_path):
    folder = shutil.copytree(SECOND_RELEASE / "links", tmp_path / "links")
    registers = json.loads((folder / "registers.json").read_text())
    left, owners = ({int(at): word for at, word in registers[key].items()} for key in ("at_the_crash", "once_released"))
    assert left != owners
    unit = Equipment(left)
    async with unit.serving() as line:
        site = load_site(folder / "site.yaml", [f"devices.cell.preset.port={line['port']}"])
        async with Bench(site, folder):
            await until(lambda: unit.registers == owners, seconds=30)


async def test_an_ocpp_links_notes_let_a_charging_session_go_on(tmp_path, monkeypatch):
    monkeypatch.setenv("OCPP_PASSWORD", PASSWORD)
    path, port = Path(shutil.copy(SECOND_RELEASE / "links/link-ocpp.json", tmp_path)), free_port()
    transaction = json_lines(path)[0]["notes"]["car"]["transaction"]
    async with serving(garage(port), notes=Notes(path)) as bench, connected(port) as charger:
        # The car came with 20 % of 50 kWh, when the register stood at 700 kWh.
        await charger.meter(transaction, 715_000, 4140)
        assert bench.fresh()["level_pct"] == near(50)


async def test_a_commissioning_report_has_every_field_that_it_had(tmp_path, spawn):
    async with GoodWe().serving() as line:
        process = start(spawn, goodwe_home(tmp_path, line), "--json")
        report = json.loads((await asyncio.to_thread(process.communicate, timeout=120))[0])
    recorded = json.loads((SECOND_RELEASE / "commissioning.json").read_text())
    assert set(fields("report", report)) >= set(fields("report", recorded))
