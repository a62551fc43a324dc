"""Fourier terms of the day and the year, fitted by least squares to a long history."""

from dataclasses import dataclass

import numpy as np

from forecasting.series_data import Floats

YEAR_DAYS = 365.25
# Rows in one block of the normal equations, which bounds a fit's memory.
_BLOCK = 8192


def fourier(cycles: Floats, count: int) -> Floats:
    """A last axis of 1, then the cosine and sine of each of `count` harmonics."""
    turns = np.cumprod(np.repeat(np.exp(2j * np.pi * (cycles % 1))[..., None], count, axis=-1), axis=-1)
    return np.concatenate([np.ones((*cycles.shape, 1)), turns.view(np.float64)], axis=-1)


@dataclass(frozen=True, eq=False)
class Harmonics:
    """A constant and `daily` and `yearly` harmonics. The day's shape follows the first `crossed` of the year's."""

    daily: int
    yearly: int
    crossed: int = 0

    def _terms(self, days: Floats) -> Floats:
        day, year = fourier(days, self.daily), fourier(days / YEAR_DAYS, self.yearly)[:, 1:]
        both = day[:, 1:, None] * year[:, None, : 2 * self.crossed]
        return np.column_stack([day, year, both.reshape(len(days), -1)])

    def fit(self, days: Floats, values: Floats) -> Floats:
        """The coefficients. Missing values are left out."""
        days, values = days[~np.isnan(values)], values[~np.isnan(values)]
        blocks = ((self._terms(days[at : at + _BLOCK]), values[at : at + _BLOCK]) for at in range(0, len(days), _BLOCK))
        normal = np.sum([terms.T @ np.column_stack([terms, block]) for terms, block in blocks], axis=0)
        return np.linalg.lstsq(normal[:, :-1], normal[:, -1], rcond=1e-8)[0]

    def at(self, days: Floats, coefficients: Floats) -> Floats:
        return self._terms(days) @ coefficients
