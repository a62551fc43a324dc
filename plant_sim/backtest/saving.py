"""What an owner saves in a year with a battery under a policy: against `rule`, and against having no battery."""

from dataclasses import dataclass, replace

import numpy as np

from controller.devices.grid.spec import grids_of
from controller.devices.loads.spec import LoadSpec
from controller.devices.storage.standby import standby_loads
from controller.errors import InputError
from controller.site.site import Site
from controller.site.store import Store
from controller.site.validation import check_wiring
from controller.timeseries.calendar import DAY_MS, Floats
from plant_sim.backtest.repeats import interval
from plant_sim.backtest.results import YEAR_DAYS, window_days
from plant_sim.plant.plant import Plant

# Weather lasts for days, so weeks are nearer to independent. With fewer than this many, days have to do.
_LEAST_WEEKS = 6
# An interval from two days is too wide to say anything.
_LEAST_DAYS = 3


def without_devices(site: Site, gone: set[str]) -> Site:
    """Raises InputError if the rest cannot work."""
    gone = gone | standby_loads(site, gone)
    devices = {name: spec for name, spec in site.devices.items() if name not in gone}
    for name, spec in devices.items():
        if isinstance(spec, LoadSpec) and gone.intersection(spec.includes):
            devices[name] = spec.model_copy(update={"includes": tuple(n for n in spec.includes if n not in gone)})
    left = replace(site, devices=devices, connections={n: c for n, c in site.connections.items() if n in devices})
    check_wiring(left)
    return left


def batteries(site: Site) -> dict[str, Store]:
    return {name: spec for name, spec in site.stores.items() if spec.drawn_as == "storage"}


def without_batteries(site: Site) -> Site | None:
    """None unless the site has a battery, and a grid to do without it."""
    names = set(batteries(site))
    if not names or not grids_of(site):
        return None
    try:
        bare = without_devices(site, names)
    except InputError:
        return None
    faults = tuple(
        fault for fault in site.simulation.faults if fault.device not in names and fault.kind != "lowered_limits"
    )
    return replace(bare, simulation=site.simulation.model_copy(update={"stores": {}, "faults": faults}))


class DailyCosts:
    """One run's bill so far, and the worth of what is in its batteries, at its start and at the end of each day."""

    def __init__(self, site: Site) -> None:
        edges_ms = site.window_edges_ms()
        grids = list(grids_of(site).values())
        price = float(np.median(grids[0].buy_per_kwh.means(edges_ms))) if grids else 0.0
        self._worth_per_kwh = {name: price * spec.delivered_share for name, spec in batteries(site).items()}
        self._start_ms, self._end_ms = map(int, edges_ms[[0, -1]])
        self.bills, self.stored = [0.0], [self._worth(Plant(site))]

    def _worth(self, plant: Plant) -> float:
        return sum(worth * (plant.equipment[name].level_kwh or 0.0) for name, worth in self._worth_per_kwh.items())

    def note(self, plant: Plant) -> None:
        if plant.time_ms >= min(self._start_ms + len(self.bills) * DAY_MS, self._end_ms):
            self.bills.append(plant.books.cost)
            self.stored.append(self._worth(plant))


@dataclass(frozen=True)
class Saving:
    """A change in what is stored counts at the usual price, since it would not come again."""

    per_year: float
    # The 95 % confidence interval, if there are enough days for one.
    range_per_year: tuple[float, float] | None
    # In the window: how much lower the bill is, and how much of that is only less energy left in store.
    billed: float
    from_store: float

    @classmethod
    def between(cls, site: Site, others: list[DailyCosts], own: list[DailyCosts]) -> "Saving":
        """Each list has one `DailyCosts` for each seed."""
        billed = np.mean([one.bills for one in others], axis=0) - np.mean([one.bills for one in own], axis=0)
        drained = np.mean([one.stored for one in others], axis=0) - np.mean([one.stored for one in own], axis=0)
        days = window_days(site)
        daily = np.diff(billed - drained)
        per_year = float(daily.sum()) / days * YEAR_DAYS
        half = _half_range(daily[: int(days)])
        spread = None if half is None else (per_year - half * YEAR_DAYS, per_year + half * YEAR_DAYS)
        return cls(per_year, spread, float(billed[-1]), float(drained[-1] - drained[0]))


def _half_range(daily: Floats) -> float | None:
    if len(daily) < _LEAST_DAYS:
        return None
    weeks = len(daily) // 7
    low, high = interval((daily[: 7 * weeks].reshape(-1, 7).mean(axis=1) if weeks >= _LEAST_WEEKS else daily).tolist())
    return (high - low) / 2
