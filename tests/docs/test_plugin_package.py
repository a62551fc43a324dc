"""A package outside the repository adds devices, a policy and a forecaster, and the installed command uses them."""

import asyncio
import json
import os
from datetime import UTC, datetime

import pytest

from tests.live import Tap, log_of, start_daemon, write_site
from tests.plugins import install
from tests.processes import fetch, gridhelm
from tests.sites import battery, grid, load, near, recorded

HOURS = 4


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Two cheap hours and two dear ones. The oven took 1 kW on the day before, and takes 2 kW now."""
    monkeypatch.setenv("PYTHONPATH", str(install(tmp_path / "packages")), prepend=os.pathsep)
    devices = {
        "oven": load(recorded(tmp_path / "oven.csv", [1] * 24 + [2] * HOURS, first_hour=-24)),
        "battery": battery("0 %", capacity="4 kWh", max_charge="2 kW"),
        "stack": {"type": "electrolyser", "max_power": "2 kW", "earns": "0.2 /kWh"},
        "wheel": {"type": "flywheel", "capacity": "2 kWh", "initial": "0 %", "max_power": "1 kW"},
        "grid": grid({"daily": {"00:00": "0.1 /kWh", "01:00": "0.12 /kWh", "02:00": "0.5 /kWh"}}),
    }
    control = {"policy": "below_average", "forecaster": "same_time", "horizon": "24 h"}
    return write_site(tmp_path, HOURS, control=control, **devices)


def test_they_work_in_a_backtest_and_its_report(lab):
    ran = gridhelm("backtest", lab, "--policy", "rule,below_average", "--json", "--report", lab.with_suffix(".html"))
    assert ran.returncode == 0, ran.stderr
    result = json.loads(ran.stdout)["policies"]["below_average"]
    # In the cheap hours the oven, the battery and the stack take 2 kW each, and the flywheel 1 kW.
    # In the dear ones the battery covers the 1 kW forecast from the day before, and the flywheel may give the rest.
    cost = 7 * 0.1 + 7 * 0.12 - 4 * 0.2
    assert (result["fallback_periods"], result["breach_kwh"]) == (0, 0)
    assert result["final_energy_kwh"]["battery"] == near(2)
    assert result["cost_per_day"] == near((cost + 0.5 * result["final_energy_kwh"]["wheel"]) * 24 / HOURS)
    assert "Full cycles of wheel" in lab.with_suffix(".html").read_text()


async def test_they_work_in_a_run_and_on_its_page(lab, broker, spawn, monkeypatch):
    monkeypatch.setenv("GRIDHELM_WEB_PASSWORD", "secret")
    readings = {"oven/power_kw": 2, "battery/level_pct": 0, "wheel/level_pct": 0, "stack/power_kw": 2}

    async def tick(minute):
        time = datetime(2024, 1, 1, 0, minute, tzinfo=UTC).isoformat()
        for topic, value in (readings | {"clock": {"time": time, "step_s": 60}}).items():
            tap.send(topic, value)
        await tap.json("clock/ack", lambda ack: ack["time"] == time)
        return {name: json.loads(tap.on(f"{name}/set")[-1]) for name in ("battery", "stack", "wheel")}

    async def get(path):
        return (await asyncio.to_thread(fetch, port, path))[1]

    async with Tap(broker) as tap:
        _, port = start_daemon(spawn, broker, lab, "--clock", "plant", "--discovery", "homeassistant")
        await tap.next("status", "online".__eq__)
        commands = await tick(0)
        assert [command["power_kw"] for command in commands.values()] == near([2, 2, 1]), log_of(lab)
        assert commands["battery"]["reason"].startswith("plan")

        plan = json.loads(await get("/api/plan"))
        # The built-in forecaster would have started from the present 2 kW.
        assert plan["bands"]["load_kw"]["mean"][:3] == near([1, 1, 1])
        assert {("stack", "run"), ("wheel", "charge")} <= {(one["device"], one["action"]) for one in plan["actions"]}
        assert "wheel" in plan["bands"]["level_pct"]
        page = await get("/")
        assert "<b>stack</b> using 2.00 kW" in page
        assert "<b>wheel</b> charging at 1.00 kW" in page
        assert "schedule has it charging at 2.00 kW" in page
        controls = page.partition('<form data-device="wheel">')[2].partition("<h3>")[0]
        assert ('value="charge"' in controls, 'value="reserve"' in controls) == (True, False)
        assert "wheel level" in await get("/detail")
        announced = next(json.loads(payload) for topic, payload in tap.seen if topic.startswith("homeassistant/"))
        select = next(one for one in announced["components"].values() if one["name"] == "wheel override")
        assert select["options"] == ["auto", "charge", "hold", "discharge", "pause"]

        tap.send("override/wheel", {"action": "charge", "power_kw": 0.25, "for_s": 7200})
        tap.send("override/battery", {"action": "hold", "for_s": 600})
        tap.send("override/stack", {"action": "pause", "for_s": 600})
        commands = await tick(1)
        assert [command["power_kw"] for command in commands.values()] == [near(0), None, near(0.25)]
        assert commands["wheel"]["reason"] == "override"
        assert json.loads(tap.on("plan")[-1])["devices"]["wheel"]["power_kw"][:2] == near([0.25, 0.25])
        # In the first minute 7 kW were bought at 0.1 /kWh, and the stack earned 0.2 /kWh on 2 kW.
        assert json.loads(await get("/api/summary"))["cost"] == near((7 * 0.1 - 2 * 0.2) / 60)
    assert "Traceback" not in log_of(lab)
