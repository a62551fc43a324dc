"""A Victron GX device with an ESS, as the README of dbus-flashmq describes its MQTT side.

It retains nothing, publishes only changes, and is silent unless it has had a keepalive within a minute.
Its override of the grid setpoint is taken never to lapse, which is the worse case.
"""

import json
import math
from collections.abc import Iterator, Mapping

from controller.realtime.small_json import json_object
from plant_sim.dialects.base import Presets, Publication, System
from plant_sim.plant.orders import Order
from plant_sim.plant.plant import Plant

_KEEPALIVE_MS = 60_000
_SETPOINT = "hub4/0/Overrides/Setpoint"
_PHASES = ("L1", "L2", "L3")
# Sixteen lithium iron phosphate cells, empty and full.
_EMPTY_V, _FULL_V = 50.0, 54.0
# The values of Ac/ActiveIn/Source and of SystemState/State.
_ON_GRID, _ISLAND = 1, 240
_FAULT, _BULK, _DISCHARGING = 2, 3, 256


class Victron(System):
    def __init__(self, plant: Plant, address: str, presets: Presets) -> None:
        super().__init__(plant, address, presets)
        self.topics = f"R/{address}/keepalive", f"W/{address}/{_SETPOINT}"
        self.sign_of_life, self.rousing = f"N/{address}/system/0/#", Publication(self.topics[0], "")
        # The import that the inverter holds the grid at. Without one it aims for none, which is its own rule.
        self.setpoint_w: float | None = None
        self._id = address
        self._battery = presets[self.store].get("battery", "512") if self.store else ""
        # Whether the inverter has a fault, which nothing in the plant causes.
        self.faulty = False
        self._awake_until_ms = -math.inf
        self._published: dict[str, float | None] = {}
        self._republishing = False

    @staticmethod
    def address(preset: Mapping[str, str]) -> str:
        return preset["id"]

    def take(self, topic: str, payload: bytes) -> None:
        if topic == self.topics[0]:
            self._awake_until_ms = self.plant.time_ms + _KEEPALIVE_MS
            options = json_object(payload).get("keepalive-options") if payload.startswith(b"{") else None
            self._republishing |= not (isinstance(options, list) and "suppress-republish" in options)
            return
        value = json_object(payload).get("value", "")
        if value is not None and not (isinstance(value, float) and math.isfinite(value)):
            raise ValueError('expected {"value": a number or null}')
        self.setpoint_w = value

    def order(self) -> Order | None:
        return None if self.setpoint_w is None else Order(-self.setpoint_w / 1000)

    def publications(self) -> Iterator[Publication]:
        self.read_meters()
        values, before = self._values(), {} if self._republishing else self._published
        if self._republishing:
            values["full_publish_completed"] = self.plant.time_ms // 1000
        self._published, self._republishing = values, False
        for path, value in values.items() if self.plant.time_ms < self._awake_until_ms else ():
            if path not in before or before[path] != value:
                yield Publication(f"N/{self._id}/{path}", json.dumps({"value": value}))

    def _values(self) -> dict[str, float | None]:
        """Import, production and charging are positive. What the system does not have is null."""
        grid_w = -self.watts_into("grid") if self.named("grid") else math.nan
        system = {f"Ac/Grid/{phase}/Power": grid_w / 3 for phase in _PHASES}
        system |= {f"Ac/Consumption/{phase}/Power": self.consumption_w() / 3 for phase in _PHASES}
        system |= {f"Ac/{place}/{phase}/Power": math.nan for place in ("PvOnGrid", "PvOnOutput") for phase in _PHASES}
        system |= {f"Ac/Grid/L{phase}/Current": amperes for phase, amperes in self.currents_a().items()}
        system["Dc/Pv/Power"] = -self.watts_into("renewable") if self.named("renewable") else math.nan
        system["Dc/Battery/Power"] = self.watts_into("storage") if self.store else math.nan
        system["Dc/Battery/Soc"] = self.shown(self.store or "", "level_pct")
        values = {f"system/0/{path}": None if math.isnan(v) else round(v, 1) + 0.0 for path, v in system.items()}
        lost = any(self.shown(name, "present") == 0 for name in self.named("grid"))
        values["system/0/Ac/ActiveIn/Source"] = _ISLAND if lost else _ON_GRID
        return values | self._battery_values() | {_SETPOINT: self.setpoint_w, "heartbeat": self.plant.time_ms // 1000}

    def _battery_values(self) -> dict[str, float | None]:
        """A managed battery states its limits in amperes."""
        if not self.store or math.isnan(level_pct := self.shown(self.store, "level_pct")):
            return {}
        volts = round(_EMPTY_V + (_FULL_V - _EMPTY_V) * level_pct / 100, 2)
        state = _DISCHARGING if self.watts_into("storage") < 0 else _BULK
        values: dict[str, float | None] = {"system/0/Dc/Battery/Voltage": volts}
        values["system/0/SystemState/State"] = _FAULT if self.faulty else state
        for path, limit_kw in zip(("MaxChargeCurrent", "MaxDischargeCurrent"), self.limits_kw(), strict=True):
            # The battery's own limit does not move with its voltage, and allows the rating even when empty.
            values[f"battery/{self._battery}/Info/{path}"] = math.ceil(10_000 * limit_kw / _EMPTY_V) / 10
        return values
