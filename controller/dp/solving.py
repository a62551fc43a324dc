"""Backward induction, value iteration and policy iteration."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from controller.dp.grids import Floats
from controller.dp.problem import Problem, ProblemError, Tables, on_grid, require_room, steered_last
from controller.dp.solution import Report, Solution

# Under average cost each sweep keeps this share of the old values, or a periodic chain would never settle.
_KEPT = 0.1
# A policy is evaluated until its sweeps change this share of what the last improvement did, or for this many.
_EVALUATED_TO = 0.02
_MOST_SWEEPS = 1000


class ConvergenceError(ProblemError):
    """The iterations ran out. `report` says how far they got."""

    def __init__(self, report: Report, tolerance: float) -> None:
        super().__init__(
            f"no convergence in {report.iterations:,} iterations: the error is {report.errors[-1]:.3g} of the cost, "
            f"not {tolerance:g}. Allow more iterations or a wider tolerance. Under average cost, every state must "
            "be able to reach the same ones."
        )
        self.report = report


def solve_finite(
    problem: Problem, stages: int, terminal: Callable[[tuple[Any, ...]], ArrayLike] | None = None, discount: float = 1.0
) -> Solution:
    """Over `stages` decisions, and then the `terminal` cost of the state, which may be infinite."""
    from controller.dp.kernels import bellman

    axes = problem.grid
    shape = tuple(map(len, axes))
    if stages < 1 or not 0 < discount <= 1:
        raise ProblemError("give at least one stage, and a discount above 0 and at most 1.")
    require_room(16 * stages * math.prod(shape), f"{stages:,} stages of {math.prod(shape):,} states")
    values, controls = np.zeros((stages + 1, *shape)), np.zeros((stages, *shape))
    values[-1] = 0.0 if terminal is None else terminal(tuple(np.meshgrid(*axes, indexing="ij")))
    for stage in reversed(range(stages)):
        tables = problem.tables(stage)
        best, chosen = bellman(tables, steered_last(values[stage + 1], len(tables.sizes)), discount)
        values[stage] = on_grid(best, shape, len(tables.sizes))
        controls[stage] = on_grid(tables.controls[np.arange(len(chosen)), chosen], shape, len(tables.sizes))
    return Solution(axes, values, controls, Report(stages, stages, ()))


def solve_stationary(
    problem: Problem,
    discount: float | None = None,
    *,
    method: Literal["policy", "value"] = "policy",
    tolerance: float = 1e-6,
    max_iterations: int = 10_000,
) -> Solution:
    """For ever: the discounted cost, or without `discount` the average cost a stage. Raises ConvergenceError.

    It stops when the Bellman equation's own bounds hold the cost to within `tolerance` of its size.
    """
    from controller.dp.kernels import bellman

    if not (discount is None or 0 < discount < 1) or method not in ("policy", "value") or max_iterations < 1:
        raise ProblemError("give a discount between 0 and 1 or none, the method policy or value, and some iterations.")
    axes, tables = problem.grid, problem.tables(0)
    least_size = max(1e-9 * float(np.abs(tables.costs[np.isfinite(tables.costs)]).max()), 1e-300)
    values, states = np.zeros(len(tables.costs)), np.arange(len(tables.costs))
    errors: list[float] = []
    sweeps = 0

    def sweep(stage: Tables, values: Floats) -> tuple[Floats, Any, float, float]:
        """The next values, the choices, and the least and most that a state's value rose."""
        best, chosen = bellman(stage, values, discount or 1.0)
        rises = best - values
        return best if discount else best - _KEPT * rises - best[0], chosen, float(rises.min()), float(rises.max())

    while True:
        values, chosen, low, high = sweep(tables, values)
        ahead = discount / (1 - discount) if discount else 1.0
        size = float(np.abs(values + ahead * (low + high) / 2).max()) if discount else max(-low, high)
        errors.append(ahead * (high - low) / max(size, least_size))
        sweeps += 1
        report = Report(len(errors), sweeps, tuple(errors), None if discount else (low + high) / 2)
        if errors[-1] <= tolerance or high - low <= least_size * 1e-3:
            break
        if len(errors) >= max_iterations:
            raise ConvergenceError(report, tolerance)
        following = _following(tables, chosen) if method == "policy" else tables
        for _ in range(_MOST_SWEEPS if method == "policy" else 0):
            values, _, own_low, own_high = sweep(following, values)
            sweeps += 1
            if own_high - own_low <= _EVALUATED_TO * (high - low):
                break
    values = values + ahead * (low + high) / 2 if discount else values - values[0]
    found = (
        on_grid(flat, tuple(map(len, axes)), len(tables.sizes)) for flat in (values, tables.controls[states, chosen])
    )
    return Solution(axes, next(found)[None], next(found)[None], report)


def _following(tables: Tables, chosen: Any) -> Tables:
    """The tables with only the chosen control in each state."""
    picks = np.arange(len(chosen))[:, None], chosen[:, None]
    chances = tables.chances[picks] if len(tables.chances) > 1 else tables.chances
    return tables._replace(costs=tables.costs[picks], nexts=tables.nexts[picks], chances=chances)
