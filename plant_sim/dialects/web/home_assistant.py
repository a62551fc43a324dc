"""A Home Assistant whose entities are the plant's devices.

They are named after the devices, whatever a site file asks for. Like an integration that polls its equipment, it
shows a new setting only in the next step.
"""

import math
import re
from collections.abc import Collection

from aiohttp import web

from controller.fields import site_key
from controller.site.spec import FLAGS
from plant_sim.dialects.web.base import WebInstallation
from plant_sim.dialects.web.hub import Hub, Message
from plant_sim.plant.orders import Order
from plant_sim.plant.plant import Plant

_WATCHDOG_MS = 120_000
_UNITS = {"kw": "kW", "pct": "%", "c": "°C", "a": "A"}
_AUTO = "Auto"
_STORE_MODES = [_AUTO, "Hold", "No charge", "Grid target", "Stop", "Charge", "Discharge"]
# With both contacts open it runs as usual. The last is the order to run, and the one before it the advice.
_SG_READY = {("on", "off"): "block", ("off", "on"): "boost", ("on", "on"): "boost"}
# For a device without a rating, and for a grid target.
_LARGEST_W = 1e6


def _entity(domain: str, device: str, suffix: str) -> str:
    return f"{domain}.{'_'.join([*re.findall('[a-z0-9]+', device.lower()), suffix])}"


class HomeAssistant(WebInstallation):
    def __init__(self, plant: Plant, devices: Collection[str], host: str, port: int, token: str) -> None:
        # Unlike a maker's system it may have several stores, so it names its devices only now.
        super().__init__(plant, {}, host, port)
        self.devices = tuple(devices)
        self.hub = hub = Hub(token)
        self._controlled = [name for name in devices if plant.site.commander(name) == "home_assistant"]
        # What the equipment has taken, by entity.
        self._settings: dict[str, str] = {}
        self._lapses_ms: dict[str, float] = {}
        hub.apply_setting, hub.actions["timer.start"] = self._settings.__setitem__, self._start_timer
        for name in self._controlled:
            self._add_controls(name)

    def _add_controls(self, device: str) -> None:
        spec = self.plant.site.devices[device]
        rating_w = min(1000 * max(map(abs, spec.power_range_kw)), _LARGEST_W)
        watts = {"step": 1, "unit_of_measurement": "W"}
        controls: dict[tuple[str, str], tuple[str, Message]] = {
            ("select", "mode"): (
                _AUTO,
                {"options": _STORE_MODES if spec.type_name == "storage" else [_AUTO, "Manual"]},
            ),
            ("number", "setpoint"): (str(rating_w), {"min": 0, "max": rating_w, **watts}),
            ("timer", "watchdog"): ("idle", {}),
        }
        if spec.type_name == "storage":
            controls["number", "grid_target"] = "0.0", {"min": -_LARGEST_W, "max": _LARGEST_W, **watts}
        else:
            controls["switch", "on"] = "on", {}
        if spec.type_name == "thermal_load":
            # Two relays on its SG-Ready contacts, and its thermostat's setting, which is its own while that is 0.
            controls["switch", "sg_1"] = controls["switch", "sg_2"] = "off", {}
            controls["number", "target"] = "0.0", {"min": 0, "max": 100, "step": 0.1, "unit_of_measurement": "°C"}
        for (domain, suffix), (state, attributes) in controls.items():
            self._settings[_entity(domain, device, suffix)] = state
            self.hub.set(_entity(domain, device, suffix), state, **attributes)

    def application(self) -> web.Application:
        return self.hub.application()

    def _start_timer(self, entity: str | None, data: Message) -> None:
        if entity in self._settings:
            self._settings[entity], self._lapses_ms[entity] = "active", self.plant.time_ms + _WATCHDOG_MS

    def measure(self) -> None:
        super().measure()
        for device in self.devices:
            self._show(_entity("sensor", device, "power"), self.positive_w(device), "W")
            for reading in self.plant.site.devices[device].all_readings[1:]:
                value, name = self.shown(device, reading), site_key(reading).removesuffix("_pct")
                if reading in FLAGS:
                    state = "unavailable" if math.isnan(value) else "on" if value else "off"
                    self.hub.set(_entity("binary_sensor", device, name), state)
                else:
                    self._show(_entity("sensor", device, name), value, _UNITS.get(reading.rpartition("_")[2]))
        for entity, state in self._settings.items():
            self.hub.set(entity, state)

    def _show(self, entity: str, value: float, unit: str | None) -> None:
        state = "unavailable" if math.isnan(value) else str(round(value, 0 if unit == "W" else 3))
        self.hub.set(entity, state, **({"unit_of_measurement": unit} if unit else {}))

    def order(self) -> None:
        """Each of its devices has an order of its own."""

    def steer(self) -> None:
        for device in self._controlled:
            timer = _entity("timer", device, "watchdog")
            if self.plant.time_ms >= self._lapses_ms.get(timer, math.inf):
                del self._lapses_ms[timer]
                self._settings |= {timer: "idle", _entity("select", device, "mode"): _AUTO}
            self.plant.command(device, self._order_of(device), self.plant.time_ms + self.plant.step_ms)

    def _order_of(self, device: str) -> Order | None:
        def setting(domain: str, suffix: str) -> str:
            return self._settings[_entity(domain, device, suffix)]

        mode, power_kw = setting("select", "mode"), float(setting("number", "setpoint")) / 1000
        if mode == "Manual":
            gives = self.plant.site.devices[device].power_range_kw[1] <= 0
            return Order.fixed(0.0 if setting("switch", "on") == "off" else -power_kw if gives else power_kw)
        if self.plant.site.devices[device].type_name == "thermal_load":
            contacts, target_c = (setting("switch", "sg_1"), setting("switch", "sg_2")), setting("number", "target")
            told = _SG_READY.get(contacts, target_c if float(target_c) else None)
            return Order(None, setting=told) if told else None
        if mode == "Grid target":
            return Order(-float(setting("number", "grid_target")) / 1000)
        return {
            _AUTO: None,
            "Hold": Order(0.0, least_kw=0.0),
            "No charge": Order(0.0, most_kw=0.0),
            "Stop": Order.fixed(0.0),
            "Charge": Order.fixed(power_kw),
            "Discharge": Order.fixed(-power_kw),
        }[mode]
