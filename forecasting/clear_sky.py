"""The sun's strength on level ground without cloud, from pvlib."""

import subprocess
import sys
from functools import lru_cache

import numpy as np

from forecasting.harmonics import YEAR_DAYS
from forecasting.past import Floats

_STEPS_A_DAY = 288
# One year stands for all: sunrise is then off by two minutes at most. The days beyond let a period run past its end.
_FIRST_DAY = "2026-01-01"
_TABLE_DAYS = 400
_FULL_SUN_W_PER_M2 = 1000.0


def clear_sky(latitude: float, longitude: float, starts_days: Floats, length_days: float) -> Floats:
    """The mean over each period, where 1 is full sun. Starts are in days since 1970, in UTC."""
    totals = _running_total(latitude, longitude)
    first = (np.floor(np.floor(starts_days) % YEAR_DAYS) + starts_days % 1) * _STEPS_A_DAY
    steps = np.arange(len(totals))
    gained = np.interp(first + length_days * _STEPS_A_DAY, steps, totals) - np.interp(first, steps, totals)
    return np.round(gained / (length_days * _STEPS_A_DAY), 6)


@lru_cache(maxsize=2)
def _running_total(latitude: float, longitude: float) -> Floats:
    """pandas and pvlib take 60 MB, so they are loaded by a process that then ends."""
    command = [sys.executable, "-P", "-m", __name__, str(latitude), str(longitude)]
    return np.frombuffer(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _from_pvlib(latitude: float, longitude: float) -> Floats:
    import pandas as pd
    from pvlib import clearsky, solarposition

    step = pd.Timedelta(days=1) / _STEPS_A_DAY
    times = pd.date_range(pd.Timestamp(_FIRST_DAY, tz="UTC") + step / 2, periods=_TABLE_DAYS * _STEPS_A_DAY, freq=step)
    zenith = solarposition.ephemeris(times, latitude, longitude)["apparent_zenith"]
    return np.append(0.0, np.cumsum(clearsky.haurwitz(zenith)["ghi"].to_numpy() / _FULL_SUN_W_PER_M2))


if __name__ == "__main__":
    sys.stdout.buffer.write(_from_pvlib(*map(float, sys.argv[1:])).tobytes())
