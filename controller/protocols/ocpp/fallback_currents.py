"""The currents that OCPP wallboxes fall back to without gridhelm, which together must fit the grid connection."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.devices.ev.charger import charger_of
from controller.devices.grid.phases import phases_of
from controller.devices.grid.spec import grids_of
from controller.protocols.ocpp.keys import KIND, ServerKeys, WallboxKeys
from controller.site.chargers import LEAST_CURRENT_A
from controller.site.site import Site
from controller.timeseries.series import Recorded, Series

# Loads without any data are taken to peak at this share of the connection. That still leaves a home on 3 x 16 A
# room for one wallbox, and does not hand a car park the whole of a connection that was sized for a building.
_UNKNOWN_LOAD_SHARE = 0.5
# A sum that meets a limit exactly still fits it.
_TOLERANCE_KW = 1e-6


@dataclass(frozen=True)
class _Limit:
    """The import limit, or one phase of the fuse."""

    title: str
    most_kw: float
    # By wallbox: the power that it puts on this limit at its fall-back current.
    wallboxes_kw: Mapping[str, float]
    other_load_kw: float


def fallback_kw(site: Site, car: str) -> float | None:
    """What a released car is offered. None if its wallbox is left to its own rate, or is not on OCPP."""
    binding = site.connections[car].bindings.get(KIND) if car in site.connections else None
    if binding is None or binding.settings.default_current_a is None:
        return None
    return float(binding.settings.default_current_a * binding.settings.kw_per_a)


def with_fitting_fallbacks(site: Site) -> Site:
    """Give each wallbox without a `default_current` its least current while that fits, in the file's order, or 0 A."""
    unstated = [name for name, binding in site.bindings(KIND).items() if not binding.settings.states_default_current]
    if not unstated:
        return site
    site = _with_currents(site, {name: _least_current_a(site, name) for name in unstated})
    limits, waiting = list(_limits(site, _UNKNOWN_LOAD_SHARE)), {}
    stated = site.bindings(KIND).keys() - set(unstated)
    taken_kw = [limit.other_load_kw + sum(limit.wallboxes_kw[name] for name in stated) for limit in limits]
    rooms_kw = np.array([limit.most_kw for limit in limits]) - taken_kw
    for name in unstated:
        needs_kw = np.array([limit.wallboxes_kw[name] for limit in limits])
        if np.all(needs_kw <= np.maximum(rooms_kw, 0.0) + _TOLERANCE_KW):
            rooms_kw -= needs_kw
        else:
            waiting[name] = 0.0
    return _with_currents(site, waiting)


def fallback_warnings(site: Site) -> list[str]:
    """For stated currents that do not fit. Only load that is known counts, so that no guess fails a check."""
    for limit in _limits(site, unknown_load_share=0.0) if site.bindings(KIND) else ():
        wallboxes_kw = sum(limit.wallboxes_kw.values())
        if wallboxes_kw and wallboxes_kw + limit.other_load_kw > limit.most_kw + _TOLERANCE_KW:
            return [
                f"if gridhelm stops, the wallboxes fall back to {wallboxes_kw:.4g} kW beside "
                f"{limit.other_load_kw:.4g} kW of other load, which is past {limit.title}. "
                "Lower `default_current`, set it to 0 A for some, or remove it so that gridhelm chooses"
            ]
    return []


def fallback_note(site: Site) -> str | None:
    """Names the wallboxes for which 0 A was chosen, since their owners may expect them to charge."""
    keys = {name: binding.settings for name, binding in site.bindings(KIND).items()}
    waiting = [name for name, one in keys.items() if not (one.states_default_current or one.default_current_a)]
    if not waiting:
        return None
    return (
        f"If gridhelm stops, these cars do not charge, as the connection may have no room for them: "
        f"{', '.join(waiting)}. To change that, state `default_current` or `ocpp.other_load`."
    )


def _least_current_a(site: Site, car: str) -> float:
    keys: WallboxKeys = site.connections[car].bindings[KIND].settings
    return max(LEAST_CURRENT_A, keys.min_current_a, round(charger_of(site, car).bands[-1].least_kw / keys.kw_per_a, 1))


def _with_currents(site: Site, currents_a: Mapping[str, float]) -> Site:
    connections = dict(site.connections)
    for name, current_a in currents_a.items():
        bindings = dict(connections[name].bindings)
        bindings[KIND] = replace(bindings[KIND], settings=bindings[KIND].settings.with_chosen_default(current_a))
        connections[name] = replace(connections[name], bindings=bindings)
    return replace(site, connections=connections)


def _limits(site: Site, unknown_load_share: float) -> Iterator[_Limit]:
    """Panels and batteries do not count, since it may be night and they may be empty."""
    import_kw = sum(spec.max_import_kw for spec in grids_of(site).values())
    if not 0 < import_kw < math.inf:
        return
    wallboxes_kw = {}
    for name in site.bindings(KIND):
        offered_kw = fallback_kw(site, name)
        wallboxes_kw[name] = min(math.inf if offered_kw is None else offered_kw, site.devices[name].power_range_kw[1])
    peaks_kw = {name: _peak_kw(site, name) for name in site.devices if name not in wallboxes_kw}
    known_kw = {name: peak_kw for name, peak_kw in peaks_kw.items() if peak_kw > 0}
    # This is spread evenly over the phases.
    unplaced_kw = unknown_load_share * import_kw if any(map(math.isnan, peaks_kw.values())) else 0.0
    server = site.protocol_settings.get(KIND)
    if isinstance(server, ServerKeys) and server.other_load_kw is not None:
        known_kw, unplaced_kw = {}, server.other_load_kw
    title = f"the import limit of {import_kw:.4g} kW"
    yield _Limit(title, import_kw, wallboxes_kw, sum(known_kw.values()) + unplaced_kw)
    if (phases := phases_of(site)) is None:
        return
    fuse = phases.fuse
    for at in range(fuse.phases):
        yield _Limit(
            f"the {fuse.phase_kw:.4g} kW that the {fuse.current_a:g} A fuse carries on phase {at + 1}",
            fuse.phase_kw,
            {name: kw * phases.shares(name, kw)[at] for name, kw in wallboxes_kw.items()},
            sum(kw * phases.shares(name, kw)[at] for name, kw in known_kw.items()) + unplaced_kw / fuse.phases,
        )


def _peak_kw(site: Site, device: str) -> float:
    """The most that it takes while it is released. NaN if the site file does not tell."""
    spec = site.devices[device]
    if demand := next((field for field, measure in spec.measures.items() if measure.load_sign > 0), None):
        return _past_peak_kw(spec.series[demand], site.window.from_ms if site.window else math.inf)
    return spec.power_range_kw[1] if spec.takes_rating_when_released else 0.0


def _past_peak_kw(power_kw: Series, until_ms: float) -> float:
    """A file's rows within the window are a backtest's future."""
    if not isinstance(power_kw, Recorded):
        return power_kw.extremes()[1]
    return float(np.fmax.reduce(power_kw.values[power_kw.knots_ms[1:] <= until_ms], initial=math.nan))
