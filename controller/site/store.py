"""What the settings of batteries, cars and plugins' stores have in common."""

from typing import ClassVar

from controller.fields import Energy, Level
from controller.site.spec import DrawnAs, Spec


class Store(Spec):
    """Anything with a capacity and a level."""

    drawn_as: ClassVar[DrawnAs] = "storage"
    override_actions: ClassVar[tuple[str, ...]] = ("charge", "hold", "discharge")
    readings: ClassVar[tuple[str, ...]] = ("level_pct",)
    replay_needs = ("initial_kwh",)

    capacity_kwh: Energy
    initial_kwh: Level | None = None
    max_level_kwh: Level | None = None

    @property
    def floor_kwh(self) -> float:
        """The level at which it has nothing left to give."""
        return 0.0

    @property
    def delivered_share(self) -> float:
        """The share of the energy drawn from it that reaches the site."""
        return 1.0

    @property
    def highest_pct(self) -> int:
        """The highest whole percentage that an override may ask for."""
        return int(100 * self.ceiling_kwh / self.capacity_kwh + 1e-6)

    @property
    def ceiling_kwh(self) -> float:
        return self.capacity_kwh if self.max_level_kwh is None else self.max_level_kwh
