"""Plausible shapes with a given mean, for a site that has no data yet."""

from collections.abc import Callable

import numpy as np

from controller.site.simulated import DrawnSeries, Sketch
from controller.timeseries.calendar import HOUR_MS, Floats
from forecasting.ar_model import ArModel
from plant_sim.plant.processes.base import ProcessContext, draw

# Given a stream's number and its memory in hours, noise of unit variance.
Noise = Callable[[int, float], Floats]


@draw.register
def _sketch(process: Sketch, context: ProcessContext) -> DrawnSeries:
    times_ms = context.times_ms()

    def noise(stream: int, memory_h: float) -> Floats:
        kept = np.exp(-process.step_ms / HOUR_MS / memory_h)
        return ArModel(np.array([kept]), np.sqrt(1 - kept**2)).simulate(len(times_ms), context.random(stream))

    shape = _SHAPES[process.simulate](context.local_days(times_ms), noise)
    # The weeks before the window set the mean, so that the window's length changes no value in it.
    usual = shape[times_ms < context.site.window_edges_ms()[0]].mean()
    scaled = shape - usual + process.mean if process.simulate == "temperature" else shape * process.mean / (usual or 1)
    return context.drawn(times_ms, scaled)


def _household(days: Floats, noise: Noise) -> Floats:
    """A base load with morning and evening peaks, busier and calmer days, and bursts like a kettle's."""
    hour = days % 1 * 24
    routine = 0.45 + 0.7 * np.exp(-(((hour - 7.5) / 1.2) ** 2)) + 1.4 * np.exp(-(((hour - 19) / 2.3) ** 2))
    return routine * (np.exp(0.15 * noise(0, 24) + 0.25 * noise(1, 1)) + 1.5 * (noise(2, 0.1) > 1.8))


def _wind(days: Floats, noise: Noise) -> Floats:
    """A Rayleigh wind speed through a turbine's curve, which is cubic from 3 to 12 m/s."""
    speed = 5.5 * np.hypot(noise(0, 30), noise(1, 30)) * (1 + 0.06 * noise(2, 0.3))
    return np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0.0, 1.0)


def _temperature(days: Floats, noise: Noise) -> Floats:
    """Warmest in mid-afternoon, with spells of weather that last for days."""
    return np.asarray(4 * np.cos(2 * np.pi * (days - 15 / 24)) + 3 * noise(0, 72))


_SHAPES = {"household": _household, "wind": _wind, "temperature": _temperature}
