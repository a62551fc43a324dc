"""The libraries that a gateway can do without."""

from importlib.util import find_spec

from controller.errors import InputError


def require_analysis(purpose: str) -> None:
    if not all(map(find_spec, ("statsmodels", "plotly", "distributed"))):
        raise InputError(f'{purpose} needs the analysis extra. In gridhelm\'s folder, run: pip install ".[analysis]"')
