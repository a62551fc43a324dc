"""Each solver's own interface, behind one matrix form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from controller.errors import PlanError
from controller.timeseries.calendar import Floats


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise ½ Σ curvature x² + cost·x, with x within its bounds and `limits - rows x` in a cone.

    The cone is zero for the first `equalities` rows, non-negative for the next `inequalities`, and
    then a second-order cone of each size in `cones`.
    """

    curvature: Floats
    cost: Floats
    rows: sparse.csr_matrix
    limits: Floats
    lower: Floats
    upper: Floats
    equalities: int
    inequalities: int
    cones: list[int]

    def equilibrated(self) -> tuple["Matrices", Floats]:
        """The same problem with each linear row's largest entry one, and the factor on each row.

        Limits are written in kW, so on a large site the solvers' absolute tolerances would not fit them.
        """
        counts, largest = np.diff(self.rows.indptr), np.zeros(len(self.limits))
        np.maximum.at(largest, np.repeat(np.arange(len(counts)), counts), np.abs(self.rows.data))
        scales = 1 / np.where(largest > 0, largest, 1.0)
        scales[self.equalities + self.inequalities :] = 1.0
        rows = sparse.csr_matrix(
            (self.rows.data * np.repeat(scales, counts), self.rows.indices, self.rows.indptr), self.rows.shape
        )
        return replace(self, rows=rows, limits=self.limits * scales), scales

    @property
    def hessian(self) -> Any:
        return sparse.csc_matrix(sparse.diags_array(self.curvature))

    @property
    def row_lower(self) -> Floats:
        return np.append(self.limits[: self.equalities], np.full(self.inequalities, -np.inf))


# Takes the problem and a time limit in seconds, and returns x and the dual of each row.
Backend = Callable[[Matrices, float], tuple[Floats, Floats]]


# With prices near one and penalties in the hundreds PIQP stalls on some homes; scaled down it does not.
_PIQP_SCALE = 0.01
_PIQP_SETTINGS = {
    # Fine enough that tie-breaks decide.
    "eps_abs": 1e-7,
    "eps_rel": 1e-8,
    "eps_duality_gap_abs": 1e-7,
    "eps_duality_gap_rel": 1e-8,
    # Slack makes every problem feasible, so its early guess at infeasibility is only ever wrong.
    "infeasibility_threshold": 1e9,
    "eps_primal_inf": 1e-30,
    "eps_dual_inf": 1e-30,
    # It has no time limit, and needs 20 to 40 iterations when it is going to succeed.
    "max_iter": 100,
}


def piqp(problem: Matrices, seconds: float) -> tuple[Floats, Floats]:
    import piqp

    solver = piqp.SparseSolver()
    for name, value in _PIQP_SETTINGS.items():
        setattr(solver.settings, name, value)
    split, rows = problem.equalities, problem.rows
    equal, below = (
        (rows[:split].tocsc(), problem.limits[:split]),
        (rows[split:].tocsc(), None, problem.limits[split:]),
    )
    solver.setup(
        _PIQP_SCALE * problem.hessian, _PIQP_SCALE * problem.cost, *equal, *below, problem.lower, problem.upper
    )
    status = solver.solve()
    _require(status == piqp.PIQP_SOLVED, "piqp", status.name)
    return np.array(solver.result.x), np.append(solver.result.y, solver.result.z_u) / _PIQP_SCALE


# No other solver takes cones, so after a stall it starts again with steps that keep further from their edges.
_CLARABEL_STEP_SHARES = (0.99, 0.9, 0.7)


def clarabel(problem: Matrices, seconds: float) -> tuple[Floats, Floats]:
    import clarabel

    # Clarabel has no bounds, so they become rows at the end.
    identity = sparse.eye_array(len(problem.cost), format="csr")
    above, below = np.isfinite(problem.lower), np.isfinite(problem.upper)
    rows = sparse.csc_matrix(sparse.vstack([problem.rows, -identity[above], identity[below]]))
    limits = np.concatenate([problem.limits, -problem.lower[above], problem.upper[below]])
    cones = [clarabel.ZeroConeT(problem.equalities), clarabel.NonnegativeConeT(problem.inequalities)]
    cones += [
        *map(clarabel.SecondOrderConeT, problem.cones),
        clarabel.NonnegativeConeT(len(limits) - len(problem.limits)),
    ]
    for step_share in _CLARABEL_STEP_SHARES:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_step_fraction = False, seconds, step_share
        result = clarabel.DefaultSolver(problem.hessian, problem.cost, rows, limits, cones, settings).solve()
        seconds -= result.solve_time
        if str(result.status) not in ("InsufficientProgress", "NumericalError") or seconds <= 0:
            break
    # Its reduced accuracy is still 1e-4 or better, and the check follows.
    _require(str(result.status) in ("Solved", "AlmostSolved"), "clarabel", str(result.status))
    return np.array(result.x), np.array(result.z[: len(problem.limits)])


def osqp(problem: Matrices, seconds: float) -> tuple[Floats, Floats]:
    import osqp

    rows = sparse.csc_matrix(sparse.vstack([problem.rows, sparse.eye_array(len(problem.cost))]))
    lower, upper = np.append(problem.row_lower, problem.lower), np.append(problem.limits, problem.upper)
    solver = osqp.OSQP()
    # A first-order method needs many cheap steps to come close enough for the check.
    accuracy = {"eps_abs": 1e-5, "eps_rel": 1e-6, "max_iter": 200_000}
    solver.setup(problem.hessian, problem.cost, rows, lower, upper, verbose=False, time_limit=seconds, **accuracy)
    result = solver.solve(raise_error=False)
    _require(result.info.status == "solved", "osqp", result.info.status)
    return result.x, result.y[: len(problem.limits)]


def highs(problem: Matrices, seconds: float) -> tuple[Floats, Floats]:
    import highspy

    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", seconds)
    size, rows, hessian = len(problem.cost), problem.rows, problem.hessian
    solver.addVars(size, problem.lower, problem.upper)
    solver.changeColsCost(size, np.arange(size), problem.cost)
    solver.addRows(rows.shape[0], problem.row_lower, problem.limits, rows.nnz, rows.indptr, rows.indices, rows.data)
    if hessian.nnz:
        solver.passHessian(
            size, hessian.nnz, highspy.HessianFormat.kTriangular, hessian.indptr, hessian.indices, hessian.data
        )
    solver.run()
    status = solver.getModelStatus()
    _require(status == highspy.HighsModelStatus.kOptimal, "highs", status.name)
    return np.array(solver.getSolution().col_value), -np.array(solver.getSolution().row_dual)


def _require(solved: bool, solver: str, status: str) -> None:
    if not solved:
        raise PlanError(f"{solver} says {status}")


# Each imports its solver when first used, so that the unused ones take no memory of ours.
BACKENDS: dict[str, Backend] = {"piqp": piqp, "clarabel": clarabel, "osqp": osqp, "highs": highs}
