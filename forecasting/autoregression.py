"""Direct multi-step autoregression: one regression for each lead time, never an iterated one."""

import numpy as np

from forecasting.series_data import Floats, Indices

# Rows times lead times in one fit, which bounds its time and memory.
_LARGEST_FIT = 600_000


def doubling_lags(longest: int) -> Indices:
    """0, 1, 2, 4 and so on, so that a few coefficients reach far back."""
    return np.append(0, 2 ** np.arange(int(np.ceil(np.log2(longest))) + 1))


def lag_means(residuals: Floats, lags: Indices, origins: Indices) -> Floats:
    """For each origin, the mean of the residuals between each two of `lags` before it. Missing ones count as zero."""
    totals = np.append(0.0, np.cumsum(np.where(np.isnan(residuals), 0.0, residuals)))
    reached = totals[np.maximum(origins[:, None] - lags, 0)]
    return (reached[:, :-1] - reached[:, 1:]) / (lags[1:] - lags[:-1])


def fit_leads(
    features: Floats, residuals: Floats, weights: Floats, priors: Floats, largest: int = _LARGEST_FIT
) -> Floats:
    """Coefficients, a column for each lead, of the residual at origin + lead on the origin's row of features.

    `priors` has a row for each lead: the evidence, in rows, that each coefficient is zero.
    """
    leads, count = priors.shape
    # A random subset, since a regular stride could leave out whole times of day.
    origins = np.random.default_rng(0).permutation(len(residuals))[: max(largest // leads, 1)]
    targets = np.minimum(origins[:, None] + np.arange(leads), len(residuals))
    weights = np.append(np.where(np.isnan(residuals), 0.0, weights / weights.mean()), 0.0)[targets]
    outcomes = np.append(np.nan_to_num(residuals), 0.0)[targets]
    rows = features[origins]
    grams = np.stack([weights.T @ (rows * rows[:, [at]]) for at in range(count)], axis=1)
    moments = (weights * outcomes).T @ rows
    return np.linalg.solve(grams + priors[:, :, None] * np.eye(count), moments[..., None])[..., 0].T
