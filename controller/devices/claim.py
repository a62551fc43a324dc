"""What a plan says of one device, for the device's `check`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.site.site import Site
from controller.timeseries.calendar import Floats

# What is wrong, and by how many kW it is so in each scenario and period.
Excesses = Iterator[tuple[str, Floats | float]]


@dataclass(frozen=True, eq=False)
class Claim:
    """What a plan says of one device."""

    site: Site
    name: str
    plan: Plan
    outlook: Outlook

    @property
    def power_kw(self) -> Floats:
        return self.plan.power_kw(self.name)

    @property
    def state(self) -> Mapping[str, float]:
        return self.outlook.states[self.name]

    def series(self, field: str, otherwise: float = 0.0) -> Floats | float:
        return self.outlook.series.get((self.name, field), otherwise)

    def total(self, per_hour: Floats) -> Floats:
        """By scenario."""
        return np.asarray(self.plan.period_h * per_hour.sum(axis=1))

    def unreported(self, excess_kw: Floats) -> float:
        """How far the mean power past a limit exceeds the breach that the plan owns up to."""
        reported_kwh = sum(s.amount for s in self.plan.shortfalls if (s.device, s.kind) == (self.name, "breach"))
        excess_kw = self.plan.probabilities @ np.maximum(excess_kw, 0.0)
        if not reported_kwh:
            return float(excess_kw.max())
        return float(excess_kw.mean() - reported_kwh / self.plan.period_h / len(excess_kw))
