"""What solvers, devices and the cycle share: battery physics, the bill, outlooks, plans, frames and offers."""

from typing import Any

# A number for the present, or an array by scenario and period for a plan. The same rule serves both.
Values = Any
