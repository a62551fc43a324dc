"""What a battery does with its planned powers, where no solver states that exactly.

One that has only modes cannot refuse a surplus while it has room. That is not convex, so solvers plan as if it could:
really it fills sooner, and the surplus is sold or curtailed once it is full. One that tapers may take less than the
exact recursion counts on, and then has less to give.
"""

import numpy as np

from controller.devices.network import Network
from controller.devices.storage.device import Storage
from controller.model import Values
from controller.model.outlook import Outlook
from controller.model.plan import Powers
from controller.planning.rollout.neighbours import Neighbours
from controller.timeseries.calendar import Floats


def as_followed(network: Network, outlook: Outlook, powers: Powers, store: Storage) -> Powers:
    battery, hours, planned_kw = store.battery, outlook.period_h, powers.power_kw(store.name)
    if store.can_refuse_surplus and not battery.tapers:
        return powers
    neighbours, start_kwh = Neighbours(network, outlook, powers, store), store.start(outlook, "level_kwh")
    if neighbours.grid is None:
        # Only the general model plans such a site, and it keeps within the taper by itself.
        return powers
    planned_kwh, (floor_kwh, ceiling_kwh) = battery.levels_kwh(start_kwh, planned_kw, hours), store.band_kwh(outlook)
    least_kw = np.minimum(planned_kw, 0.0)
    if not store.can_refuse_surplus:
        surplus_kw = neighbours.surplus_kw()
        most_kw = outlook.series.get((store.name, "max_charge_kw"), battery.max_charge_kw)
        least_kw = np.where(surplus_kw > 0, np.minimum(surplus_kw, most_kw), least_kw)

    def taken_kw(level_kwh: Floats, at: int | slice) -> Values:
        """It takes what it cannot refuse, and otherwise no more than the planned level needs."""
        wanted_kw = np.minimum(battery.power_to_kw(level_kwh, planned_kwh[:, at], hours), planned_kw[:, at])
        lowest_kw = np.maximum(least_kw[:, at], battery.power_to_kw(level_kwh, floor_kwh[at], hours))
        room_kw = np.minimum(battery.power_to_kw(level_kwh, ceiling_kwh, hours), battery.tapered_kw(level_kwh, hours))
        return np.minimum(np.maximum(wanted_kw, lowest_kw), room_kw)

    level_kwh = np.full(len(planned_kw), start_kwh)
    power_kw = taken_kw(np.column_stack([level_kwh, planned_kwh[:, :-1]]), slice(None))
    if np.abs(power_kw - planned_kw).max() <= network.scales(outlook).tolerance_kw:
        return powers
    for period in range(outlook.periods):
        power_kw[:, period] = taken_kw(level_kwh, period)
        level_kwh = battery.level_after_kwh(level_kwh, power_kw[:, period], hours)
    return neighbours.around(power_kw)
