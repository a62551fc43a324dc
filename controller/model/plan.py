"""What a solver returns, and the plan that is made of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.timeseries.calendar import HOUR_MS, Floats, Instants


@dataclass(frozen=True)
class Shortfall:
    """Something asked for and not delivered. `device` names a net when power went unserved or was spilled."""

    device: str
    kind: str
    amount: float
    unit: str


class Outcome(NamedTuple):
    """What follows from one device's powers. Money and emissions are by scenario."""

    cost: Floats
    emissions_kg: Floats
    traces: Mapping[str, Floats]
    # By kind of shortfall, then by scenario and period. Where it is negative, nothing is missed.
    missed_kwh: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Powers:
    """A solver's answer. Fields are as in `Plan`, but leave out whatever a device's `outcome` gives."""

    terminals_kw: Mapping[str, Mapping[str, Floats]]
    traces: Mapping[str, Mapping[str, Floats]]
    price_per_kwh: Mapping[str, Floats]
    slack_kw: Mapping[str, Floats] = field(default_factory=dict)
    shortfalls: tuple[Shortfall, ...] = ()
    # By device.
    costs: Mapping[str, float] = field(default_factory=dict)
    emissions_kg: Mapping[str, float] = field(default_factory=dict)

    def power_kw(self, device: str) -> Floats:
        return next(iter(self.terminals_kw[device].values()))


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays have a row for each scenario and a column for each period. Totals are expected values."""

    edges_ms: Instants
    probabilities: Floats
    cost: float
    emissions_kg: float
    # By device and then by net: the power into the device from that net.
    terminals_kw: Mapping[str, Mapping[str, Floats]]
    # By device: `energy_kwh`, `temperature_c` and the like, at each period's end.
    traces: Mapping[str, Mapping[str, Floats]]
    price_per_kwh: Mapping[str, Floats]
    # By net: spilled less unserved power.
    slack_kw: Mapping[str, Floats]
    shortfalls: tuple[Shortfall, ...]
    # As in its outlook.
    estimated: Mapping[tuple[str, str], Floats] = field(default_factory=dict)
    # Each device's part of `cost`.
    costs: Mapping[str, float] = field(default_factory=dict)

    @property
    def period_h(self) -> float:
        return float(self.edges_ms[1] - self.edges_ms[0]) / HOUR_MS

    def power_kw(self, device: str) -> Floats:
        """The power into a device; for a line or converter, what enters at `from`."""
        return next(iter(self.terminals_kw[device].values()))

    def payment(self, device: str) -> float:
        """What the device pays for its power at its nets' prices; negative if it is paid."""
        paid = sum(self.price_per_kwh[net] * power_kw for net, power_kw in self.terminals_kw[device].items())
        return float(np.sum(self.probabilities @ paid)) * self.period_h

    def expected(self, values: Floats) -> Floats:
        """The mean over scenarios, by period."""
        return self.probabilities @ values

    def period_at(self, time_ms: int) -> int | None:
        """The period that holds `time_ms`, if the plan covers it."""
        period = int(np.searchsorted(self.edges_ms, time_ms, "right")) - 1
        return period if 0 <= period < len(self.edges_ms) - 1 else None
