"""Solar panels under irradiance and temperature that follow Markov chains."""

import numpy as np

from controller.site.simulated import DrawnSeries, Sun
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants
from forecasting.markov import Chain
from plant_sim.plant.processes.base import ProcessContext, draw
from plant_sim.plant.processes.fitted import walk_like

# Bands of about 50 W/m² and 2 K.
_STATES = 21
# Without a file: the share of clear-sky irradiance from overcast to clear, and departures from the usual temperature.
_SKIES = np.array([0.12, 0.3, 0.5, 0.7, 0.87, 1.0])
_SPELLS_K = np.array([-6.0, -3.0, 0.0, 3.0, 6.0])
# How long each stays before it moves to a neighbour, so that a dull morning often makes a dull day.
_SKY_STAY_H = 3.0
_SPELL_STAY_H = 24.0
_DEFAULT_LATITUDE = 48.0


def panel_output(irradiance_kw_per_m2: Floats, air_c: Floats) -> Floats:
    """The share of peak power: G · (1 + γ (T_cell - 25 °C)), with G in kW/m², as in PVWatts.

    Cells run 25 K above the air at 0.8 kW/m², which is a NOCT of 45 °C, and γ is -0.4 %/K, as for silicon.
    """
    cell_c = air_c + 25 / 0.8 * irradiance_kw_per_m2
    return np.maximum(irradiance_kw_per_m2 * (1 - 0.004 * (cell_c - 25)), 0.0)


@draw.register
def _sun(process: Sun, context: ProcessContext) -> DrawnSeries:
    if process.irradiance is not None and process.temperature is not None:
        times_ms, irradiance = walk_like(process.irradiance, _STATES, context)
        air = context.drawn(*walk_like(process.temperature, _STATES, context, purpose=1))
        air_c = air.values_at(np.maximum(times_ms, air.knots_ms[0]))
    else:
        times_ms = context.times_ms()
        irradiance, air_c = _weather(process, context, times_ms)
    return context.drawn(times_ms, process.peak_kw * panel_output(irradiance, air_c))


def _weather(process: Sun, context: ProcessContext, times_ms: Instants) -> tuple[Floats, Floats]:
    place = context.site.location
    latitude = np.radians(place.latitude if place else _DEFAULT_LATITUDE)
    days = times_ms / DAY_MS + place.longitude / 360 if place else context.local_days(times_ms)
    winter = np.cos(2 * np.pi * (days + 10) / 365.2425)
    declination = np.radians(-23.44) * winter
    height = np.sin(latitude) * np.sin(declination) - np.cos(latitude) * np.cos(declination) * np.cos(2 * np.pi * days)

    # The chances fall off geometrically, at the ratio that gives the wanted mean.
    weights = np.geomspace(1e-2, 1e2, 801)[:, None] ** np.arange(len(_SKIES))
    chances = weights[np.argmin(np.abs(weights @ _SKIES / weights.sum(axis=1) - process.clearness))]
    step_h, slots = process.step_ms / HOUR_MS, np.zeros(len(times_ms), dtype=np.intp)
    sky = _SKIES[_wandering(chances, step_h / _SKY_STAY_H).walk(slots, context.random())]
    spell_k = _SPELLS_K[_wandering(np.array([1.0, 3, 4, 3, 1]), step_h / _SPELL_STAY_H).walk(slots, context.random(1))]
    usual_c = 12 - 10 * np.sign(latitude) * winter + 4 * np.cos(2 * np.pi * (days - 15 / 24))
    return np.maximum(height, 0.0) * sky, usual_c + spell_k


def _wandering(chances: Floats, pace: float) -> Chain:
    """Steps between neighbours, accepted so that the states come in proportion to `chances`."""
    size = len(chances)
    moves = min(pace, 1.0) / 2 * (np.eye(size, k=1) + np.eye(size, k=-1)) * np.minimum(chances / chances[:, None], 1.0)
    return Chain.of(moves + np.diag(1 - moves.sum(axis=1)))
