"""The model of each type of device. Importing a built-in device's module registers it, as it does a plugin's."""

import controller.devices.branches.converter
import controller.devices.branches.line
import controller.devices.ev.device
import controller.devices.flexible.appliance
import controller.devices.flexible.deferrable_load
import controller.devices.generator.device
import controller.devices.grid.device
import controller.devices.loads.curtailable_load
import controller.devices.loads.dump_load
import controller.devices.loads.imbalance
import controller.devices.loads.load
import controller.devices.renewable.device
import controller.devices.storage.device
import controller.devices.thermal.device
import controller.devices.wave.device  # noqa: F401
from controller.devices.base import MODELS, Device
from controller.site.site import Site
from controller.site.spec import Spec


def device_for(name: str, spec: Spec, site: Site) -> Device:
    if type(spec) not in MODELS:
        raise site.device_error(name, "type", f"no model is defined for {spec.type_name!r}. Subclass Device for it")
    return MODELS[type(spec)](name, spec, site)


def verbs_of(spec: Spec) -> tuple[str, str]:
    return ("carrying", "carrying back") if len(spec.nets) > 1 else MODELS.get(type(spec), Device).verbs
