"""A wave converter, whose power follows its speed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from controller.devices.base import Device
from controller.devices.wave.spec import WaveSpec
from controller.model.offers import Moment, Offer
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame


class Wave(Device[WaveSpec], spec=WaveSpec):
    needs = ("speed_rad_per_s",)
    essential = True

    def build(self, frame: Frame) -> Expression:
        return frame.given(self.demand_kw)

    def demand_kw(self, outlook: Outlook) -> Floats:
        return -self.spec.output_kw(self.series(outlook, "speed_rad_per_s"))

    def offer(self, moment: Moment) -> Offer:
        return Offer(-float(self.spec.output_kw(moment.values["speed_rad_per_s"])))
