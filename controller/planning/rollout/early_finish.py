"""A battery that slows down near full must not leave its charging to the last moment.

Among periods of one price a solver is indifferent, and buys late. For a store that tapers, or has not yet shown that it
does not, those purchases are moved to the front, as far as every scenario needs them.
"""

from dataclasses import replace

import numpy as np

from controller.devices.grid.device import Grid
from controller.devices.network import Network
from controller.devices.renewable.device import Renewable
from controller.devices.storage.device import Storage
from controller.devices.storage.model import MAY_TAPER
from controller.devices.storage.spec import USUAL_TAPER_FROM
from controller.model.battery import Battery
from controller.model.outlook import Outlook
from controller.model.plan import Powers
from controller.planning.rollout.neighbours import Neighbours
from controller.planning.supports import SINGLE_BATTERY
from controller.timeseries.calendar import Floats

# Among a store's traces: the level that it should have by each period's end, whatever else is put off.
EARLY_KWH = "early_kwh"
# A round trip above this loses less than the check on plans can see.
_LOSSLESS = 0.9995
# Sun or wind up to this share of a store's capacity could not make a purchase needless.
_LITTLE_SHARE = 0.05


def with_early_finish(network: Network, outlook: Outlook, powers: Powers, store: Storage) -> Powers:
    battery, state, hours = store.battery, outlook.states[store.name], outlook.period_h
    slows_from = USUAL_TAPER_FROM if state.get(MAY_TAPER) else battery.taper_from or 1.0
    if not outlook.rolling or slows_from == 1 or battery.leak_per_h:
        return powers
    neighbours, scales = Neighbours(network, outlook, powers, store), network.scales(outlook)
    if (grid := neighbours.grid) is None or not _is_free_to_move(network, outlook, store, grid):
        return powers
    inverter, terms, tolerance_kw = neighbours.inverter, grid.terms(outlook), scales.tolerance_kw
    power_kw, import_kw, inward_kw = powers.power_kw(store.name), -powers.power_kw(grid.name), -neighbours.sent_kw
    price, passed = terms.import_per_kwh, inverter.backward_efficiency
    # With no losses a plan covers the load now, and buys that back at the same price. That is undone too.
    is_lossless = battery.round_trip * passed * inverter.efficiency > _LOSSLESS
    lowest_kw = outlook.only_at(0, -np.inf if is_lossless else -tolerance_kw, -tolerance_kw)
    alike = (np.abs(price - price[:, :1]) < scales.tie_per_kwh) & (power_kw > lowest_kw)
    run = np.logical_and.accumulate(alike.all(axis=0))
    if len(outlook.probabilities) == 1:
        # One forecast does not show the brighter day on which nothing need be bought, so that is waited for.
        sun_kw = sum((-sun.demand_kw(outlook)[0] for sun in network.planned(Renewable, outlook)), np.zeros(len(run)))
        run &= sun_kw.cumsum() * hours <= _LITTLE_SHARE * battery.capacity_kwh
    levels_kwh = battery.levels_kwh(state["level_kwh"], power_kw, hours)
    if run.sum() < 2 or levels_kwh[:, run.sum() - 1].min() <= slows_from * battery.capacity_kwh:
        return powers

    bought_kw = np.minimum(np.minimum(power_kw, passed * import_kw), inward_kw)
    spare_kw = np.minimum(battery.max_charge_kw - power_kw, passed * (terms.max_import_kw - import_kw))
    spare_kw = np.minimum(spare_kw, inverter.most_in_kw - inward_kw)
    buys = run & (import_kw > -tolerance_kw) & (inward_kw > lowest_kw)
    bought_kw, spare_kw = (np.where(buys, np.maximum(kw, 0.0), 0.0) for kw in (bought_kw, spare_kw))
    if bought_kw.sum(axis=1).min() <= tolerance_kw:
        return powers

    power_kw = power_kw + _moves_kw(battery, hours, state["level_kwh"], power_kw, bought_kw, spare_kw, int(run.sum()))
    early_kwh = run * battery.levels_kwh(state["level_kwh"], power_kw, hours).min(axis=0)
    own = {**powers.traces[store.name], EARLY_KWH: np.broadcast_to(early_kwh, power_kw.shape)}
    moved = neighbours.around(power_kw)
    return replace(moved, traces={**moved.traces, store.name: own})


def _is_free_to_move(network: Network, outlook: Outlook, store: Storage, grid: Grid) -> bool:
    """Whether buying faster costs no more, and no override, outage, live limit or fuse is in its way."""
    own = {device.name: device.spec.series for device in (store, grid)}
    return (
        not (SINGLE_BATTERY.unknown_keys("grid", grid.spec) or SINGLE_BATTERY.unknown_keys("storage", store.spec))
        and not (grid.spec.fuse or any(spec.square_cost for spec in network.site.devices.values()))
        and all(field in own[name] for name, field in outlook.series if name in own)
    )


def _moves_kw(
    battery: Battery, hours: float, start_kwh: float, power_kw: Floats, bought_kw: Floats, spare_kw: Floats, run: int
) -> Floats:
    """How much more it takes in each period. Each scenario's add up to nothing, and all share the first."""
    more_kw, level_kwh = np.zeros_like(power_kw), np.full(len(power_kw), start_kwh)
    later_kw, ahead_kw = bought_kw.sum(axis=1), np.zeros(len(power_kw))
    for period in range(run):
        later_kw = later_kw - bought_kw[:, period]
        now_kw = np.minimum(spare_kw[:, period], later_kw - ahead_kw)
        now_kw = np.minimum(now_kw, battery.tapered_kw(level_kwh, hours) - power_kw[:, period])
        now_kw = np.maximum(now_kw, -np.minimum(ahead_kw, bought_kw[:, period]))
        more_kw[:, period] = now_kw if period else now_kw.min()
        ahead_kw = ahead_kw + more_kw[:, period]
        level_kwh = battery.level_after_kwh(level_kwh, power_kw[:, period] + more_kw[:, period], hours)
    return more_kw
