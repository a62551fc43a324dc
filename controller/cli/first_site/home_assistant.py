"""A first site from Home Assistant: its Energy dashboard's sensors, their statistics, and where it is."""

import asyncio
import os
import re
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from controller.cli.first_site.answers import ask, can_ask
from controller.errors import InputError
from controller.protocols.home_assistant.client import Client, ConnectionLostError, RefusedError, connect
from controller.site.connections.forms import host_of
from controller.timeseries.calendar import DAY_MS

TOKEN_VARIABLE = "HASS_TOKEN"
# A year, in parts that a small computer answers quickly.
_DAYS, _DAYS_A_REQUEST = 366, 61
# The dashboard's own names for what each key of a source counts, as in its download.
_FLOWS = {
    ("grid", "stat_energy_from"): "grid_consumption",
    ("grid", "stat_energy_to"): "grid_return",
    ("solar", "stat_energy_from"): "solar_production",
    ("battery", "stat_energy_from"): "battery_out",
    ("battery", "stat_energy_to"): "battery_in",
    ("battery", "stat_energy_from_grid"): "battery_in",
    ("battery", "stat_energy_from_solar"): "battery_in",
    ("battery", "stat_energy_to_home"): "battery_out",
    ("battery", "stat_energy_to_grid"): "battery_out",
}
# For each type of source: our device, and the flows that its power is above and below zero for.
_DEVICES = {
    "grid": ("grid", "import", "grid_consumption", "grid_return"),
    "solar": ("solar", None, "solar_production", ""),
    "battery": ("battery", "discharge", "battery_out", "battery_in"),
}
# A statistic from outside has a colon in place of the dot, and no state to read.
_ENTITY = re.compile(r"[a-z0-9_]+\.[a-z0-9_]+")


@dataclass
class Dashboard:
    url: str
    config: dict[str, Any]
    # By flow: its statistics' ids.
    energy: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    # By type of source: its power sensors.
    power: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    levels: list[str] = field(default_factory=list)
    # By statistic: the kWh of the hour that starts at each time.
    hours: dict[str, dict[int, float]] = field(default_factory=lambda: defaultdict(dict))

    def table(self) -> str:
        """As CSV, with a row for each hour of each sensor."""
        rows = (
            f"{_utc(start_ms)},{name},{flow},kWh,{kwh:.6f}\n"
            for flow, names in self.energy.items()
            for name in names
            for start_ms, kwh in sorted(self.hours[name].items())
        )
        return "start,sensor,type,unit,energy\n" + "".join(rows)

    def top_keys(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"home_assistant": {"url": self.url, "token": f"${{{TOKEN_VARIABLE}}}"}}
        if self.config.get("latitude") or self.config.get("longitude"):
            # A kilometre is near enough for the sun, and site files get shared.
            keys["location"] = {key: f"{float(self.config[key]):.2f}" for key in ("latitude", "longitude")}
        return keys

    def connect_readings(self, devices: dict[str, Any], level: str | None) -> None:
        """Give its sensors to the devices that have no preset. A power sensor is quicker than a meter's rise."""
        for kind, (name, positive, above, below) in _DEVICES.items():
            plus, minus = (self.power[kind], []) if self.power[kind] else (self.energy[above], self.energy[below])
            plus, minus = ([one for one in ids if _ENTITY.fullmatch(one)] for ids in (plus, minus))
            if name not in devices or "preset" in devices[name] or not plus:
                continue
            power = {"entity": plus[0], "positive": positive, "plus": plus[1:], "minus": minus}
            readings: dict[str, Any] = {"power": {key: value for key, value in power.items() if value}}
            if kind == "battery" and (level := level or next(iter(self.levels), None)):
                readings["level"] = level
            if kind == "solar":
                devices[name]["curtailable"] = "false"
            devices[name]["home_assistant"] = {"readings": readings}


def read_dashboard(url: str) -> Dashboard:
    """Raises InputError."""
    url = (url if "://" in url else f"http://{url}").rstrip("/")
    if not re.fullmatch(r"https?://[^\s@?#]+", url):
        raise InputError("--home-assistant: give its address as in your browser, like http://homeassistant.local:8123.")
    if not (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
        remedy = "A long-lived access token, from your Home Assistant profile under Security"
        if not can_ask():
            raise InputError(f"the environment variable {TOKEN_VARIABLE} is not set. {remedy}, goes there.")
        token = ask(remedy, secret=True)
    try:
        return asyncio.run(_read(url, token))
    except ConnectionLostError as error:
        problem = str(error).replace("`url`", "the address")
    except RefusedError as error:
        problem = f"refused a request: {error}. Check that its Energy dashboard is set up, and its recorder on"
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        problem = "answered in an unknown form. Download the Energy dashboard's data, and give that as the export"
    raise InputError(f"Home Assistant at {host_of(url)} {problem}.")


async def _read(url: str, token: str) -> Dashboard:
    async with connect(url, token) as client:
        receiving = asyncio.create_task(client.receive(lambda event: None))
        try:
            dashboard = Dashboard(url, dict(await client.query({"type": "get_config"})))
            for source in (await client.query({"type": "energy/get_prefs"}))["energy_sources"]:
                _add_source(dashboard, source)
            if not dashboard.energy["grid_consumption"]:
                raise ConnectionLostError("has no grid meter in its Energy dashboard. Add one there")
            await _add_statistics(dashboard, client)
        finally:
            receiving.cancel()
            await asyncio.gather(receiving, return_exceptions=True)
    if not any(len(dashboard.hours[name]) > 1 for name in dashboard.energy["grid_consumption"]):
        raise ConnectionLostError("has no statistics of its grid meter from the last year. Try again tomorrow")
    return dashboard


def _add_source(dashboard: Dashboard, source: dict[str, Any]) -> None:
    # Older releases keep a grid's meters in lists.
    for part in (source, *source.get("flow_from", ()), *source.get("flow_to", ()), *source.get("power", ())):
        for (kind, key), flow in _FLOWS.items():
            if kind == source["type"] and part.get(key):
                dashboard.energy[flow].append(re.sub(r"[^\w.:]", "", part[key]))
        if part.get("stat_rate"):
            dashboard.power[source["type"]].append(str(part["stat_rate"]))
    if source.get("stat_soc"):
        dashboard.levels.append(str(source["stat_soc"]))


async def _add_statistics(dashboard: Dashboard, client: Client) -> None:
    now_ms = round(1000 * time.time())
    for days_ago in range(_DAYS, 0, -_DAYS_A_REQUEST):
        start_ms = now_ms - days_ago * DAY_MS
        request = {
            "type": "recorder/statistics_during_period",
            "start_time": _utc(start_ms),
            "end_time": _utc(start_ms + _DAYS_A_REQUEST * DAY_MS),
            "statistic_ids": [name for names in dashboard.energy.values() for name in names],
            "period": "hour",
            "types": ["change"],
            "units": {"energy": "kWh"},
        }
        for name, rows in (await client.query(request)).items():
            dashboard.hours[name] |= {int(r["start"]): float(r["change"]) for r in rows if r.get("change") is not None}


def _utc(time_ms: int) -> str:
    return datetime.fromtimestamp(time_ms / 1000, UTC).isoformat(timespec="seconds")
