"""A site's devices, as the controller models them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from controller.devices.base import Device
from controller.devices.grid.device import Grid
from controller.devices.grid.phases import phases_of
from controller.devices.registry import device_for
from controller.model.outlook import Outlook
from controller.model.scales import Scales
from controller.site.site import Site

D = TypeVar("D", bound=Device)


class Network:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.devices: dict[str, Device] = {name: device_for(name, spec, site) for name, spec in site.devices.items()}
        self.nets = {name: spec.nets for name, spec in site.devices.items()}
        self.grids = {name: device for name, device in self.devices.items() if isinstance(device, Grid)}
        self.phases = phases_of(site)
        # Every parameter of a solve may ask for the same outlook's scales.
        self.scales = lru_cache(maxsize=2)(self._scales)

    def states(self) -> dict[str, dict[str, float]]:
        """A copy of what each device remembers."""
        return {name: dict(device.state) for name, device in self.devices.items()}

    def save(self) -> dict[str, dict[str, float]]:
        return {name: saved for name, device in self.devices.items() if (saved := device.save())}

    def restore(self, saved: Mapping[str, Mapping[str, float]]) -> None:
        """Take back what `save` or `states` gave."""
        for name in self.devices.keys() & saved.keys():
            self.devices[name].restore(saved[name])

    def reset(self) -> None:
        """Put every device back as it was before any reading."""
        for device in self.devices.values():
            device.restore(device.opening_state())

    def completed(self, outlook: Outlook) -> Outlook:
        """With the series that its devices derive."""
        derived = {
            (name, field): rows
            for name in outlook.states
            for field, rows in self.devices[name].derived(outlook).items()
        }
        return replace(outlook, series={**outlook.series, **derived}) if derived else outlook

    def planned(self, kind: type[D], outlook: Outlook) -> list[D]:
        """The devices of one kind that the outlook has."""
        return [device for name in outlook.states if isinstance(device := self.devices[name], kind)]

    def _scales(self, outlook: Outlook) -> Scales:
        devices = [self.devices[name] for name in outlook.states]
        shape = len(outlook.probabilities), outlook.periods
        demands_kw = [device.demand_kw(outlook) for device in devices]
        ratings_kw = [device.rating_kw for device in devices if 0 < device.rating_kw < math.inf]
        peaks_kw = [peak_kw for demand_kw in demands_kw if (peak_kw := float(np.max(np.abs(demand_kw))))]
        prices = [price for device in devices if (price := device.supply_per_kwh(outlook)) is not None]
        dearest = max(device.dearest_per_kwh(outlook) for device in devices)
        # Where all energy is free any price will do, since only the penalties' order matters.
        typical = max((float(np.mean(np.abs(price))) for price in prices), default=0.0) or dearest or 1.0
        return Scales(
            # Ratings come first because they do not change, so the problem need not be rebuilt.
            power_kw=10.0 ** math.floor(np.mean(np.log10(ratings_kw or peaks_kw or [1.0]))),
            reach_kw=10.0 ** math.ceil(math.log10(2 * sum(ratings_kw + peaks_kw) or 1.0)),
            typical_per_kwh=typical,
            dearest_per_kwh=max(dearest, typical),
            cheapest_per_kwh=min((float(np.min(price)) for price in prices), default=typical),
            net_load_kw=np.sum([np.broadcast_to(demand_kw, shape) for demand_kw in demands_kw], axis=0),
        )
