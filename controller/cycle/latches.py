"""Readings whose last value stands however old it is, such as an alarm: silence does not lift a limit."""

from collections.abc import Mapping

from controller.cycle.checkpoint import Saved
from controller.devices.network import Network
from controller.site.connections.connection import reading_key
from controller.site.fingerprints import digest, written


class Latches:
    """A value lasts until its source says otherwise, or the site file no longer takes it from that source."""

    def __init__(self, network: Network) -> None:
        self._site = network.site
        self._readings = {name: (*d.latches, *d.measured_prices) for name, d in network.devices.items()}
        self._values: dict[str, dict[str, float]] = {name: {} for name in network.devices}

    def update(self, device: str, fresh: Mapping[str, float]) -> Mapping[str, float]:
        """Note a device's fresh readings, and return all that are latched."""
        values = self._values[device]
        values.update((reading, fresh[reading]) for reading in self._readings[device] if reading in fresh)
        return values

    def _source(self, device: str, reading: str) -> str:
        """Empty for gridhelm's own topic."""
        connection = self._site.connections.get(device)
        if connection is None or not connection.maps(reading):
            return ""
        if source := connection.inputs.get(reading):
            terms = [(term.topic, term.path, term.factor) for term in source.terms]
            return digest([terms, source.true_when, source.false_when])
        protocol = connection.reader(reading)
        mapping = written(self._site, device, protocol, "readings", reading_key(reading))
        return digest([protocol, mapping, written(self._site, device, "preset")])

    def save(self) -> Saved:
        return {
            device: {reading: [value, self._source(device, reading)] for reading, value in values.items()}
            for device, values in self._values.items()
            if values
        }

    def restore(self, saved: Saved) -> None:
        for device in self._values.keys() & saved.keys():
            for reading, (value, source) in saved[device].items():
                if reading in self._readings[device] and source == self._source(device, reading):
                    self._values[device][reading] = float(value)
