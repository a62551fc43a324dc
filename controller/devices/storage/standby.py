"""A battery's `standby`, as a steady load beside it. So every planner, the tracker and the plant count it alike."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from controller.devices.loads.spec import LoadSpec
from controller.devices.storage.spec import StorageSpec
from controller.site.site import Site
from controller.site.spec import Spec
from controller.timeseries.series import Constant


def _standbys_kw(devices: Mapping[str, Spec]) -> dict[str, float]:
    return {name: s.standby_kw for name, s in devices.items() if isinstance(s, StorageSpec) and s.standby_kw}


def _load_of(store: str) -> str:
    return f"{store}_standby"


def with_standby_loads(site: Site) -> Site:
    """Raises InputError."""
    loads = {}
    for store, standby_kw in _standbys_kw(site.devices).items():
        if (name := _load_of(store)) in site.devices:
            raise site.device_error(
                store, "standby", f"it is counted as a load {name!r}. Rename the device of that name"
            )
        loads[name] = LoadSpec.model_construct(net=site.ac_net(store), power_kw=Constant(standby_kw))
    return replace(site, devices={**site.devices, **loads}) if loads else site


def standby_loads(site: Site, stores: Collection[str]) -> set[str]:
    """Those that would go with these devices."""
    return {_load_of(store) for store in _standbys_kw(site.devices) if store in stores}
