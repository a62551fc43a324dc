"""The rules that solvers, tracker, explanation and page all share: a battery's physics, the grid's terms, the bill."""

from typing import Any

# A number for the present, or an array by scenario and period for a plan. The same rule serves both.
Values = Any
