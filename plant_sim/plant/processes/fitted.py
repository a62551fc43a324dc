"""Markov chains and autoregressions, with given parameters or fitted to a file."""

import numpy as np

from controller.extras import require_analysis
from controller.site.simulated import Autoregression, DrawnSeries, Markov
from controller.timeseries.calendar import DAY_MS, Floats, Instants, month_numbers
from controller.timeseries.series import Recorded
from forecasting.ar_model import ArModel, fit_by_likelihood, fit_to_autocorrelation
from forecasting.harmonics import YEAR_DAYS, Harmonics
from forecasting.markov import Chain, quantise
from plant_sim.plant.processes.base import ProcessContext, draw, evenly

# A month's chain counts the days within this many of its middle, where the file has enough of them.
_SEASON_DAYS = 30
_LEAST_DAYS = 14
# A chain by time of day takes steps no shorter than this, or it would have too many to count.
_SHORTEST_STEP_MS = 60_000


@draw.register
def _markov(process: Markov, context: ProcessContext) -> DrawnSeries:
    if process.fit is not None:
        return context.drawn(*walk_like(process.fit, process.states, context))
    times_ms = context.times_ms()
    states = Chain.of(process.transitions or ()).walk(np.zeros(len(times_ms), dtype=np.intp), context.random())
    return context.drawn(times_ms, np.array(process.levels)[states])


def walk_like(sample: Recorded, size: int, context: ProcessContext, purpose: int = 0) -> tuple[Instants, Floats]:
    """Times and values from chains by time of day, one for each month, counted on a file."""
    step_ms = sample.spacing_ms
    if step_ms < _SHORTEST_STEP_MS or DAY_MS % step_ms:
        raise ValueError(f"the rows of {sample.source} do not divide a day into whole minutes. Resample it")
    (sample_ms, values), times_ms, random = evenly(sample), context.times_ms(step_ms), context.random(purpose)
    (states, levels), sample_slots = quantise(values, size), context.slots(sample_ms, step_ms)
    months, slots = month_numbers(times_ms, context.site.zone), context.slots(times_ms, step_ms)
    walked = np.zeros(len(times_ms), dtype=np.intp)
    for month in np.unique(months):
        apart_days = (sample_ms / DAY_MS - (month + 0.5) / 12 * YEAR_DAYS + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2
        near = (np.abs(apart_days) <= _SEASON_DAYS) & (states >= 0)
        counted = np.where(near, states, -1) if near.sum() * step_ms >= _LEAST_DAYS * DAY_MS else states
        chain = Chain.count(counted, size, sample_slots, DAY_MS // step_ms)
        first, last = np.flatnonzero(months == month)[[0, -1]]
        # Each month goes on from the last state of the one before.
        steps = slice(max(first - 1, 0), last + 1)
        walked[steps] = chain.walk(slots[steps], random, int(walked[first - 1]) if first else None)
    return times_ms, levels[walked]


@draw.register
def _autoregression(process: Autoregression, context: ProcessContext) -> DrawnSeries:
    lowest, highest = -np.inf, np.inf
    usual: Floats | float
    if process.fit is None:
        times_ms, usual = context.times_ms(), process.mean or 0.0
        model = ArModel(np.array(process.ar), process.noise or 0.0)
    else:
        require_analysis("fitting an autoregression")
        times_ms, (sample_ms, values) = context.times_ms(process.fit.spacing_ms), evenly(process.fit)
        # Only the terms that the file is long enough to show.
        days = np.ptp(sample_ms) / DAY_MS
        shape = Harmonics(daily=4 * int(days >= _LEAST_DAYS), yearly=2 * int(days >= YEAR_DAYS - _LEAST_DAYS))
        coefficients = shape.fit(context.local_days(sample_ms), values)
        residuals = values - shape.at(context.local_days(sample_ms), coefficients)
        model = (
            fit_by_likelihood(residuals, process.order)
            if process.lags is None
            else fit_to_autocorrelation(residuals, process.order, process.lags)
        )
        usual, (lowest, highest) = shape.at(context.local_days(times_ms), coefficients), process.fit.extremes()
    if not model.is_stable:
        raise ValueError("this autoregression grows without bound. Use smaller coefficients, or another order")
    lowest = lowest if process.lowest is None else process.lowest
    highest = highest if process.highest is None else process.highest
    return context.drawn(times_ms, np.clip(usual + model.simulate(len(times_ms), context.random()), lowest, highest))
