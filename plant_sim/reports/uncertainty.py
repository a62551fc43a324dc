"""How far a saving may be from what another window of the same kind would show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.devices.grid.spec import has_yearly_charge
from controller.site.simulated import DrawnSeries
from controller.site.site import Site
from controller.timeseries.calendar import Floats
from plant_sim.backtest.repeats import interval
from plant_sim.reports.accounts import Calendar

# With two, Student's t is 12.7, and the interval says nothing.
_FEWEST_BATCHES = 3
# Weather and stored energy tie a day to the next, so weeks are used once there are four.
_DAYS_FOR_WEEKS = 28


@dataclass(frozen=True)
class Uncertainty:
    """A 95 % confidence interval for the mean saving a day, and the samples that it rests on."""

    low: float
    high: float
    count: int
    samples: str


def saving_uncertainty(site: Site, savings: Sequence[Floats]) -> Uncertainty | None:
    """`savings` holds each seed's saving by calendar day. None if the window is too short to tell."""
    from scipy.special import stdtrit

    calendar = Calendar.of(site)
    days = calendar.lengths.sum()
    # Seeds replay the same recorded data, and would show only the controller's own randomness.
    simulated = all(
        isinstance(spec.series[field], DrawnSeries) for spec in site.devices.values() for field in spec.uncertain
    )
    if len(savings) >= _FEWEST_BATCHES and simulated and any(spec.uncertain for spec in site.devices.values()):
        return Uncertainty(*interval([float(own.sum() / days) for own in savings]), len(savings), "seeds")
    order = np.arange(len(calendar.firsts))
    if has_yearly_charge(site):
        samples, batches = "years", calendar.months // 12 - calendar.months[0] // 12
    elif site.has_demand_charge:
        # A month's peak is billed on the few days that raise it.
        samples, batches = "months", calendar.months - calendar.months[0]
    elif len(order) >= _DAYS_FOR_WEEKS:
        samples, batches = "weeks", np.minimum(order // 7, len(order) // 7 - 1)
    else:
        samples, batches = "days", order
    saved, lengths = np.bincount(batches, np.mean(savings, axis=0)), np.bincount(batches, calendar.lengths)
    if (count := len(saved)) < _FEWEST_BATCHES:
        return None
    # Batch means, in the form of a ratio estimate because the batches differ in length.
    mean = saved.sum() / days
    half = stdtrit(count - 1, 0.975) * np.sqrt(count / (count - 1) * np.sum((saved - mean * lengths) ** 2)) / days
    return Uncertainty(float(mean - half), float(mean + half), count, samples)
