"""How the plant speaks on MQTT: on gridhelm's own topics, or as the equipment that a device's preset names."""

from collections import defaultdict
from collections.abc import Collection

from controller.devices.loads.spec import LoadSpec
from controller.site.site import Site
from plant_sim.dialects.base import System, written_preset
from plant_sim.dialects.evcc import Evcc
from plant_sim.dialects.victron import Victron
from plant_sim.plant.plant import Plant

_SYSTEMS: dict[str, type[System]] = {"victron": Victron, "evcc": Evcc}


def systems_for(plant: Plant, besides: Collection[str] = ()) -> list[System]:
    """One for each installation that the presets name. Raises InputError for any other device not in `besides`."""
    site = plant.site
    members: dict[tuple[type[System], str], dict[str, dict[str, str]]] = defaultdict(dict)
    for name in (name for name in site.connections if name not in besides):
        preset = written_preset(site, name)
        if (kind := _SYSTEMS.get(preset.get("system", ""))) is None:
            raise site.device_error(
                name,
                "",
                f"the plant speaks only as {' and '.join(_SYSTEMS)}, as the Modbus and HTTP presets, as Home "
                "Assistant, as a wallbox, and on gridhelm's own topics. Remove this device's preset, readings and "
                "command, or use `gridhelm demo`",
            )
        members[kind, kind.address(preset)][name] = preset
    return [kind(plant, address, presets) for (kind, address), presets in members.items()]


def unmetered_loads(site: Site) -> set[str]:
    """Beside a maker's system, the house has no meter of its own unless it too has a preset."""
    loads: dict[str, list[str]] = defaultdict(list)
    for name, spec in site.devices.items():
        if isinstance(spec, LoadSpec) and spec.uncertain and name not in site.connections:
            loads[spec.net].append(name)
    nets = {site.ac_net(name) for name in site.connections}
    return {names[0] for net, names in loads.items() if net in nets and len(names) == 1}
