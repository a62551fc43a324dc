"""Markov chains, plain or by time of day, fitted by counting."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from forecasting.series_data import Floats, Indices

# Printed probabilities are rounded, but a row further than this from one is a mistake.
_ROW_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Chain:
    """`transitions[slot, i, j]` is the chance of going from state i at that time of day to state j at the next."""

    transitions: Floats

    @classmethod
    def of(cls, transitions: ArrayLike) -> "Chain":
        """From one square matrix, or one for each time of day. Raises ValueError unless each row sums to one."""
        matrices = np.array(transitions, dtype=float, ndmin=3)
        if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
            raise ValueError("the transitions are not square. Give each state a row with a chance for each state")
        wrong = ~(np.abs(matrices.sum(axis=2) - 1) <= _ROW_TOLERANCE) | (matrices < 0).any(axis=2)
        if wrong.any():
            slot, row = np.argwhere(wrong)[0]
            raise ValueError(
                f"row {row} of the transitions is {matrices[slot, row].tolist()[:8]}. "
                "Make each chance zero or more, and their sum one"
            )
        return cls(matrices)

    @classmethod
    def count(cls, states: Indices, size: int, slots: Indices | None = None, per_day: int = 1) -> "Chain":
        """From consecutive states, negative where missing, and the time of day of each.

        A state never seen at some time of day moves on as all states did then.
        """
        slots = np.arange(len(states)) % per_day if slots is None else slots
        seen = (states[:-1] >= 0) & (states[1:] >= 0)
        counts = np.zeros((per_day, size, size))
        np.add.at(counts, (slots[:-1][seen], states[:-1][seen], states[1:][seen]), 1.0)
        for stand_in in (counts.sum(axis=1, keepdims=True), np.eye(size)):
            counts = np.where(counts.any(axis=2, keepdims=True), counts, stand_in)
        return cls(counts / counts.sum(axis=2, keepdims=True))

    def after(self, start: ArrayLike, steps: int, slot: int = 0) -> Floats:
        """The distribution `steps` after having the distribution `start` at `slot`."""
        chances = np.asarray(start, dtype=float)
        for step in range(steps):
            chances = chances @ self.transitions[(slot + step) % len(self.transitions)]
        return chances

    def stationary(self, slot: int = 0) -> Floats:
        """The distribution at `slot` that a whole day leaves unchanged."""
        size = self.transitions.shape[1]
        day = self.after(np.eye(size), len(self.transitions), slot)
        return stationary_of(day - np.eye(size))

    def walk(self, slots: Indices, random: np.random.Generator, start: int | None = None) -> Indices:
        """A state for each of the consecutive times of day. Without `start`, the first is drawn as stationary."""
        bounds, draws = np.cumsum(self.transitions, axis=2)[..., :-1], random.random(len(slots))
        states = np.empty(len(slots), dtype=np.intp)
        states[0] = np.searchsorted(np.cumsum(self.stationary(slots[0]))[:-1], draws[0]) if start is None else start
        for at in range(1, len(slots)):
            states[at] = bounds[slots[at - 1], states[at - 1]].searchsorted(draws[at], "right")
        return states


def stationary_of(generator: Floats) -> Floats:
    """The distribution π with π Q = 0, for a matrix Q whose rows sum to zero."""
    size = len(generator)
    chances = np.linalg.lstsq(np.vstack([generator.T, np.ones(size)]), np.eye(size + 1)[-1])[0].clip(0.0)
    return chances / chances.sum()


def quantise(values: Floats, size: int) -> tuple[Indices, Floats]:
    """Each value's state among `size` equal bands, -1 where missing, and each state's mean value.

    The lowest value has a state to itself, so that night stays dark and a calm stays calm.
    """
    known = ~np.isnan(values)
    edges = np.linspace(values[known].min(), values[known].max(), size)
    states = np.where(known, np.searchsorted(edges, values).clip(0, size - 1), -1)
    counts = np.bincount(states[known], minlength=size)
    sums = np.bincount(states[known], values[known], minlength=size)
    return states, np.where(counts, sums / np.maximum(counts, 1), edges)
