"""A load that may be cut, down to a minimum, at a cost for each kWh not served."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from controller.devices.base import Device
from controller.devices.loads.spec import CurtailableLoadSpec
from controller.model.offers import Moment, Offer, Priority, Step, clamp
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.site.behaviours import PumpState
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame


class CurtailableLoad(Device[CurtailableLoadSpec], spec=CurtailableLoadSpec):
    needs = ("wanted_kw",)

    def build(self, frame: Frame) -> Expression:
        sheddable = frame.given(self._sheddable_kw)
        shed = frame.variable()
        if not self.spec.on_off:
            frame.require(shed <= sheddable)
        elif frame.choosing:
            frame.require(shed == frame.times(sheddable, frame.choose(self.name, frame.binary)))
        else:
            frame.choose(self.name, frame.binary)
            frame.require(shed == frame.given(lambda o: self._sheddable_kw(o) * frame.chosen[self.name]))
        frame.spend(self.spec.shed_cost_per_kwh * shed)
        frame.trace(self.name, "shed_kw", shed)
        return frame.given(self.demand_kw) - shed

    def demand_kw(self, outlook: Outlook) -> Floats:
        return np.maximum(self.series(outlook, "power_kw"), 0.0)

    def _sheddable_kw(self, outlook: Outlook) -> Floats:
        return np.maximum(self.demand_kw(outlook) - self.spec.min_power_kw, 0.0)

    def dearest_per_kwh(self, outlook: Outlook) -> float:
        return super().dearest_per_kwh(outlook) + self.spec.shed_cost_per_kwh

    def cost_per_h(self, moment: Moment, power_kw: float) -> float:
        shed_kw = max(moment.values.get("wanted_kw", 0.0) - power_kw, 0.0)
        return super().cost_per_h(moment, power_kw) + self.spec.shed_cost_per_kwh * shed_kw

    def offer(self, moment: Moment) -> Offer:
        wanted_kw = max(moment.values["wanted_kw"], 0.0)
        least_kw = min(self.spec.min_power_kw, wanted_kw)
        planned, cost = moment.planned, self.spec.shed_cost_per_kwh
        shedding = planned is not None and planned["shed_kw"] > 1e-3 * wanted_kw
        if self.spec.on_off:
            return Offer(least_kw) if shedding else Offer(wanted_kw, switched=Offer(least_kw))
        if planned is None:
            return Offer(wanted_kw, less=(Step(least_kw, Priority.NEED, cost),))
        power_kw = clamp(planned["power_kw"], least_kw, wanted_kw) if shedding else wanted_kw
        return Offer(power_kw, (Step(wanted_kw, Priority.PRICED, -cost),), (Step(least_kw, Priority.PRICED, cost),))

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        """A command that sheds nothing leaves it free to take more."""
        wanted_kw = moment.values["wanted_kw"]
        return min(command_kw, wanted_kw), math.inf if self.spec.on_off and command_kw >= wanted_kw else command_kw
