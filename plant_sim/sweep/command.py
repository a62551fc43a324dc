"""`gridhelm sweep`."""

from controller.errors import InputError


def sweep() -> None:
    """Backtest many variants of a site, and rank them by saving and payback."""
    raise InputError("sweep is not built yet. Use backtest with --set.")
