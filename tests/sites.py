"""Small sites for tests, and the shared cases where they are present."""

import os
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from controller.api import load_site, make_site

SHARED = Path(__file__).parents[2] / "shared"
START = datetime.fromisoformat("2024-01-01T00:00+00:00")  # a Monday
START_MS = int(START.timestamp() * 1000)
HOUR_MS = 3_600_000


def shared(relative):
    if not SHARED.is_dir():
        reason = f"the reference cases and data are not in {SHARED}"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED / relative


def case(name, *overrides):
    return load_site(shared(f"cases/{name}.yaml"), overrides)


def settings(hours, *, top=None, control=None, **devices):
    """One-hour periods from midnight UTC."""
    return {
        "name": "test",
        "control": {"period": "1 h", **(control or {})},
        "window": {"from": START.isoformat(), "to": (START + timedelta(hours=hours)).isoformat()},
        "devices": devices,
        **(top or {}),
    }


def site(hours, **keys):
    return make_site(settings(hours, **keys))


def hourly(values, unit):
    """A daily series with the given values from midnight on; the last holds to the day's end."""
    if isinstance(values, int | float):
        return f"{values} {unit}"
    return {"daily": {f"{hour:02}:00": f"{value} {unit}" for hour, value in enumerate(values)}}


def recorded(path, values, *, column="power_kw", first_hour=0, step_h=1.0, **keys):
    """Write `values` to a CSV file, and return the series that reads it."""
    rows = [
        f"{(START + timedelta(hours=first_hour + at * step_h)).isoformat()},{value}" for at, value in enumerate(values)
    ]
    path.write_text("\n".join([f"time,{column}", *rows]))
    return {"file": str(path), "column": column, **keys}


def load(kw, **keys):
    return {"type": "load", "power": kw if isinstance(kw, dict) else hourly(kw, "kW"), **keys}


def sun(kw, **keys):
    return {
        "type": "renewable",
        "max_power": "10 kW",
        "available": kw if isinstance(kw, dict) else hourly(kw, "kW"),
        **keys,
    }


def battery(initial="50 %", **keys):
    """Lossless, 10 kWh, 5 kW each way."""
    return {
        "type": "storage",
        "capacity": "10 kWh",
        "initial": initial,
        "max_charge": "5 kW",
        "max_discharge": "5 kW",
        **keys,
    }


def grid(buy=0.30, sell=0.0, **keys):
    """10 kW each way."""
    buy, sell = (price if isinstance(price, dict) else hourly(price, "/kWh") for price in (buy, sell))
    return {"type": "grid", "buy": buy, "sell": sell, "max_import": "10 kW", "max_export": "10 kW", **keys}


def generator(cost=0.2, **keys):
    return {"type": "generator", "max_power": "10 kW", "energy_cost": f"{cost} /kWh", **keys}


def room(**keys):
    """Loses 0.2 kW for each kelvin, and holds 2 kWh of heat in each."""
    physics = {"heat_capacity": "2 kWh/K", "conductance": "0.2 kW/K", "cop": 2, "max_power": "3 kW"}
    return {
        "type": "thermal_load",
        **physics,
        "ambient": "10 °C",
        "initial": "20 °C",
        "min_temperature": "20 °C",
        **keys,
    }


def window(opens, closes):
    return {"from": opens, "to": closes}


def powers(plan, device):
    return plan.power_kw(device)[0].tolist()


def missed(plan_or_result):
    return {(shortfall.device, shortfall.kind): shortfall.amount for shortfall in plan_or_result.shortfalls}


def near(expected, tolerance=1e-3):
    return pytest.approx(expected, abs=tolerance)
