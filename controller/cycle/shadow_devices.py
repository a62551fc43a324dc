"""A shadow run's simulated devices, which follow their commands exactly."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from controller.cycle.checkpoint import Saved, numbers
from controller.cycle.decision import Decision
from controller.devices.network import Network
from controller.model.offers import Moment
from controller.timeseries.calendar import HOUR_MS


class ShadowDevices:
    """Each begins where the real one stands. Loads, weather, prices, alarms and a car's stays are real."""

    def __init__(self, network: Network) -> None:
        self._devices = {
            name: device
            for name, device in network.devices.items()
            if not any(measure.reading == "power_kw" for measure in device.spec.measures.values())
        }
        # By device: its level or its temperature.
        self._readings: dict[str, dict[str, float]] = {}

    def moments(
        self, real: Mapping[str, Moment], last: Decision | None, elapsed_ms: int, left_out: Collection[str]
    ) -> dict[str, Moment]:
        """Call it before the devices observe. One that is told nothing takes the power that the real one does."""
        moments = {}
        for name, device in self._devices.items():
            values = dict(real[name].values)
            if last and name in last.powers_kw and name not in left_out:
                values["power_kw"] = last.powers_kw[name]
            if last and elapsed_ms and device.is_ready(before := last.situation.moments[name]):
                after = device.readings_after(before, values.get("power_kw", 0.0), elapsed_ms / HOUR_MS)
                self._readings[name] = dict(after)
            # A reading that is stale stays so, since a real run would have had to do without it.
            values |= {key: value for key, value in self._readings.get(name, {}).items() if key in values}
            moments[name] = replace(real[name], values=values)
        return moments

    def save(self) -> Saved:
        return {name: dict(readings) for name, readings in self._readings.items() if readings}

    def restore(self, saved: Saved) -> None:
        self._readings = {name: numbers(saved[name]) for name in saved.keys() & self._devices.keys()}
