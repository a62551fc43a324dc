"""Holding any device at a power that an override or another package's policy asks for, in plans and in the tracker.

The power is a wish: it gives way to the device's own limits, to deadlines and comfort, and to the grid's limits.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from controller.model.offers import Offer, Priority, Step, clamp
from controller.model.relaxations import Expression
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame

# Among a plan's traces: the power that a policy has scheduled, which the tracker aims for in place of the plan's.
SCHEDULED_KW = "scheduled_kw"
# Among an outlook's series: the power, and how much missing it weighs in each period.
HELD_KW, _WEIGHT = "held_kw", "held_weight"


def held_series(powers_kw: Floats, is_held: NDArray[np.bool_]) -> dict[str, Floats]:
    """Earlier periods weigh more, so that a store which cannot keep to them all runs out as late as it really would."""
    return {HELD_KW: powers_kw * is_held, _WEIGHT: np.linspace(2.0, 1.0, len(is_held)) * is_held}


def hold_in_plan(frame: Frame, name: str, power: Expression) -> None:
    """It adds nothing for a device that is not held."""
    if (name, HELD_KW) in frame.series_keys:
        weight = frame.given(lambda o: o.series[name, _WEIGHT])
        wanted = frame.given(lambda o: o.series[name, _WEIGHT] * o.series[name, HELD_KW])
        under, over = (frame.missed_power(name, "override", Priority.WISH) for _ in range(2))
        frame.require(frame.times(weight, power) + under - over == wanted)


def held_offer(offer: Offer, wanted_kw: float) -> Offer:
    """The offer moved towards a power, as far as its steps go that cost only money. No price moves it from there."""
    reach_kw = [offer.power_kw, *(step.to_kw for step in (*offer.more, *offer.less) if step.tier < Priority.WISH)]

    def steps(end_kw: float, own: tuple[Step, ...]) -> tuple[Step, ...]:
        return Step(end_kw, Priority.WISH), *(step for step in own if step.tier >= Priority.WISH)

    return replace(
        offer,
        power_kw=clamp(wanted_kw, min(reach_kw), max(reach_kw)),
        more=steps(max(reach_kw), offer.more),
        less=steps(min(reach_kw), offer.less),
        switch_tier=max(offer.switch_tier, Priority.WISH),
    )
