"""Stating a problem, and tabulating it for the kernels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.dp.grids import Floats, corners, places
from controller.errors import InputError

MOST_AXES = 4
# What the tables of one problem may take. Building them takes about three times as much for a moment.
MOST_BYTES = 1_000_000_000
_SUM_TOLERANCE = 1e-6


class ProblemError(InputError):
    """A problem cannot be solved as it is stated."""


@dataclass(frozen=True, eq=False)
class Noise:
    """Outcomes that are drawn after each decision. `chances` may be a function of (stage, state, control)."""

    values: ArrayLike
    chances: ArrayLike | Callable[[int, tuple[Any, ...], Any], ArrayLike]

    @classmethod
    def normal(cls, std: float, points: int = 9) -> "Noise":
        """Gauss-Hermite points."""
        values, weights = np.polynomial.hermite_e.hermegauss(points)
        return cls(std * values, weights / weights.sum())


class Tables(NamedTuple):
    """One stage. States run through the steered axes fastest, and outcomes are the last dimension."""

    controls: Floats
    # Expected over the outcomes, and infinite for a control that is not admissible.
    costs: Floats
    # By state, control, outcome and steered axis: the next state, counted in that axis's points.
    nexts: Any
    chances: Floats
    sizes: Any
    # The transitions of the other axes, as the three arrays of a compressed sparse row matrix.
    chain: tuple[Any, Any, Floats]


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise expected cost over states on a grid. Discrete states are an axis of whole numbers.

    `controls(stage, state)` gives the controls to try, with NaN for any that is not admissible.
    `step(stage, state, control, noise)` gives the cost and the next value of each leading axis. The axes
    that it leaves out move by `chain`: a matrix over their points in row-major order, or a function of the
    stage that gives one. Both functions get arrays that broadcast to (states, controls, outcomes).
    """

    axes: Sequence[ArrayLike]
    controls: ArrayLike | Callable[[int, tuple[Any, ...]], ArrayLike]
    step: Callable[[int, tuple[Any, ...], Any, Any], tuple[ArrayLike, Sequence[ArrayLike]]]
    noise: Noise | None = None
    chain: Any = None

    @classmethod
    def tabular(cls, costs: ArrayLike, transitions: ArrayLike) -> "Problem":
        """From `costs[state, control]`, infinite where not admissible, and `transitions[state, control, next]`."""
        table, chances = np.asarray(costs, dtype=float), np.asarray(transitions, dtype=float)
        if table.ndim != 2 or chances.shape != (*table.shape, len(table)):
            raise ProblemError(f"costs are {table.shape} and transitions {chances.shape}. Make them (n, m), (n, m, n).")
        states = np.arange(len(table))
        return cls(
            [states],
            np.arange(table.shape[1]),
            lambda stage, state, control, noise: (table[..., None], [noise]),
            Noise(states, lambda stage, state, control: chances),
        )

    @property
    def grid(self) -> tuple[Floats, ...]:
        axes = tuple(np.asarray(axis, dtype=float) for axis in self.axes)
        if not 0 < len(axes) <= MOST_AXES or any(a.ndim != 1 or not a.size or not (np.diff(a) > 0).all() for a in axes):
            raise ProblemError(f"axes: give 1 to {MOST_AXES} lists of points, each in ascending order.")
        require_room(8 * len(axes) * math.prod(map(len, axes)), f"a grid of {math.prod(map(len, axes)):,} states")
        return axes

    def tables(self, stage: int) -> Tables:
        from scipy import sparse

        axes, noise = self.grid, self.noise or Noise([0.0], [1.0])
        given = self.chain(stage) if callable(self.chain) else self.chain
        chain = sparse.csr_array(np.ones((1, 1)) if given is None else given, dtype=float)
        steered = next((n for n in range(len(axes), 0, -1) if (math.prod(map(len, axes[n:])),) * 2 == chain.shape), 0)
        if not steered:
            raise ProblemError(
                f"chain: it is {chain.shape}. Give it a row and a column for each point of the last axes."
            )
        _require_chances(chain.sum(axis=1), chain.min(), "chain", lambda row: f"row {row}")
        count = math.prod(map(len, axes))
        state = tuple(steered_last(mesh, steered)[:, None, None] for mesh in np.meshgrid(*axes, indexing="ij"))
        controls = np.asarray(self.controls(stage, state) if callable(self.controls) else self.controls, dtype=float)
        controls = controls[..., None] if controls.ndim < 3 else controls
        outcomes = np.asarray(noise.values, dtype=float)
        shape = count, controls.shape[-2], len(outcomes)
        require_room(math.prod(shape) * (8 + 4 * steered), "{:,} states x {:,} controls x {:,} outcomes".format(*shape))

        cost, following = self.step(stage, state, np.nan_to_num(controls), outcomes)
        if len(following) != steered:
            raise ProblemError(f"step: it gives {len(following)} next values. Give one for each of {steered} axes.")
        chances = np.asarray(noise.chances(stage, state, controls) if callable(noise.chances) else noise.chances, float)
        if chances.shape[-1:] != shape[-1:]:
            raise ProblemError("noise: give one chance for each value.")
        costs = (np.where(chances > 0, cost, 0.0) * chances).sum(axis=-1)
        costs = np.array(np.broadcast_to(np.where(np.isnan(controls[..., 0]), np.inf, costs), shape[:2]))
        nexts = np.empty((*shape, steered), dtype=np.float32 if count > 10_000 else float)
        for at, values in enumerate(following):
            nexts[..., at] = places(axes[at], values)

        def describe(row: int) -> str:
            return f"state ({', '.join(f'{values[row, 0, 0]:g}' for values in state)}) at stage {stage}"

        sums = np.where(np.isinf(costs), 1.0, chances.sum(axis=-1))
        _require_chances(sums.ravel(), chances.min(), "noise", lambda at: describe(at // shape[1]))
        for wrong, problem in (
            ((np.isnan(costs) | np.isnan(nexts).any(axis=(2, 3))).any(axis=1), "gives NaN. Make `step` give numbers"),
            ((costs == np.inf).all(axis=1), "has no admissible control. Allow one there, at a high cost if need be"),
        ):
            if wrong.any():
                raise ProblemError(f"{describe(int(wrong.argmax()))} {problem}.")
        return Tables(
            np.broadcast_to(controls[..., 0], shape[:2]),
            costs,
            nexts,
            np.array(np.broadcast_to(chances, shape if chances.ndim > 1 else (1, 1, shape[2]))),
            np.array([len(axis) for axis in axes[:steered]]),
            (chain.indptr.astype(np.intp), chain.indices.astype(np.intp), chain.data),
        )


def steered_last(table: Floats, steered: int) -> Floats:
    """A table over the grid, flat, in the kernels' order."""
    return table.reshape(math.prod(table.shape[:steered]), -1).T.ravel()


def on_grid(flat: Floats, shape: tuple[int, ...], steered: int) -> Floats:
    """The inverse of `steered_last`."""
    return flat.reshape(-1, math.prod(shape[:steered])).T.reshape(shape)


def chain_on(
    axes: Sequence[ArrayLike], move: Callable[[tuple[Any, ...], Any], Sequence[ArrayLike]], noise: Noise
) -> Any:
    """For a process that nothing steers: the chain that shares `move(state, noise)` among the points around it."""
    from scipy import sparse

    grid = [np.asarray(axis, dtype=float) for axis in axes]
    state = tuple(mesh.reshape(-1, 1) for mesh in np.meshgrid(*grid, indexing="ij"))
    rows, columns, chances = [], [], []
    for index, weight in corners(grid, move(state, np.asarray(noise.values))):
        row, column, chance = np.broadcast_arrays(np.arange(len(state[0]))[:, None], index, weight * noise.chances)
        rows += [row.ravel()]
        columns += [column.ravel()]
        chances += [chance.ravel()]
    entries = np.concatenate(chances), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(len(state[0]),) * 2)


def require_room(size_bytes: int, what: str) -> None:
    if size_bytes > MOST_BYTES:
        raise ProblemError(
            f"{what} would take {size_bytes / 1e9:,.1f} GB, over the {MOST_BYTES / 1e9:g} GB limit. Use fewer points."
        )


def _require_chances(sums: Floats, least: float, name: str, describe: Callable[[int], str]) -> None:
    wrong = ~(np.abs(sums - 1) <= _SUM_TOLERANCE)
    if wrong.any():
        at = int(wrong.argmax())
        raise ProblemError(f"{name}: the chances for {describe(at)} sum to {sums[at]:g}. Make them sum to 1.")
    if least < 0:
        raise ProblemError(f"{name}: a chance is {least:g}. Make each zero or more.")
