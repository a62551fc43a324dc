"""How far off a forecast of the sun has been, under skies like the one that it now promises.

A clear day is seldom wrong, and then only for the worse. A day of broken cloud may go either way.
"""

from dataclasses import dataclass

import numpy as np

from forecasting.margins import SCORES, SHARES, Margins
from forecasting.series_data import Floats

# Errors are tabulated at these quantiles of the promised share of a clear sky's output, and of that output itself.
_CLEARNESS_AT = np.linspace(0.03, 0.97, 7)
_HEIGHT_AT = np.array([0.1, 0.4, 0.8])
# Each table draws on periods this near in those quantiles.
_CLEARNESS_REACH = 0.12
_HEIGHT_REACH = 0.2
# Errors under any sky count as this many periods in each table, and a normal shape as this many.
_POOLED_PRIOR = 5.0
_NORMAL_PRIOR = 3.0
# The normal shape's spread, as a share of a clear sky's output. Real roofs show 0.15 to 0.25.
_FIRST_SPREAD = 0.2


@dataclass(frozen=True, eq=False)
class SkyErrors:
    """`tables[i, j]` holds the residual at each tabulated score, for the i-th clearness and the j-th scale."""

    clearness: Floats
    scales: Floats
    tables: Floats

    @classmethod
    def fit(cls, residuals: Floats, expected: Floats, scale: Floats, weights: Floats) -> "SkyErrors":
        """Residuals are in units of the scale, and NaN where unknown."""
        order = np.argsort(residuals)[: np.count_nonzero(~np.isnan(residuals))]
        residuals, clearness, scale, weights = (v[order] for v in (residuals, expected / scale, scale, weights))
        clearness_at, by_clearness = _nearness(clearness, weights, _CLEARNESS_AT, _CLEARNESS_REACH)
        scales, by_scale = _nearness(scale, weights, _HEIGHT_AT, _HEIGHT_REACH)
        near = (by_clearness[:, None] * by_scale + _POOLED_PRIOR / weights.sum()) * weights
        reached = np.cumsum(near, axis=-1).reshape(-1, len(residuals))
        middles = reached - near.reshape(reached.shape) / 2
        seen = np.array([np.interp(SHARES * row[-1], at, residuals) for row, at in zip(reached, middles, strict=True)])
        trust = reached[:, -1:] / (reached[:, -1:] + _NORMAL_PRIOR)
        tables = trust * seen + (1 - trust) * _FIRST_SPREAD * SCORES
        return cls(clearness_at, scales, tables.reshape(len(clearness_at), len(scales), -1))

    def margins(self, expected: Floats, scale: Floats) -> Margins:
        """With a row for each period."""
        by_clearness, by_scale = _shares(np.nan_to_num(expected / scale), self.clearness), _shares(scale, self.scales)
        shares = (by_clearness[:, :, None] * by_scale[:, None]).reshape(len(scale), -1)
        return Margins(shares @ self.tables.reshape(-1, len(SCORES)))


def _nearness(values: Floats, weights: Floats, quantiles: Floats, reach: float) -> tuple[Floats, Floats]:
    """The value at each quantile, and for each a row that says how near to it in rank each value is."""
    order, ranks = np.argsort(values), np.empty(len(values))
    ranks[order] = np.cumsum(weights[order]) / weights.sum()
    return np.interp(quantiles, ranks[order], values[order]), np.exp(-0.5 * ((ranks - quantiles[:, None]) / reach) ** 2)


def _shares(values: Floats, knots: Floats) -> Floats:
    """For each value, the weights on the knots that interpolate between them."""
    places = np.interp(values, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(places[:, None] - np.arange(len(knots))), 0.0)
