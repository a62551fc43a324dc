"""Running a solver, and trying another before giving up."""

import time
import warnings
from typing import Any

import cvxpy as cp

from controller.errors import PlanError
from controller.site.site import SolverName

# PIQP measures fastest but now and then calls a feasible problem infeasible, so Clarabel backs it.
_DEFAULT_ORDER = ("piqp", "clarabel", "highs")
# Small enough that a rolling plan's ties are broken the same way each time.
_ACCURACY = 1e-7
# The share by which integer choices may be dearer than the best. A rolling plan is soon replaced.
_ROLLING_GAP = 5e-3
_SINGLE_GAP = 1e-4


def _options(solver: str, seconds: float) -> dict[str, Any]:
    options: dict[str, dict[str, Any]] = {
        "piqp": {"eps_abs": _ACCURACY, "eps_rel": _ACCURACY / 10, "max_iter": 150},
        "clarabel": {"time_limit": seconds},
        # A first-order method needs many cheap steps, and then its polish, to pass the check.
        "osqp": {
            "eps_abs": 1e-5,
            "eps_rel": 1e-6,
            "max_iter": 200_000,
            "polishing": True,
            "time_limit": seconds,
        },
        "highs": {"time_limit": seconds},
    }
    return options[solver]


def solve_convex(problem: cp.Problem, preferred: SolverName, has_cones: bool, deadline_s: float) -> str:
    """Solve to optimality and return the solver that did. Only Clarabel takes cones."""
    order = ["clarabel"] if has_cones else [name for name in (preferred, *_DEFAULT_ORDER) if name != "auto"]
    failures = []
    for solver in dict.fromkeys(order):
        seconds = deadline_s - time.monotonic()
        if seconds <= 0:
            failures.append("the time ran out")
            break
        status = _run(problem, solver, _options(solver, seconds))
        # Clarabel's reduced accuracy is still 1e-4 or better, and the check follows.
        if status == cp.OPTIMAL or (solver == "clarabel" and status == cp.OPTIMAL_INACCURATE):
            return solver
        failures.append(f"{solver} says {status}")
    raise PlanError(", ".join(failures))


def solve_integers(problem: cp.Problem, rolling: bool, seconds: float) -> None:
    """Solve with HiGHS. At the time limit the best choices found stand, if they are feasible."""
    gap = _ROLLING_GAP if rolling else _SINGLE_GAP
    status = _run(problem, "highs", {"time_limit": max(seconds, 0.0), "mip_rel_gap": gap})
    feasible = 2  # HiGHS's kSolutionStatusFeasible
    if status == cp.USER_LIMIT and problem.solver_stats.extra_stats.primal_solution_status == feasible:
        return
    if status != cp.OPTIMAL:
        raise PlanError(f"highs found no integer choices ({status})")


def _run(problem: cp.Problem, solver: str, options: dict[str, Any]) -> str:
    with warnings.catch_warnings():
        # The returned status says the same, and the caller acts on it.
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        try:
            # A cold start makes a plan depend on its inputs alone.
            problem.solve(solver=solver.upper(), warm_start=False, **options)
        except cp.SolverError:
            return "it failed"
    return str(problem.status)
