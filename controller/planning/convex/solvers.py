"""Solving a cvxpy problem, and trying another solver before giving up."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from controller.errors import PlanError
from controller.model.relaxations import Expression
from controller.planning.convex.backends import BACKENDS, Matrices
from controller.site.control import SolverName
from controller.timeseries.calendar import Floats

# PIQP measures fastest but now and then stalls, so others back it.
_DEFAULT_ORDER = ("piqp", "clarabel", "highs")
# Every integer search ends at a gap to the best possible cost, or after a number of nodes. HiGHS finds good choices
# early and then spends minutes proving it. A limit on nodes, unlike one on time, gives the same plan on any machine.
# A rolling plan is soon replaced, so it settles for less.
_ROLLING_GAP, _ROLLING_NODES = 5e-3, 100
_WINDOW_GAP = 5e-4
# A window gets this many nodes over the square of its integers, since larger problems have slower nodes and gain less
# from each. That is about 200 for a day of quarter hours, which takes seconds, and enough to finish a day of hours.
_WINDOW_WORK, _FEWEST_NODES = 2_000_000, 10
# With more integers than this, HiGHS's usual work before its first node alone takes minutes.
_MOST_FOR_FULL_SEARCH = 200
_QUICK_SEARCH = {
    "mip_allow_restart": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
}
_RELAXED = {"solve_relaxation": True}
# HiGHS's own tolerance for an integer, and its kSolutionStatusFeasible.
_WHOLE = 1e-6
_FEASIBLE = 2
# cvxpy picks this for large problems anyway; fixing it makes small sites and tests take the same path.
# It fails on a parameter that is multiplied by zero and then scaled, so such terms are left out.
_BACKEND = "COO"
# Compiling a parameter times a variable takes 8 bytes times their size squared: 130 MB at this size, and
# 10 GB for a year of quarter hours. A larger problem is compiled for each solve, with its parameters as numbers.
_LARGEST_PARAMETER = 4000


def _compiling(problem: cp.Problem) -> dict[str, Any]:
    large = any(parameter.size > _LARGEST_PARAMETER for parameter in problem.parameters())
    return {"canon_backend": _BACKEND, "ignore_dpp": large}


class ConvexSolver(ConicSolver):  # type: ignore[misc]
    """A solver for cvxpy that adds `Σ weights x variable²` for each of `squares` to the objective.

    Left to itself, cvxpy compiles a problem for a quadratic solver through a dense table of
    variables by parameters, which takes gigabytes for a home. This way it compiles only the linear
    part, and only once for all the solvers that are tried.
    """

    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, cp.SOC)
    BOUNDED_VARIABLES = True

    def __init__(self, squares: Sequence[tuple[Expression, Floats]], preferred: SolverName) -> None:
        super().__init__()
        self._squares = squares
        self._order = [name for name in dict.fromkeys((preferred, *_DEFAULT_ORDER)) if name != "auto"]
        self.last_used = ""

    def name(self) -> str:
        return "GRIDHELM"

    def import_solver(self) -> None:
        """Each backend imports its own."""

    def cite(self, data: Any) -> str:
        return ""

    @classmethod
    def format_constraints(cls, problem: Any, exp_cone_order: Any) -> Any:
        """`_matrices` arranges the rows instead. For cones, cvxpy needs 16 bytes times variables times parameters."""
        return problem

    def run(self, problem: cp.Problem, deadline_s: float) -> Mapping[int, Floats]:
        """Set the variables' values and return the duals by constraint id. Raises PlanError.

        These are the steps of `problem.solve`, without its slow evaluation of the objective.
        """
        data, chain, inverse = problem.get_problem_data(self, **_compiling(problem))
        solution = chain.invert(self.solve_via_data(data, deadline_s), inverse)
        for variable in problem.variables():
            variable.save_value(solution.primal_vars[variable.id])
        return {key: np.atleast_1d(dual) for key, dual in solution.dual_vars.items()}

    def solve_via_data(self, data: Any, deadline_s: float) -> dict[str, Any]:
        problem, row_scales = self._matrices(data).equilibrated()
        failures = []
        # Only Clarabel takes cones.
        for name in ["clarabel"] if problem.cones else self._order:
            seconds = deadline_s - time.monotonic()
            if seconds <= 0:
                failures.append("the time ran out")
                break
            try:
                x, duals = BACKENDS[name](problem, seconds)
            except PlanError as failure:
                failures.append(str(failure))
                continue
            self.last_used = name
            equal, unequal = np.split(duals * row_scales, [problem.equalities])
            # An interior-point solver can end a rounding error outside a bound.
            x = np.clip(x, problem.lower, problem.upper)
            return {
                "status": cp.OPTIMAL,
                "value": problem.cost @ x,
                "primal": x,
                "eq_dual": equal,
                "ineq_dual": unequal,
            }
        raise PlanError(", ".join(failures))

    def _matrices(self, data: Any) -> Matrices:
        size, dims = len(data["c"]), data["dims"]
        curvature = np.zeros(size)
        for variable, weights in self._squares:
            column = data["param_prob"].var_id_to_col[variable.id]
            curvature[column : column + variable.size] = 2 * weights
        lower, upper = (
            np.full(size, default) if data.get(key) is None else data[key]
            for key, default in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
        )
        rows, limits = sparse.csr_matrix(data["A"]), np.array(data["b"])
        # cvxpy's duals of equalities are for the negated rows.
        rows.data[: rows.indptr[dims.zero]] *= -1
        limits[: dims.zero] *= -1
        if dims.soc:
            order = _cone_by_cone(data["param_prob"].constraints)
            rows, limits = rows[order], limits[order]
        return Matrices(
            curvature,
            data["c"],
            rows,
            limits,
            lower,
            upper,
            dims.zero,
            dims.nonneg,
            dims.soc,
        )


def _cone_by_cone(constraints: Sequence[cp.Constraint]) -> list[int]:
    """The order of rows that puts each cone's bound before its vector. A constraint has all its bounds first."""
    order: list[int] = []
    for constraint in constraints:
        rows = len(order) + np.arange(sum(side.size for side in constraint.args))
        if isinstance(constraint, cp.SOC):
            cones = constraint.args[0].size
            rows = np.column_stack([rows[:cones], rows[cones:].reshape(cones, -1)]).ravel()
        order += rows.tolist()
    return order


def solve_integers(problem: cp.Problem, rolling: bool, seconds: float) -> None:
    """Set the variables' values with HiGHS. At a limit the best choices found stand, if they are feasible.

    `seconds` is only a safety net for a slow machine.
    """
    data, chain, inverse = problem.get_problem_data(cp.HIGHS, **_compiling(problem))

    def run(options: Mapping[str, Any]) -> Any:
        # A cold start makes a plan depend on its inputs alone.
        return chain.solver.solve_via_data(data, False, False, {"time_limit": max(seconds, 0.0), **options})

    try:
        # Most rolling problems have whole answers without being asked to, and a search takes three times as long.
        found = run(_RELAXED) if rolling else None
        if found is None or not _is_whole(found, data):
            found = run(_search(rolling, len(data["bool_vars_idx"]) + len(data["int_vars_idx"])))
    except cp.SolverError as error:
        raise PlanError("highs failed on the integer choices") from error
    solution = chain.invert(found, inverse)
    if solution.status not in (cp.OPTIMAL, cp.USER_LIMIT) or found["info"].primal_solution_status != _FEASIBLE:
        raise PlanError(f"highs found no integer choices ({solution.status})")
    for variable in problem.variables():
        variable.save_value(solution.primal_vars[variable.id])


def _search(rolling: bool, integers: int) -> dict[str, Any]:
    if rolling:
        return {"mip_rel_gap": _ROLLING_GAP, "mip_max_nodes": _ROLLING_NODES, **_QUICK_SEARCH}
    limits = {"mip_rel_gap": _WINDOW_GAP, "mip_max_nodes": max(_WINDOW_WORK // max(integers, 1) ** 2, _FEWEST_NODES)}
    return limits | _QUICK_SEARCH if integers > _MOST_FOR_FULL_SEARCH else limits


def _is_whole(found: Any, data: Any) -> bool:
    if found["model_status"] != "kOptimal":
        return False
    values = np.array(found["solution"].col_value)[[*data["bool_vars_idx"], *data["int_vars_idx"]]]
    return bool(np.allclose(values, values.round(), rtol=0.0, atol=_WHOLE))
