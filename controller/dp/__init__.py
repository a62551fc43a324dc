"""Dynamic programming. It knows nothing of energy, and loads Numba only to solve. These names are public."""

from controller.dp.problem import Noise, Problem, ProblemError, chain_on
from controller.dp.solution import Report, Solution
from controller.dp.solving import ConvergenceError, solve_finite, solve_stationary

__all__ = [
    "ConvergenceError",
    "Noise",
    "Problem",
    "ProblemError",
    "Report",
    "Solution",
    "chain_on",
    "solve_finite",
    "solve_stationary",
]
