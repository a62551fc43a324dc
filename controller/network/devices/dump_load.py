"""A resistor or brake that takes any surplus."""

from __future__ import annotations

from typing import TYPE_CHECKING

from controller.network.devices.base import Device
from controller.network.offers import Moment, Offer, Step, Tier, clamp
from controller.network.relaxations import Expression
from controller.site.specs.loads import DumpLoadSpec

if TYPE_CHECKING:
    from controller.network.frame import Frame


class DumpLoad(Device[DumpLoadSpec], spec=DumpLoadSpec):
    def build(self, frame: Frame) -> Expression:
        power = frame.variable(0.0, self.spec.max_power_kw)
        # Twice the tie-break on curtailing, so that power is not made only to be dumped.
        frame.nudge(2 * frame.times(frame.first_step_tie(), power))
        return power

    def offer(self, moment: Moment) -> Offer:
        if moment.planned is None:
            return Offer(0.0, more=(Step(self.spec.max_power_kw, Tier.SPARE, 1.0),))
        power_kw = clamp(moment.planned["power_kw"], 0.0, self.spec.max_power_kw)
        cost = 2 * self.spec.square_cost * power_kw + 3 * moment.tie_per_kwh
        return Offer(power_kw, (Step(self.spec.max_power_kw, Tier.PRICED, cost),), (Step(0.0, Tier.PRICED, -cost),))
