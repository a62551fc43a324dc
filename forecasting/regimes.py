"""A quantity that accumulates as dX = drift dt + noise dW, where both follow a continuous-time Markov chain.

Times are in hours. Over a step of h hours the mean rate has a variance of noise² / h.
"""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from forecasting.markov import stationary_of
from forecasting.series_data import Floats, Indices

# A fit takes time in proportion to its rows, and has long settled by this many.
_FITTED_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Regimes:
    """`rates[i, j]` is how often an hour regime i gives way to regime j; each row sums to zero."""

    rates: Floats
    drifts: Floats
    noises: Floats

    @property
    def stationary(self) -> Floats:
        return stationary_of(self.rates)

    def filtered(self, chances: Floats, mean_rate: Floats | float, hours: float) -> Floats:
        """The chance of each regime after a step of `hours` with the given mean rate, or NaN if that was not seen.

        This is Wonham's filter, in the form that stays exact and positive at any step. It takes many
        paths at once, with the regimes along the last axis.
        """
        chances = chances @ _transitions(self, hours)
        noises = np.maximum(self.noises, 1e-9)
        neg_log_likelihoods = np.log(noises) + hours * (np.subtract.outer(mean_rate, self.drifts) / noises) ** 2 / 2
        evidence = np.log(np.maximum(chances, 1e-300)) - np.nan_to_num(neg_log_likelihoods)
        weights = np.exp(evidence - evidence.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)


@lru_cache(maxsize=8)
def _transitions(regimes: Regimes, hours: float) -> Floats:
    from scipy.linalg import expm

    return expm(regimes.rates * hours)


def walk_regimes(rates: Floats, times_h: Floats, random: np.random.Generator, start: int = 0) -> Indices:
    """The regime at each ascending time, from stays of exactly exponential length."""
    regimes, ends_h = [start], [float(times_h[0])]
    while ends_h[-1] <= times_h[-1]:
        leaving = rates[regimes[-1]].clip(0.0)
        if not leaving.sum():
            break
        ends_h.append(ends_h[-1] + random.exponential(1 / leaving.sum()))
        regimes.append(int(np.searchsorted(np.cumsum(leaving)[:-1], random.random() * leaving.sum(), "right")))
    return np.array(regimes)[np.searchsorted(ends_h, times_h, "right") - 1]


def fit_regimes(mean_rates: Floats, hours: float, count: int) -> Regimes:
    """By maximum likelihood, from the mean rate in consecutive steps of `hours`. The lowest drift comes first."""
    from scipy.linalg import logm
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    values = mean_rates[~np.isnan(mean_rates)][-_FITTED_ROWS:]
    if len(values) < 50 * count or len(np.unique(values)) < 2 * count:
        raise ValueError(f"{count} regimes need {50 * count} values that vary. Give more data, or fewer regimes")
    size = float(values.std())
    model = MarkovRegression(values / size, count, switching_variance=True)
    groups = np.array_split(np.sort(values / size), count)
    start = model.start_params
    start[model.parameters["regime_transition"]] = (0.2 / count + 0.8 * np.eye(count))[:-1].ravel()
    start[model.parameters["exog"]] = [group.mean() for group in groups]
    start[model.parameters["variance"]] = [group.var() + 0.01 for group in groups]
    with warnings.catch_warnings():
        # The search passes through regimes that explain nothing. What it ends on is checked below.
        warnings.simplefilter("ignore")
        found = model.fit(start, em_iter=30, maxiter=30, return_params=True)
        steps = model.regime_transition_matrix(found)[:, :, 0].T
        if not np.isfinite(found).all():
            raise ValueError(f"the data does not fall into {count} regimes. Try fewer")
        rates = np.real(logm(steps)).clip(0.0) * (1 - np.eye(count)) / hours
    drifts, variances = found[model.parameters["exog"]], found[model.parameters["variance"]]
    order = np.argsort(drifts)
    rates = (rates - np.diag(rates.sum(axis=1)))[order][:, order]
    return Regimes(rates, size * drifts[order], size * np.sqrt(variances[order] * hours))
