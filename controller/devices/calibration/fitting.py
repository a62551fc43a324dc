"""Least squares that a few wild rows do not move. It is plain NumPy, since it runs in the daemon's own process."""

import numpy as np

from controller.timeseries.calendar import Floats

_ROUNDS = 12
# The usual width of Cauchy's weights, which costs normal errors 5 % of their efficiency.
_WIDTH = 2.4
# The standard deviation of normal errors, for each unit of their median size.
_PER_MEDIAN = 1.48


def robust_fit(rows: Floats, seen: Floats, doubts: Floats, least_noise: float) -> tuple[Floats, Floats]:
    """The coefficients and their standard errors. `doubts` are their standard deviations about zero beforehand."""
    weights, noise = np.ones(len(seen)), least_noise
    for _ in range(_ROUNDS):
        weighted = rows.T * weights / noise**2
        covariance = np.linalg.inv(weighted @ rows + np.diag(doubts**-2.0))
        coefficients = covariance @ weighted @ seen
        misses = seen - rows @ coefficients
        noise = max(_PER_MEDIAN * float(np.median(np.abs(misses))), least_noise)
        weights = 1 / (1 + (misses / noise / _WIDTH) ** 2)
    return coefficients, np.sqrt(np.diag(covariance))
