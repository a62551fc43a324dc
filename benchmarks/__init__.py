"""Speed, memory and cost measurements. Run each from the checkout, like `python -m benchmarks.cycle`."""

import controller.cli  # noqa: F401 - limits BLAS threads before NumPy loads, as the command does
