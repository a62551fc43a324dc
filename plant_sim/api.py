"""The public Python API of the simulator: backtests, and the physics of a new device type."""

from collections.abc import Sequence

from controller.errors import InputError
from controller.policies import policy_named
from controller.site.site import Site
from plant_sim.comparison import Backtest, Comparison
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, Give, Rank, Stance
from plant_sim.plant.interval import Interval

__all__ = ["Backtest", "Books", "Equipment", "Give", "Interval", "Rank", "Stance", "backtest"]


def backtest(site: Site, policies: Sequence[str] | None = None, *, seeds: int = 1) -> Backtest:
    """Replay the site's window under each named policy, as `gridhelm backtest` does. Raises InputError.

    The default policies are `rule`, the site's own and `prescient`.
    """
    names = [policies] if isinstance(policies, str) else policies
    if names is not None and not (len(names) and all(isinstance(name, str) for name in names)):
        raise InputError('policies: expected the names of one or more, like ["rule", "robust"].')
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"seeds: expected a whole number from 1 up, not {seeds!r}.")
    for name in names or ():
        try:
            policy_named(name)
        except ValueError as error:
            raise InputError(f"policies: {error}") from None
    if site.weather:
        # Only such a site needs the code that downloads, which a daemon with a plugin would otherwise load too.
        from controller.cli.past_weather import with_past_weather

        site = with_past_weather(site)
    return Comparison(site, names, seeds).run()
