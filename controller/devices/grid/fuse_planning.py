"""A fuse's phases in a plan. Their sum is the grid's own limit, so only what is uneven needs stating here."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from controller.devices.grid.phases import Phases
from controller.model.offers import Priority
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame

# Among the grid's values, by phase: the import beyond what the wiring explains. Lately at most, at least, and usually.
ABOVE, BELOW, USUAL = (tuple(f"l{phase}_{kind}_kw" for phase in (1, 2, 3)) for kind in ("above", "below", "usual"))


def hold_phases(frame: Frame, phases: Phases) -> None:
    """Once every device is built. A car that can switch is planned on three phases."""
    grid, uneven = phases.grid, phases.uneven
    is_measured = (grid, USUAL[0]) in frame.series_keys
    if not (uneven or is_measured):
        return
    for at, even in enumerate(phases.even):
        carried: Expression = -even * frame.flows[f"into {grid}"][0]
        anywhere: Expression = 0.0
        for name, shares in uneven.items():
            for power in frame.flows[f"into {name}"]:
                carried += (shares[at] - even) * power
                anywhere += 0.0 if phases.is_placed(name, math.inf) else shares[at] * power
        most_kw = phases.fuse.phase_kw + frame.missed_power(grid, "breach", Priority.BREACH)
        unexplained = frame.given(partial(_usual_kw, grid, at)) if is_measured else 0.0
        frame.require(carried + unexplained <= most_kw, anywhere - carried <= most_kw)


def _usual_kw(grid: str, phase: int, outlook: Outlook) -> Floats:
    return outlook.series[grid, USUAL[phase]]
