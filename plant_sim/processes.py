"""Random processes that stand in for measured series."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from controller.site.calendar import DAY_MS, HOUR_MS, MINUTE_MS, Floats, wall_clock_ms
from controller.site.series import Recorded, Simulated
from controller.site.site import Site

# Finer than a usual period, so that the tracker has surprises to handle.
_STEP_MS = 5 * MINUTE_MS
# Drawn before the window, for the forecasts to learn from. It also sets each series' mean.
_HISTORY_DAYS = 28
_LATITUDE = np.radians(48.0)

# Given a stream's number and its memory in hours, noise of unit variance.
Noise = Callable[[int, float], Floats]


def realise(site: Site) -> Site:
    """The site with each simulated series drawn, for its window and the weeks before."""
    devices = {
        name: spec.model_copy(
            update={
                field: _draw(site, series) for field, series in spec.series.items() if isinstance(series, Simulated)
            }
        )
        for name, spec in site.devices.items()
    }
    return replace(site, devices=devices)


def _draw(site: Site, series: Simulated) -> Recorded:
    edges_ms = site.window_edges_ms()
    times_ms = np.arange(edges_ms[0] - _HISTORY_DAYS * DAY_MS, edges_ms[-1], _STEP_MS)

    def noise(stream: int, memory_h: float) -> Floats:
        kept = np.exp(-_STEP_MS / HOUR_MS / memory_h)
        shocks = np.random.default_rng([series.seed, *series.process.encode(), stream]).standard_normal(len(times_ms))
        return np.asarray(lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks))

    shape = _SHAPES[series.process](wall_clock_ms(times_ms, site.zone) / DAY_MS, noise)
    usual = shape[times_ms < edges_ms[0]].mean()
    values = shape - usual + series.mean if series.process == "temperature" else shape * series.mean / usual
    return Recorded.from_rows(f"the simulated {series.process}", times_ms, values)


def _household(days: Floats, noise: Noise) -> Floats:
    """A base load with morning and evening peaks, busier and calmer days, and bursts like a kettle's."""
    hour = days % 1 * 24
    routine = 0.45 + 0.7 * np.exp(-(((hour - 7.5) / 1.2) ** 2)) + 1.4 * np.exp(-(((hour - 19) / 2.3) ** 2))
    return routine * (np.exp(0.15 * noise(0, 24) + 0.25 * noise(1, 1)) + 1.5 * (noise(2, 0.1) > 1.8))


def _sun(days: Floats, noise: Noise) -> Floats:
    """The sine of the sun's height, through clouds that change by the day and by the hour."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (days + 10) / 365.2425)
    height = np.sin(_LATITUDE) * np.sin(declination) - np.cos(_LATITUDE) * np.cos(declination) * np.cos(
        2 * np.pi * days
    )
    clearness = 0.15 + 0.85 / (1 + np.exp(-0.7 - 1.4 * noise(0, 30) - 0.8 * noise(1, 0.7)))
    return np.asarray(np.maximum(height, 0.0) * clearness)


def _wind(days: Floats, noise: Noise) -> Floats:
    """A Rayleigh wind speed through a turbine's curve, which is cubic from 3 to 12 m/s."""
    speed = 5.5 * np.hypot(noise(0, 30), noise(1, 30)) * (1 + 0.06 * noise(2, 0.3))
    return np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0.0, 1.0)


def _temperature(days: Floats, noise: Noise) -> Floats:
    """Warmest in mid-afternoon, with spells of weather that last for days."""
    return np.asarray(4 * np.cos(2 * np.pi * (days - 15 / 24)) + 3 * noise(0, 72))


_SHAPES = {"household": _household, "sun": _sun, "wind": _wind, "temperature": _temperature}
