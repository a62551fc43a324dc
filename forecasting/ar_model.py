"""One-step autoregressions, for simulating a process and as the state of a dynamic programme."""

from dataclasses import dataclass

import numpy as np

from forecasting.series_data import Floats

# The Ljung-Box test looks this many lags past the model's own.
_TESTED_LAGS = 10


@dataclass(frozen=True, eq=False)
class ArModel:
    """x(t) = Σ coefficients[k] · x(t - 1 - k) + noise, about a mean of zero."""

    coefficients: Floats
    noise_std: float

    @property
    def is_stable(self) -> bool:
        return bool((np.abs(np.roots(np.append(1.0, -self.coefficients))) < 1).all())

    def autocorrelation(self, lags: int) -> Floats:
        """At lags 0 to `lags`, from the Yule-Walker equations."""
        order = len(self.coefficients)
        equations = np.eye(order + 1)
        for lag in range(1, order + 1):
            np.subtract.at(equations[lag], np.abs(lag - np.arange(1, order + 1)), self.coefficients)
        values = list(np.linalg.solve(equations, np.eye(order + 1)[0]))
        while len(values) <= lags:
            values.append(self.coefficients @ values[: -order - 1 : -1])
        return np.array(values[: lags + 1])

    @property
    def std(self) -> float:
        explained = self.coefficients @ self.autocorrelation(len(self.coefficients))[1:]
        return float(self.noise_std / np.sqrt(1 - explained))

    def simulate(self, steps: int, random: np.random.Generator) -> Floats:
        """From rest."""
        from scipy.signal import lfilter

        return lfilter([self.noise_std], np.append(1.0, -self.coefficients), random.standard_normal(steps))

    def whiteness(self, values: Floats) -> float:
        """The Ljung-Box p-value of its residuals. Near zero, they hold structure that the model misses."""
        from statsmodels.stats.diagnostic import acorr_ljungbox

        order = len(self.coefficients)
        residuals = np.convolve(values, np.append(1.0, -self.coefficients), "valid")
        return float(acorr_ljungbox(residuals, [order + _TESTED_LAGS], model_df=order)["lb_pvalue"].iloc[0])


def fit_by_likelihood(values: Floats, order: int) -> ArModel:
    """Conditional maximum likelihood, which is best one step ahead. Rows that touch a gap are left out."""
    from statsmodels.regression.linear_model import OLS

    rows = np.lib.stride_tricks.sliding_window_view(values, order + 1)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < 10 * order:
        raise ValueError(f"an autoregression of order {order} needs {10 * order} values in a row. Give more data")
    fitted = OLS(rows[:, -1], rows[:, -2::-1]).fit()
    return ArModel(fitted.params, float(np.sqrt(fitted.ssr / len(rows))))


def fit_to_autocorrelation(values: Floats, order: int, lags: int) -> ArModel:
    """The model whose autocorrelation is nearest the data's over `lags` lags, with the data's variance.

    A model of too low an order then still looks right many steps ahead, as the likelihood's does not.
    """
    from scipy.optimize import minimize
    from statsmodels.tsa.stattools import acf

    wanted = acf(values, nlags=lags, missing="conservative")

    def misfit(coefficients: Floats) -> float:
        model = ArModel(coefficients, 1.0)
        return float(np.sum((model.autocorrelation(lags) - wanted) ** 2)) if model.is_stable else np.inf

    start = fit_by_likelihood(values, order).coefficients
    best = minimize(misfit, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}).x
    return ArModel(best, float(np.nanstd(values)) / ArModel(best, 1.0).std)
