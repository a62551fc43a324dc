"""Direct multi-step autoregression: one regression for each lead time, never an iterated one."""

import numpy as np

from forecasting.past import Floats

# Prior evidence, in rows, that a coefficient is zero. Neighbouring rows repeat each other, so this is
# only a few days' worth; it keeps long leads and young models close to the baseline.
_PRIOR_ROWS = 200.0
# The opening reading is the period's own value on some sites, and must be free to say so.
_OPENING_PRIOR_ROWS = 1e-3
# Rows times lead times in one fit, which bounds its time and memory.
_LARGEST_FIT = 600_000


def lag_features(residuals: Floats, openings: Floats, per_day: int) -> Floats:
    """A row for each origin from 0 to `len(residuals)`: its opening, then means of the residuals before it.

    The means cover the last 1, the 1 before, the 2 before those, then 4 and so on to cover a day, so a
    few coefficients reach far back. Missing residuals count as zero, which is the baseline.
    """
    totals = np.append(0.0, np.cumsum(np.nan_to_num(residuals)))
    lags = np.append(0, 2 ** np.arange(int(np.ceil(np.log2(per_day))) + 1))
    reached = totals[np.maximum(np.arange(len(totals))[:, None] - lags, 0)]
    means = -np.diff(reached, axis=1) / np.diff(lags)
    return np.column_stack([np.where(np.isnan(openings), means[:, 0], openings), means])


def fit_leads(features: Floats, residuals: Floats, weights: Floats, leads: int) -> Floats:
    """Coefficients, a column for each lead, of the residual at origin + lead on the origin's features."""
    stride = -(-len(residuals) * leads // _LARGEST_FIT)
    # A random subset, since a regular stride could leave out whole times of day.
    origins = np.random.default_rng(0).permutation(len(residuals))[::stride]
    targets = np.minimum(origins[:, None] + np.arange(leads), len(residuals))
    weights = np.append(np.where(np.isnan(residuals), 0.0, weights / weights.mean()), 0.0)[targets]
    outcomes = np.append(np.nan_to_num(residuals), 0.0)[targets]
    rows, count = features[origins], features.shape[1]
    grams = (weights.T @ (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)).reshape(leads, count, count)
    priors = np.full((leads, count), _PRIOR_ROWS)
    priors[0, 0] = _OPENING_PRIOR_ROWS
    moments = (weights * outcomes).T @ rows
    return np.linalg.solve(grams + priors[:, :, None] * np.eye(count), moments[..., None])[..., 0].T
