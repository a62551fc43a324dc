"""A maker's system in front of some of the plant's devices. It knows nothing of the controller's presets."""

import ipaddress
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from controller.site.fuse import CURRENTS
from controller.site.site import Site, device_key
from plant_sim.plant.orders import Order
from plant_sim.plant.plant import Plant

# The longest step in which a keepalive or a command that lasts a minute can still be renewed in time.
LONGEST_STEP_MS = 30_000

Presets = Mapping[str, Mapping[str, str]]


def written_preset(site: Site, device: str) -> dict[str, str]:
    """A device's `preset` as the site file has it, and none of what that stands for."""
    written: Any = site.document.data
    for key in device_key(device):
        written = written[key]
    preset = written.get("preset", {})
    return {"system": preset} if isinstance(preset, str) else {key: str(value) for key, value in preset.items()}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Publication:
    topic: str
    payload: str
    retain: bool = False


class Installation(ABC):
    """Its timers run on the plant's clock."""

    def __init__(self, plant: Plant, presets: Presets) -> None:
        self.plant = plant
        self.devices = tuple(presets)
        self._shown: dict[tuple[str, str], float] = {}
        if len(stores := self.named("storage")) > 1:
            raise plant.site.device_error(stores[1], "preset", "this system already has a battery. Combine the two")
        self.store = stores[0] if stores else None

    @abstractmethod
    def order(self) -> Order | None:
        """What its battery is held to, or None where its own rule decides."""

    def steer(self) -> None:
        """Call it just before the plant takes a step."""
        if self.store:
            self.plant.command(self.store, self.order(), self.plant.time_ms + self.plant.step_ms)

    def named(self, type_name: str) -> list[str]:
        return [name for name in self.devices if self.plant.site.devices[name].type_name == type_name]

    def read_meters(self) -> None:
        """A meter whose message is lost leaves its last value standing."""
        self._shown |= {(name, reading): value for name, reading, value in self.plant.messages()}

    def shown(self, device: str, reading: str) -> float:
        """NaN where the meter has no value."""
        return self._shown.get((device, reading), float("nan"))

    def watts_into(self, type_name: str) -> float:
        return 1000 * sum(self.shown(name, "power_kw") for name in self.named(type_name))

    def currents_a(self) -> dict[int, float]:
        """By phase from 1: those that the meter of its grid shows."""
        shown = {at: self.shown(name, key) for name in self.named("grid") for at, key in enumerate(CURRENTS, 1)}
        return {phase: round(amperes, 2) for phase, amperes in shown.items() if not math.isnan(amperes)}

    def limits_kw(self) -> tuple[float, float]:
        """The most that the battery says it may charge and discharge now."""
        assert self.store is not None
        lowest_kw, highest_kw = self.plant.site.devices[self.store].power_range_kw
        shown = self._shown.get
        return shown((self.store, "max_charge_kw"), highest_kw), shown((self.store, "max_discharge_kw"), -lowest_kw)


class System(Installation):
    """One that speaks MQTT."""

    # What it subscribes to.
    topics: tuple[str, ...]
    # A live message here shows that a real one is on the broker, which may first need `rousing`.
    sign_of_life: str | None = None
    rousing: Publication | None = None

    def __init__(self, plant: Plant, address: str, presets: Presets) -> None:
        super().__init__(plant, presets)

    @staticmethod
    @abstractmethod
    def address(preset: Mapping[str, str]) -> str:
        """What tells one installation from another in its topics."""

    @abstractmethod
    def publications(self) -> Iterator[Publication]:
        """What it has to say now. It is asked at least once in each step."""

    @abstractmethod
    def take(self, topic: str, payload: bytes) -> None:
        """Raises ValueError."""

    def on_connect(self) -> None:
        return

    def consumption_w(self) -> float:
        """Both makers work it out from their other meters, if they have one for the grid."""
        if not self.named("grid"):
            return self.watts_into("load")
        return -sum(self.watts_into(type_name) for type_name in ("grid", "renewable", "storage"))
