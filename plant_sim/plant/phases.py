"""The three wires through the main fuse, and what each device puts on them."""

from collections.abc import Mapping

import numpy as np

from controller.site.fuse import CURRENTS, Fuse
from controller.site.site import Site
from controller.timeseries.calendar import Floats
from plant_sim.plant.balance import end_power_kw
from plant_sim.plant.devices.base import Equipment


class MainFuse:
    """The plant's own `wiring` comes before the one that the controller is told. A car without a `phase` is on L1."""

    def __init__(self, site: Site, grid: str, fuse: Fuse, equipment: Mapping[str, Equipment]) -> None:
        self.grid, self._fuse, self._net = grid, fuse, site.devices[grid].net
        self._wiring = fuse.wiring | site.simulation.wiring
        self._behind = {n: device for n, device in equipment.items() if n != grid and self._net in device.spec.nets}

    def _shares(self, device: Equipment) -> Floats:
        if device.name in self._wiring:
            return np.array(self._wiring[device.name])
        count = min(device.phases_in_use or 3, self._fuse.phases)
        first = device.first_phase
        return np.roll(np.arange(self._fuse.phases) < count, first - 1) / count

    def _imports_kw(self, shown_kw: Mapping[str, float]) -> Floats:
        imports_kw = np.zeros(self._fuse.phases)
        for name, device in self._behind.items():
            is_link = len(device.spec.nets) > 1
            real_kw = end_power_kw(device, device.spec.nets.index(self._net))
            imports_kw += self._shares(device) * (real_kw if is_link else shown_kw.get(name, real_kw))
        return imports_kw

    def currents_a(self, shown_kw: Mapping[str, float]) -> dict[str, float]:
        """At the powers that the devices' own meters show. Like most meters, it gives no direction."""
        currents_a = 1000 * np.abs(self._imports_kw(shown_kw)) / self._fuse.voltage_v
        return dict(zip(CURRENTS, currents_a.tolist(), strict=False))

    def excess_kw(self) -> float:
        """Past the fuse just now, summed over the phases."""
        return float(np.maximum(np.abs(self._imports_kw({})) - self._fuse.phase_kw, 0.0).sum())
