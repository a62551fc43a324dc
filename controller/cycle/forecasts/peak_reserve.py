"""What the last month says about the coming one's import peak.

A plan sees a day and a few scenarios, but a demand charge is set by the month's worst moment. Shaving
below that level empties the stores for nothing, and trading with all their energy leaves none for
the rare heavy day.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.devices.grid.spec import grids_of
from controller.devices.grid.tariff_spec import open_shares
from controller.devices.storage.spec import StorageSpec
from controller.model.battery import Battery
from controller.site.site import Site
from controller.timeseries.calendar import Floats, wall_clock_ms

MONTH_DAYS = 30
# The peak is then found to within half a percent of the highest load.
_THRESHOLDS = 200
# The next heavy spell may come this much earlier or later in the day than the last ones.
_DRIFT_H = 1.0


@dataclass(frozen=True, eq=False)
class PeakReserve:
    # The lowest import at which the stores could have served the last month.
    peak_kw: float
    # For each period of the coming day, the share of the stores' energy that the worst day needed then.
    reserve_share: Floats


def reserve_at(site: Site, net_load_kw: Floats, end_ms: int, per_day: int) -> PeakReserve:
    """From the load of the periods up to `end_ms`, as the site's demand charge would have seen it."""
    stores = [spec for spec in site.devices.values() if isinstance(spec, StorageSpec)]
    charge = next(grid.demand_charge for grid in grids_of(site).values() if grid.demand_charge)
    period_ms, count = site.control.period_ms, len(net_load_kw)
    edges_ms = end_ms + period_ms * np.arange(-count, 1)
    if count and period_ms < charge.interval_ms:
        _, intervals = np.unique(wall_clock_ms(edges_ms[:-1], site.zone) // charge.interval_ms, return_inverse=True)
        net_load_kw = (np.bincount(intervals, net_load_kw) / np.bincount(intervals))[intervals]
    # Outside the window, the stores can refill at any power.
    refill_kw = sum(store.max_charge_kw for store in stores)
    net_load_kw = np.where(open_shares(charge.window, edges_ms) > 0, net_load_kw, -refill_kw)
    if charge.peaks > 1 and count >= charge.peaks * per_day:
        # A day costs something as soon as it passes the lowest of those that are averaged.
        days_kw = net_load_kw[count % per_day :].reshape(-1, per_day).max(axis=1)
        net_load_kw = np.minimum(net_load_kw, np.sort(days_kw)[-charge.peaks])
    return reserve_for(net_load_kw, per_day, stores, charge.min_power_kw)


def reserve_for(net_load_kw: Floats, per_day: int, stores: Sequence[StorageSpec], least_kw: float = 0.0) -> PeakReserve:
    """From whole days of load that end now. The stores are taken to act as one, and shave nothing below `least_kw`."""
    usable_kwh = sum(store.ceiling_kwh - store.min_level_kwh for store in stores)
    highest_kw, period_h = max(float(net_load_kw.max(initial=0.0)), 0.0), 24 / per_day
    if not usable_kwh or highest_kw <= least_kw:
        return PeakReserve(highest_kw, np.zeros(per_day))
    charge_kw = sum(store.max_charge_kw for store in stores)
    discharge_kw = sum(store.max_discharge_kw for store in stores)
    least_efficient = min(map(Battery.of, stores), key=lambda battery: battery.round_trip)

    # Working backward: the energy that must be in store at each period's start to hold each threshold.
    thresholds_kw = np.linspace(max(highest_kw - discharge_kw, least_kw), highest_kw, _THRESHOLDS + 1)
    needed_kwh, worst_kwh = np.zeros(len(thresholds_kw)), np.zeros((per_day, len(thresholds_kw)))
    for period in reversed(range(len(net_load_kw))):
        power_kw = np.minimum(thresholds_kw - net_load_kw[period], charge_kw)
        needed_kwh = np.maximum(needed_kwh - period_h * least_efficient.stored_kw(power_kw), 0.0)
        slot = (period - len(net_load_kw)) % per_day
        worst_kwh[slot] = np.maximum(worst_kwh[slot], needed_kwh)
    lowest = np.argmax(worst_kwh.max(axis=0) <= usable_kwh)
    drift = round(_DRIFT_H / period_h)
    reserve_kwh = np.max([np.roll(worst_kwh[:, lowest], shift) for shift in range(-drift, drift + 1)], axis=0)
    return PeakReserve(float(thresholds_kw[lowest]), reserve_kwh / usable_kwh)
