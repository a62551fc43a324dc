"""What the last month says about the coming one's import peak.

A plan sees a day and a few scenarios, but a demand charge is set by the month's worst moment. Shaving
below that level empties the stores for nothing, and trading with all their energy leaves none for
the rare heavy day.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.devices.grid.billing import BillingCalendar
from controller.devices.grid.spec import grids_of
from controller.devices.grid.tariff_spec import DemandCharge
from controller.devices.storage.spec import StorageSpec
from controller.model.battery import Battery
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, Floats, Instants, days_around, wall_clock_ms

MONTH_DAYS = 30
# The peak is then found to within half a percent of the highest load.
_THRESHOLDS = 200
# The next heavy spell may come this much earlier or later in the day than the last ones.
_DRIFT_H = 1.0
# A reserve is found again each day, and must hold for every horizon that begins until then.
_SEASON_NOTICE_MS = DAY_MS


@dataclass(frozen=True, eq=False)
class PeakReserve:
    # The lowest import at which the stores could have served the last month.
    peak_kw: float
    # For each period of the coming day, the share of the stores' energy that the worst day needed then.
    reserve_share: Floats
    # Under several demand charges: that import for each, as `Outlook` has them. `peak_kw` is then the highest.
    peaks_kw: Mapping[tuple[str, int], float] = field(default_factory=dict)


def reserve_at(site: Site, net_load_kw: Floats, end_ms: int, per_day: int) -> PeakReserve:
    """From the load of the periods up to `end_ms`, as the site's demand charges would have seen it.

    The dearest charge's peak is lowered first. Each of the others is then lowered as far as that allows.
    """
    stores = [spec for spec in site.devices.values() if isinstance(spec, StorageSpec)]
    name, grid = next((name, grid) for name, grid in grids_of(site).items() if grid.demand_charges)
    calendar = BillingCalendar(site.zone, grid.billing_day, site.holidays)
    ahead = days_around(end_ms + DAY_MS, end_ms + site.control.horizon_ms + _SEASON_NOTICE_MS, site.zone)
    months = {day.month - 1 for day in ahead}
    charges = {place: charge for place, charge in enumerate(grid.demand_charges) if charge.months & months}
    edges_ms = end_ms + site.control.period_ms * np.arange(-len(net_load_kw), 1)
    loads_kw = {place: _billed_load_kw(calendar, one, net_load_kw, edges_ms, per_day) for place, one in charges.items()}
    peaks_kw = {place: float(load_kw.max(initial=0.0)) for place, load_kw in loads_kw.items()}
    reserve_share = np.zeros(per_day)
    for place in sorted(charges, key=lambda place: -charges[place].price_per_kw / charges[place].billed_months):
        room_kw = np.full(len(net_load_kw), np.inf)
        for other in charges.keys() - {place}:
            room_kw = np.minimum(room_kw, max(peaks_kw[other], charges[other].min_power_kw) - loads_kw[other])
        reserve = reserve_for(loads_kw[place], per_day, stores, charges[place].min_power_kw, room_kw)
        peaks_kw[place], reserve_share = reserve.peak_kw, np.maximum(reserve_share, reserve.reserve_share)
    each_kw = {(name, place): kw for place, kw in peaks_kw.items()} if len(grid.demand_charges) > 1 else {}
    return PeakReserve(max(peaks_kw.values(), default=0.0), reserve_share, each_kw)


def _billed_load_kw(
    calendar: BillingCalendar, charge: DemandCharge, net_load_kw: Floats, edges_ms: Instants, per_day: int
) -> Floats:
    """The load as the charge counts it. Where it does not count, the stores can refill at any power."""
    count = len(net_load_kw)
    if count and edges_ms[1] - edges_ms[0] < charge.interval_ms:
        _, intervals = np.unique(wall_clock_ms(edges_ms[:-1], calendar.zone) // charge.interval_ms, return_inverse=True)
        net_load_kw = (np.bincount(intervals, net_load_kw) / np.bincount(intervals))[intervals]
    # As a season begins, the month before it is the best guide that there is.
    all_year = charge.model_copy(update={"months": frozenset(range(12))})
    net_load_kw = np.where(calendar.counted_shares(all_year, edges_ms) > 0, net_load_kw, -np.inf)
    if charge.peaks > 1 and count >= charge.peaks * per_day:
        # A day costs something as soon as it passes the lowest of those that are averaged.
        days_kw = net_load_kw[count % per_day :].reshape(-1, per_day).max(axis=1)
        net_load_kw = np.minimum(net_load_kw, np.sort(days_kw)[-charge.peaks])
    return net_load_kw


def reserve_for(
    net_load_kw: Floats,
    per_day: int,
    stores: Sequence[StorageSpec],
    least_kw: float = 0.0,
    room_kw: Floats | float = np.inf,
) -> PeakReserve:
    """From whole days of load that end now. The stores are taken to act as one, and shave nothing below `least_kw`.

    `room_kw` is the most that other peaks let them take in each period. Where it is negative, they must discharge.
    """
    usable_kwh = sum(store.ceiling_kwh - store.min_level_kwh for store in stores)
    highest_kw, period_h = max(float(net_load_kw.max(initial=0.0)), 0.0), 24 / per_day
    if not usable_kwh or highest_kw <= least_kw:
        return PeakReserve(highest_kw, np.zeros(per_day))
    charge_kw = np.minimum(np.full(len(net_load_kw), sum(store.max_charge_kw for store in stores)), room_kw)
    discharge_kw = sum(store.max_discharge_kw for store in stores)
    least_efficient = min(map(Battery.of, stores), key=lambda battery: battery.round_trip)

    # Working backward: the energy that must be in store at each period's start to hold each threshold.
    thresholds_kw = np.linspace(max(highest_kw - discharge_kw, least_kw), highest_kw, _THRESHOLDS + 1)
    needed_kwh, worst_kwh = np.zeros(len(thresholds_kw)), np.zeros((per_day, len(thresholds_kw)))
    for period in reversed(range(len(net_load_kw))):
        power_kw = np.minimum(thresholds_kw - net_load_kw[period], charge_kw[period])
        needed_kwh = np.maximum(needed_kwh - period_h * least_efficient.stored_kw(power_kw), 0.0)
        slot = (period - len(net_load_kw)) % per_day
        worst_kwh[slot] = np.maximum(worst_kwh[slot], needed_kwh)
    lowest = np.argmax(worst_kwh.max(axis=0) <= usable_kwh)
    drift = round(_DRIFT_H / period_h)
    reserve_kwh = np.max([np.roll(worst_kwh[:, lowest], shift) for shift in range(-drift, drift + 1)], axis=0)
    return PeakReserve(float(thresholds_kw[lowest]), reserve_kwh / usable_kwh)
