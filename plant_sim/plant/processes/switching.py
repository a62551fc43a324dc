"""Demand, sun, purchases and prices whose drift and noise switch with a regime."""

import numpy as np

from controller.extras import require_analysis
from controller.site.regimes import switching_rates
from controller.site.simulated import DrawnSeries, Switching
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants, wall_clock_ms
from forecasting.regimes import fit_regimes, walk_regimes
from plant_sim.plant.processes.base import ProcessContext, draw, evenly


@draw.register
def _switching(process: Switching, context: ProcessContext) -> DrawnSeries:
    if process.fit is None:
        times_ms = context.times_ms()
        regimes = _site_regimes(context.site, times_ms)
        drifts, noises = (_listed(given, context.site) for given in (process.mean or 0.0, process.noise))
    else:
        require_analysis("fitting regimes")
        times_ms = context.times_ms(process.fit.spacing_ms)
        model = fit_regimes(evenly(process.fit)[1], process.fit.spacing_ms / HOUR_MS, process.count)
        regimes, drifts, noises = (
            walk_regimes(model.rates, times_ms / HOUR_MS, context.random(1)),
            model.drifts,
            model.noises,
        )
    shocks = context.random(stream="" if process.shared_noise else None).standard_normal(len(times_ms))
    values = drifts[regimes] + noises[regimes] * shocks / np.sqrt((times_ms[1] - times_ms[0]) / HOUR_MS)
    return context.drawn(times_ms, values if process.lowest is None else np.maximum(values, process.lowest), regimes)


def _listed(given: dict[str, float] | float, site: Site) -> Floats:
    names = list(site.simulation.regimes)
    if not isinstance(given, dict):
        return np.full(len(names), given)
    if set(given) != set(names):
        raise ValueError(f"its regimes are not those under plant.regimes. Give a value for each of {', '.join(names)}")
    return np.array([given[name] for name in names])


def _site_regimes(site: Site, times_ms: Instants) -> Instants:
    """The regimes that a site's series share, whatever their steps. Random ones open the window with the first."""
    regimes = site.simulation.regimes
    if not regimes:
        raise ValueError("it follows the plant's regimes, and there are none. Add plant.regimes, or give `fit`")
    starts = sorted((start % DAY_MS, at) for at, regime in enumerate(regimes.values()) for start in regime.starts_ms)
    if starts:
        offsets_ms, numbers = np.array(starts).T
        return numbers[np.searchsorted(offsets_ms, wall_clock_ms(times_ms, site.zone) % DAY_MS, "right") - 1]
    hours, rates = (times_ms - site.window_edges_ms()[0]) / HOUR_MS, switching_rates(regimes)
    randoms = (np.random.default_rng([site.simulation.seed, part]) for part in range(2))
    # The history starts from a fixed hour, so that it is the same for any step.
    parts = np.append(-28 * 24.0, hours[hours < 0]), np.append(0.0, hours[hours >= 0])
    return np.concatenate([walk_regimes(rates, part, random)[1:] for part, random in zip(parts, randoms, strict=True)])
