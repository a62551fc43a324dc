"""evcc, as its MQTT API and server/mqtt.go have it.

In each of its cycles it publishes bare numbers, retained, and the time on `updated`. The battery takes a
mode, not a power, and a mode that is set from outside lapses after a minute. A loadpoint keeps its mode, current and
phases for good, as core/loadpoint_api.go has them.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from controller.devices.ev.charger import charger_of
from plant_sim.dialects.base import Presets, Publication, System
from plant_sim.plant.orders import Order
from plant_sim.plant.plant import Plant

_LAPSE_MS = 60_000
_MODES = ("unknown", "normal", "hold", "charge")
_OLDER_NAMES = {"grid/power": "gridPower", "battery/power": "batteryPower", "battery/soc": "batterySoc"}
_LEAST_A, _VOLTAGE_V = 6.0, 230.0


@dataclass
class Loadpoint:
    """Its solar modes are not simulated: in them the car follows its own rule."""

    wired_phases: int
    can_switch: bool
    mode: str = "pv"
    max_current_a: float = 16.0
    # 0 leaves the choice to evcc.
    phases: int = 0

    def set(self, key: str, text: str) -> None:
        """Raises ValueError where evcc logs an error."""
        if key == "mode" and text in ("off", "now", "minpv", "pv"):
            self.mode = text
        elif key == "maxCurrent" and _LEAST_A <= float(text) < math.inf:
            self.max_current_a = float(text)
        elif key == "phasesConfigured" and (text in ("1", "3") or (text == "0" and self.can_switch)):
            self.phases = int(text)
        else:
            raise ValueError(f"evcc refuses that for {key}")

    @property
    def power_kw(self) -> float | None:
        phases = 1 if self.can_switch and self.phases == 1 else self.wired_phases
        return {"off": 0.0, "now": self.max_current_a * phases * _VOLTAGE_V / 1000}.get(self.mode)


class Evcc(System):
    def __init__(self, plant: Plant, address: str, presets: Presets) -> None:
        super().__init__(plant, address, presets)
        self.topics, self.sign_of_life = (f"{address}/site/batteryMode/set",), f"{address}/updated"
        self._root = address
        self._older = any(preset.get("model") == "older" for preset in presets.values())
        self._loadpoints = {
            name: preset.get("loadpoint", "1")
            for name, preset in presets.items()
            if preset.get("model") == "loadpoint" or name in self.named("ev")
        }
        bands = {name: charger_of(plant.site, name).bands for name in self.named("ev")}
        self.cars = {name: Loadpoint(own[-1].phases, len(own) > 1) for name, own in bands.items()}
        self._setters = {
            f"{address}/loadpoints/{self._loadpoints[name]}/{key}/set": (loadpoint, key)
            for name, loadpoint in self.cars.items()
            for key in ("mode", "maxCurrent", "phasesConfigured")
        }
        self.topics += tuple(self._setters)
        self._mode, self._lapses_ms = "unknown", -math.inf
        self._announced = False

    @staticmethod
    def address(preset: Mapping[str, str]) -> str:
        return preset.get("base", "evcc")

    @property
    def mode(self) -> str:
        return self._mode if self.plant.time_ms < self._lapses_ms else "unknown"

    def take(self, topic: str, payload: bytes) -> None:
        if topic in self._setters:
            loadpoint, key = self._setters[topic]
            loadpoint.set(key, payload[:20].decode(errors="replace"))
            return
        if (mode := payload[:20].decode(errors="replace")) not in _MODES:
            raise ValueError(f"expected one of {', '.join(_MODES)}")
        self._mode, self._lapses_ms = mode, self.plant.time_ms + _LAPSE_MS

    def steer(self) -> None:
        super().steer()
        for name, loadpoint in self.cars.items():
            self.plant.command(name, loadpoint.power_kw, self.plant.time_ms + self.plant.step_ms)

    def order(self) -> Order | None:
        if self.store and self.mode == "charge":
            return Order.fixed(self.plant.site.devices[self.store].power_range_kw[1])
        return {"normal": Order(0.0), "hold": Order(0.0, least_kw=0.0)}.get(self.mode)

    def on_connect(self) -> None:
        self._announced = False

    def publications(self) -> Iterator[Publication]:
        if not self._announced:
            self._announced = True
            yield Publication(f"{self._root}/status", "online", retain=True)
        self.read_meters()
        payloads = {"updated": str(self.plant.time_ms // 1000), "site/batteryModeExternal": self.mode}
        # A meter that fails gives no new value.
        payloads |= {
            path: f"{value + 0.0:.3f}".rstrip("0").rstrip(".")
            for path, value in self._values()
            if not math.isnan(value)
        }
        for name in self.cars:
            connected, level_pct = self.shown(name, "plugged") == 1, self.shown(name, "level_pct")
            # A level that it does not know is zero.
            level_pct = level_pct if connected and not math.isnan(level_pct) else 0.0
            payloads[f"loadpoints/{self._loadpoints[name]}/connected"] = str(connected).lower()
            payloads[f"loadpoints/{self._loadpoints[name]}/vehicleSoc"] = f"{round(level_pct, 3):g}"
        for path, payload in payloads.items():
            yield Publication(f"{self._root}/{path}", payload, retain=True)

    def _values(self) -> Iterator[tuple[str, float]]:
        """Import, production and discharging are positive. The home is what is used outside the loadpoints."""
        cars_w = {number: 1000 * self.shown(name, "power_kw") for name, number in self._loadpoints.items()}
        site = {"pvPower": -self.watts_into("renewable")}
        used_w = self.consumption_w() + (0.0 if self.named("grid") else self.watts_into("ev"))
        site["homePower"] = max(used_w - sum(cars_w.values()), 0.0)
        if self.named("grid"):
            site["grid/power"] = -self.watts_into("grid")
            site |= {f"grid/currents/{phase}": amperes for phase, amperes in self.currents_a().items()}
        if self.store:
            site |= {"battery/power": -self.watts_into("storage"), "battery/soc": self.shown(self.store, "level_pct")}
        for key, value in site.items():
            yield f"site/{_OLDER_NAMES.get(key, key) if self._older else key}", value
        yield from ((f"loadpoints/{number}/chargePower", watts) for number, watts in cars_w.items())
