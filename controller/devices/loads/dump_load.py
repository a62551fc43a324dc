"""A resistor or brake that takes any surplus."""

from __future__ import annotations

from typing import TYPE_CHECKING

from controller.devices.base import Device
from controller.devices.loads.spec import DumpLoadSpec
from controller.model.offers import Moment, Offer, Priority, Step, clamp
from controller.model.relaxations import Expression

if TYPE_CHECKING:
    from controller.model.frame import Frame


class DumpLoad(Device[DumpLoadSpec], spec=DumpLoadSpec):
    def build(self, frame: Frame) -> Expression:
        power = frame.variable(0.0, self.spec.max_power_kw)
        # Twice the tie-break on curtailing, so that power is not made only to be dumped.
        frame.nudge(2 * frame.times(frame.first_step_tie(), power))
        return power

    def offer(self, moment: Moment) -> Offer:
        if moment.planned is None:
            return Offer(0.0, more=(Step(self.spec.max_power_kw, Priority.SPARE, 1.0),))
        power_kw = clamp(moment.planned["power_kw"], 0.0, self.spec.max_power_kw)
        cost = 2 * self.spec.square_cost * power_kw + 3 * moment.tie_per_kwh
        return Offer(
            power_kw, (Step(self.spec.max_power_kw, Priority.PRICED, cost),), (Step(0.0, Priority.PRICED, -cost),)
        )
