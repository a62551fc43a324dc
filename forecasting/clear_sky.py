"""The sun's strength on level ground without cloud, from pvlib."""

import subprocess
import sys

import numpy as np

from forecasting.harmonics import YEAR_DAYS
from forecasting.series_data import Floats

_STEPS_A_DAY = 288
# One year stands for all: sunrise is then off by two minutes at most. The days beyond let a period run past its end.
_FIRST_DAY = "2026-01-01"
_TABLE_DAYS = 400
_FULL_SUN_W_PER_M2 = 1000.0
# A reload may move a site, and a sweep may compare a few places.
_KEPT_TABLES = 4
_tables: dict[tuple[float, float], Floats] = {}


def clear_sky(latitude: float, longitude: float, starts_days: Floats, length_days: float) -> Floats:
    """The mean over each period, where 1 is full sun. Starts are in days since 1970, in UTC."""
    return np.round(_means(_running_totals(latitude, longitude, False)[:, :1], starts_days, length_days)[:, 0], 6)


def sun_direction(latitude: float, longitude: float, starts_days: Floats, length_days: float) -> Floats:
    """For each period, a unit vector east, north and up to where the sun is while it shines. Zero at night."""
    pulls = _means(_running_totals(latitude, longitude, True)[:, 1:], starts_days, length_days)
    return pulls / np.maximum(np.linalg.norm(pulls, axis=1, keepdims=True), 1e-9)


def _means(totals: Floats, starts_days: Floats, length_days: float) -> Floats:
    def reached(places: Floats) -> Floats:
        steps = np.minimum(places.astype(np.intp), len(totals) - 2)
        return totals[steps] + np.minimum(places - steps, 1.0)[:, None] * (totals[steps + 1] - totals[steps])

    first = (np.floor(np.floor(starts_days) % YEAR_DAYS) + starts_days % 1) * _STEPS_A_DAY
    return (reached(first + length_days * _STEPS_A_DAY) - reached(first)) / (length_days * _STEPS_A_DAY)


def _running_totals(latitude: float, longitude: float, with_direction: bool) -> Floats:
    """pandas and pvlib take 60 MB, so they are loaded by a process that then ends. Few sites need the direction."""
    totals = _tables.get((latitude, longitude))
    if totals is None or (with_direction and totals.shape[1] == 1):
        command = [sys.executable, "-P", "-m", __name__, str(latitude), str(longitude), str(int(with_direction))]
        made = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        if len(_tables) >= _KEPT_TABLES:
            _tables.clear()
        totals = _tables[latitude, longitude] = np.frombuffer(made).reshape(_TABLE_DAYS * _STEPS_A_DAY + 1, -1)
    return totals


def _from_pvlib(latitude: float, longitude: float, with_direction: float) -> Floats:
    import pandas as pd
    from pvlib import clearsky, solarposition

    step = pd.Timedelta(days=1) / _STEPS_A_DAY
    times = pd.date_range(pd.Timestamp(_FIRST_DAY, tz="UTC") + step / 2, periods=_TABLE_DAYS * _STEPS_A_DAY, freq=step)
    position = solarposition.ephemeris(times, latitude, longitude)
    strength = clearsky.haurwitz(position["apparent_zenith"]).to_numpy() / _FULL_SUN_W_PER_M2
    if with_direction:
        zenith, bearing = np.radians(position[["apparent_zenith", "azimuth"]].to_numpy()).T
        level = np.sin(zenith)
        pull = np.column_stack([level * np.sin(bearing), level * np.cos(bearing), np.cos(zenith)])
        strength = np.column_stack([strength, strength * pull])
    return np.cumsum(np.pad(strength, ((1, 0), (0, 0))), axis=0)


if __name__ == "__main__":
    sys.stdout.buffer.write(_from_pvlib(*map(float, sys.argv[1:])).tobytes())
