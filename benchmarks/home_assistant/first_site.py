"""`gridhelm init` against a real Home Assistant with seeded statistics. Its argument is that one's interpreter."""

import asyncio
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from benchmarks.home_assistant.instance import URL, Instance
from controller.protocols.home_assistant.client import connect
from tests.processes import GRIDHELM, BrokerProcess, fetch, gridhelm, until

_HOURS = 14 * 24
_SOURCES = [
    {
        "type": "grid",
        "stat_energy_from": "test:import",
        "stat_energy_to": "test:export",
        "cost_adjustment_day": 0,
        "stat_rate": "sensor.grid_power",
    },
    {
        "type": "battery",
        "stat_energy_from": "test:out",
        "stat_energy_to": "test:in",
        "stat_rate": "sensor.battery_power",
        "stat_soc": "sensor.battery_level",
    },
]


def _hourly_wh(first_hour: int) -> dict[str, list[float]]:
    net = [600 + 1500 * min(math.cos(hour * math.pi / 12), 0) for hour in range(first_hour, first_hour + _HOURS)]
    return {
        "import": [0.8 * max(wh, 0) for wh in net],
        "export": [0.5 * max(-wh, 0) for wh in net],
        "out": [0.2 * max(wh, 0) for wh in net],
        "in": [0.5 * max(-wh, 0) for wh in net],
    }


async def _seed(token: str) -> dict[str, float]:
    """Gives each statistic's kWh."""
    first_hour = round(time.time()) // 3600 - _HOURS - 1
    async with connect(URL, token) as client:
        receiving = asyncio.create_task(client.receive(lambda event: None))
        for name, values in (seeded := _hourly_wh(first_hour)).items():
            metadata: dict[str, Any] = {"statistic_id": f"test:{name}", "source": "test", "name": name, "has_sum": True}
            metadata |= {"mean_type": 0, "unit_class": "energy", "unit_of_measurement": "Wh"}
            starts = (datetime.fromtimestamp(3600 * (first_hour + at), UTC).isoformat() for at in range(_HOURS))
            stats = [{"start": start, "sum": sum(values[: at + 1])} for at, start in enumerate(starts)]
            await client.query({"type": "recorder/import_statistics", "metadata": metadata, "stats": stats})
        await client.query({"type": "energy/save_prefs", "energy_sources": _SOURCES})
        last = {"type": "recorder/statistics_during_period", "start_time": stats[-1]["start"], "period": "hour"}
        while not await client.query(last | {"statistic_ids": ["test:in"]}):  # noqa: ASYNC110 - imports are queued
            await asyncio.sleep(0.5)
        receiving.cancel()
    return {name: sum(values) / 1000 for name, values in seeded.items()}


def _summary() -> dict[str, Any]:
    status, text = fetch(9750, "/api/summary")
    return json.loads(text) if status == 200 else {}


async def _try(home: Instance, folder: Path) -> None:
    seeded, site = await _seed(home.token), folder / "site.yaml"
    os.environ["HASS_TOKEN"] = home.token
    answers = "--battery=10kWh", "--buy=06:00=0.35,22:00=0.16", "--sell=0.07", "--json"
    written = await asyncio.to_thread(gridhelm, "init", "--home-assistant", URL, "--output", site, *answers)
    assert written.returncode == 0, written.stderr
    for flow, found in json.loads(written.stdout)["found"].items():
        assert math.isclose(found["kwh"], seeded[flow], rel_tol=1e-3), (found, seeded)
        print(f"ok  {flow}: found {found['kwh']:.3f} kWh of the {seeded[flow]:.3f} that were seeded", flush=True)
    tested = await asyncio.to_thread(gridhelm, "backtest", site)
    assert tested.returncode == 0, tested.stderr
    print(f"ok  backtest: {tested.stdout.splitlines()[-1]}", flush=True)
    flags = "--broker=off", "--shadow", "--http=127.0.0.1:9750", f"--state={folder / 'state'}"
    daemon = await asyncio.create_subprocess_exec(GRIDHELM, "run", site, *flags, stderr=subprocess.DEVNULL)
    try:
        await until(lambda: _summary().get("mode") == "plan", 180)
        print(f"ok  run: it plans in shadow, with the faults {_summary()['faults']}")
    finally:
        daemon.terminate()
        await daemon.wait()


async def _run(python: Path, folder: Path) -> None:
    broker = BrokerProcess(folder)
    home = Instance(python, folder / "home", broker.address.port)
    with (folder / "home/configuration.yaml").open("a") as configuration:
        configuration.write("recorder:\nenergy:\n")
    broker.start()
    try:
        await home.start()
        print(f"Home Assistant {home.version}", flush=True)
        await _try(home, folder)
    finally:
        await home.stop(signal.SIGKILL)
        broker.kill()


if __name__ == "__main__":
    kept = Path(tempfile.mkdtemp(prefix="gridhelm-home-assistant-"))
    print(f"The logs are in {kept}", flush=True)
    asyncio.run(_run(Path(sys.argv[1]), kept))
