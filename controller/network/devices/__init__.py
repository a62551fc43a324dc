"""The controller's model of each type of device, one module each."""

from controller.network.devices import (
    appliance,
    converter,
    curtailable_load,
    deferrable_load,
    dump_load,
    ev,
    generator,
    grid,
    imbalance,
    line,
    load,
    renewable,
    storage,
    thermal_load,
    wave,
)
from controller.network.devices.base import Device, device_for

__all__ = [
    "Device",
    "appliance",
    "converter",
    "curtailable_load",
    "deferrable_load",
    "device_for",
    "dump_load",
    "ev",
    "generator",
    "grid",
    "imbalance",
    "line",
    "load",
    "renewable",
    "storage",
    "thermal_load",
    "wave",
]
