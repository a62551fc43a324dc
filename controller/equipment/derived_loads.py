"""The power of a load that has no meter, as the balance of the others on its net."""

from collections import defaultdict
from collections.abc import Mapping

from controller.cycle.stand_ins import balance_kw, indispensable, known_powers_kw
from controller.devices.loads.spec import LoadSpec
from controller.devices.storage.spec import StorageSpec
from controller.equipment.inputs import Inputs, Key, Status
from controller.site.site import Site

_ORIGIN = "the balance of the others"


def with_derived_loads(
    site: Site, statuses: Mapping[Key, Status], now_ms: float, wall_ms: float | None = None
) -> Inputs:
    """A site's inputs, from the statuses that all its links give. A reading that none of them gives is missing.

    `now_ms` is on the clock that the ages are on. `wall_ms` is the wall clock, if that is another.
    """
    unread = Status(None, None, "nowhere", "no link reads it", heard=False)
    keys = [(name, reading) for name, spec in site.devices.items() for reading in spec.all_readings]
    whole = {key: statuses.get(key, unread) for key in keys}
    derived = _unmetered_loads(site, whole)
    for load in derived:
        whole[load, "power_kw"] = _derive(site, load, whole, round(now_ms if wall_ms is None else wall_ms))
    return Inputs(site, now_ms, whole, derived)


def _unmetered_loads(site: Site, statuses: Mapping[Key, Status]) -> list[str]:
    """Each is the only load on its net with no mapped meter, no fresh reading and no fixed power."""
    unmetered = [
        name
        for name, spec in site.devices.items()
        if isinstance(spec, LoadSpec) and spec.uncertain
        if statuses[name, "power_kw"].trouble and not _has_mapped_meter(site, name)
    ]
    nets = [site.devices[name].net for name in unmetered]
    # Where no device is tied to equipment of its own, a silent load is a fault and not a missing meter.
    wired = {site.ac_net(name) for name in site.connections}
    return [name for name, net in zip(unmetered, nets, strict=True) if nets.count(net) == 1 and net in wired]


def _has_mapped_meter(site: Site, name: str) -> bool:
    return name in site.connections and site.connections[name].maps("power_kw")


def _derive(site: Site, load: str, statuses: Mapping[Key, Status], wall_ms: int) -> Status:
    """While a grid's meter works, a device that has lost its own counts as part of the load."""
    net = site.devices[load].net
    others = [name for name in site.signs_on(net) if name != load]
    fresh = {
        (name, reading): status
        for name in others
        for reading in ("power_kw", "available_kw")
        if (status := statuses.get((name, reading))) and not status.trouble and status.value is not None
    }
    readings: dict[str, dict[str, float]] = defaultdict(dict)
    for (name, reading), status in fresh.items():
        readings[name][reading] = status.value or 0.0
    known_kw = known_powers_kw(site, others, readings, wall_ms)
    # A battery that has never given its power has not lost its meter: it lacks one, and `check` should say so.
    stores = (name for name in others if isinstance(site.devices[name], StorageSpec) and name not in known_kw)
    unheard = [name for name in stores if statuses[name, "power_kw"].value is None]
    if missing := indispensable(site, others, known_kw) or unheard:
        return Status(None, None, _ORIGIN, f"it is derived from the power of {missing[0]}, which is missing")
    used = (fresh.get((name, "power_kw")) or fresh.get((name, "available_kw")) for name in known_kw)
    age_ms = max((status.age_ms or 0.0 for status in used if status), default=0.0)
    return Status(balance_kw(site, net, known_kw), age_ms, _ORIGIN, "")
