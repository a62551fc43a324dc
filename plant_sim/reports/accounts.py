"""An owner's figures for one run: the bills, the cycles and where the energy came from."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from controller.devices.grid.spec import GridSpec, grids_of
from controller.devices.loads.spec import DumpLoadSpec, ImbalanceSpec
from controller.site.branches import BranchSpec
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, Floats, Instants, month_numbers, wall_clock_ms
from plant_sim.backtest.recording import Recording
from plant_sim.backtest.saving import batteries


@dataclass(frozen=True, eq=False)
class Calendar:
    """The local days that a window touches."""

    # The period that each begins with.
    firsts: Instants
    # As a share of 24 hours: a day may be cut by the window, or by a clock change.
    lengths: Floats
    # Billing months, counted from 1970. Each has the number of the calendar month in which it begins.
    months: Instants

    @classmethod
    def of(cls, site: Site) -> "Calendar":
        edges_ms = site.window_edges_ms()
        _, firsts = np.unique(wall_clock_ms(edges_ms[:-1], site.zone) // DAY_MS, return_index=True)
        lengths = np.diff(edges_ms[np.append(firsts, -1)]) / DAY_MS
        billing_day = next((grid.billing_day for grid in grids_of(site).values()), 1)
        return cls(firsts, lengths, month_numbers(edges_ms[firsts], site.zone, billing_day))

    def by_month(self, daily: Floats) -> Floats:
        return np.add.reduceat(daily, np.unique(self.months, return_index=True)[1])


@dataclass(frozen=True, eq=False)
class Account:
    # By the calendar's day.
    costs: Floats
    used_kwh: float
    imported_kwh: float
    exported_kwh: float
    # From generators that burn fuel, and from an imbalance: neither is the site's own.
    fuelled_kwh: float
    peak_import_kw: float
    # In the order of `batteries`: the energy drawn from the cells, in capacities.
    cycles: Floats

    @classmethod
    def of(cls, recording: Recording) -> "Account":
        site, taken, given = recording.site, recording.taken_kwh, recording.given_kwh

        def of_type(*types: type) -> list[str]:
            return [name for name, spec in site.devices.items() if isinstance(spec, types)]

        grids, stores = of_type(GridSpec), batteries(site)
        users = site.devices.keys() - {*stores, *of_type(GridSpec, BranchSpec, DumpLoadSpec, ImbalanceSpec)}
        fuelled = [name for name, spec in site.devices.items() if spec.drawn_as == "generator"] + of_type(ImbalanceSpec)
        return cls(
            costs=np.add.reduceat(recording.cost, Calendar.of(site).firsts),
            used_kwh=sum(float(taken[name].sum()) for name in sorted(users)),
            imported_kwh=sum(float(given[name].sum()) for name in grids),
            exported_kwh=sum(float(taken[name].sum()) for name in grids),
            fuelled_kwh=sum(float(given[name].sum()) for name in fuelled),
            peak_import_kw=float(np.max(sum(-recording.power_kw(name) for name in grids), initial=0.0)),
            cycles=np.array([given[name].sum() / s.delivered_share / s.capacity_kwh for name, s in stores.items()]),
        )

    @classmethod
    def mean(cls, accounts: Sequence["Account"]) -> "Account":
        means: dict[str, Any] = {
            field.name: np.mean([getattr(account, field.name) for account in accounts], axis=0) for field in fields(cls)
        }
        return cls(**means)

    @property
    def self_sufficiency(self) -> float | None:
        """The share of the energy used that neither the grid nor fuel had to cover. None if nothing is used."""
        return max(1 - (self.imported_kwh + self.fuelled_kwh) / self.used_kwh, 0.0) if self.used_kwh else None
