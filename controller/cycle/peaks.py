"""The import peak that a month will reach anyway, so that plans do not fight for a lower one.

A plan sees a day, but a demand charge is set by the month's worst. Shaving below that level empties
the store for nothing, and can leave it empty when the real peak comes.
"""

from collections.abc import Sequence

import numpy as np

from controller.site.calendar import Floats
from controller.site.specs.stores import StorageSpec

# The coming month is taken to be like the last one.
MONTH_DAYS = 30
# The answer is then within half a percent of the highest load.
_THRESHOLDS = 200


def lowest_peak_kw(net_load_kw: Floats, period_h: float, stores: Sequence[StorageSpec]) -> float:
    """The lowest import at which the stores, acting as one and kept full, could have served this load."""
    if not len(net_load_kw) or net_load_kw.max() <= 0:
        return 0.0
    if not stores:
        return float(net_load_kw.max())
    usable_kwh = sum(store.ceiling_kwh - store.min_level_kwh for store in stores)
    charge_kw = sum(store.max_charge_kw for store in stores)
    discharge_kw = sum(store.max_discharge_kw for store in stores)
    charging = min(store.charge_efficiency for store in stores)
    discharging = min(store.discharge_efficiency for store in stores)

    thresholds_kw = np.linspace(0.0, net_load_kw.max(), _THRESHOLDS + 1)
    held = thresholds_kw >= net_load_kw.max() - discharge_kw
    levels_kwh = np.full(len(thresholds_kw), usable_kwh)
    for load_kw in net_load_kw:
        spare_kw = thresholds_kw - load_kw
        stored_kw = np.where(spare_kw > 0, charging * np.minimum(spare_kw, charge_kw), spare_kw / discharging)
        levels_kwh = np.minimum(levels_kwh + period_h * stored_kw, usable_kwh)
        held &= levels_kwh >= 0
    return float(thresholds_kw[np.argmax(held)])
