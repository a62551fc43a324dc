"""The `gridhelm` command. Other packages add commands through the `gridhelm.commands` entry points."""

import os

# The matrices are small, so more BLAS threads only cost memory and fight the solver for a gateway's
# cores. This has to be set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
