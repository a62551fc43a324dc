"""A series whose content is replaced while the daemon runs."""

import math
from dataclasses import dataclass

import numpy as np

from controller.timeseries.series import Recorded


@dataclass(frozen=True, eq=False)
class LiveSeries(Recorded):
    """Prices or a forecast that arrive while the daemon runs. It is the one series whose content changes.

    Until the first update it holds the site file's `past`, or else one instant long ago with the `usual`
    price, from which every later price is estimated. `revision` counts the updates that changed something.
    """

    has_past: bool = False
    revision: int = 0

    def replace_content(self, content: Recorded) -> None:
        """Arrays are replaced, never changed, and all in one step, so a thread may be reading the old ones."""
        fields = ("knots_ms", "values", "spacing_ms", "low", "high")
        vars(self).update(
            {name: getattr(content, name) for name in fields}, published_ms=None, revision=self.revision + 1
        )

    def extremes(self) -> tuple[float, float]:
        return (math.nan, math.nan) if np.isnan(self.values).all() else super().extremes()
