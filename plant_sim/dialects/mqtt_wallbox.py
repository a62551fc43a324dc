"""A wallbox that is told its current on the topics that the site file gives. It reports on gridhelm's own."""

import math
import re
from collections.abc import Iterator, Mapping

from controller.protocols.mqtt.keys.device import mqtt_connections
from controller.site.connections.setpoints import PLACEHOLDER
from controller.site.site import Site
from plant_sim.dialects.base import Presets, Publication, System, written_preset
from plant_sim.plant.plant import Plant

# The pilot signal cannot offer less.
_LEAST_A = 6.0


def mqtt_wallboxes(site: Site) -> list[str]:
    return [
        name
        for name, connection in site.connections.items()
        if connection.output and connection.output.charger
        if not (connection.inputs or connection.bindings or written_preset(site, name))
    ]


class MqttWallbox(System):
    """Left alone for its `timeout`, or released, it charges the car at once on all its phases."""

    def __init__(self, plant: Plant, address: str, presets: Presets) -> None:
        super().__init__(plant, address, presets)
        output = mqtt_connections(plant.site)[address].output
        assert output is not None
        self._car, self._keys, self._release = address, output.keys, output.release
        keys = self._keys
        extras = (one.topic for one in (keys.phase_switch, keys.enable) if one)
        self.topics = tuple(dict.fromkeys((keys.topic, keys.release_topic or keys.topic, *extras)))
        self._number = re.compile(re.escape(keys.payload).replace(re.escape(PLACEHOLDER), r"([0-9]{1,3}(?:\.[0-9]+)?)"))
        self.current_a, self.phases, self.is_enabled = 0.0, keys.phases, True
        self._lapses_ms = -math.inf

    @staticmethod
    def address(preset: Mapping[str, str]) -> str:
        """It has no preset, and goes by its car's name."""
        return ""

    def take(self, topic: str, payload: bytes) -> None:
        keys, text = self._keys, payload[:1000].decode(errors="replace")
        switch, enable = keys.phase_switch, keys.enable
        if (topic, text) == (keys.release_topic or keys.topic, self._release):
            self._lapses_ms = -math.inf
            return
        if switch and topic == switch.topic and text in (switch.one, switch.three, switch.release):
            self.phases = 1 if text == switch.one else 3
            return
        if enable and topic == enable.topic and text in (enable.on, enable.off):
            self.is_enabled = text == enable.on
        elif topic == keys.topic and (match := self._number.fullmatch(text)):
            self.current_a = float(match[1])
        else:
            raise ValueError("it is none of this wallbox's commands")
        self._lapses_ms = self.plant.time_ms + (keys.timeout_ms or math.inf)

    def steer(self) -> None:
        plant, power_kw = self.plant, None
        if plant.time_ms < self._lapses_ms:
            least_a = self._keys.min_current_a or _LEAST_A
            flowing_a = self.current_a if self.is_enabled and self.current_a >= least_a else 0.0
            power_kw = flowing_a * self.phases * (self._keys.voltage_v or 0.0) / 1000
        plant.command(self._car, power_kw, plant.time_ms + plant.step_ms)

    def order(self) -> None:
        return None

    def publications(self) -> Iterator[Publication]:
        yield from ()
