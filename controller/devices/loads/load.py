"""A load that takes what it takes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from controller.devices.base import Device
from controller.devices.claim import Claim, Excesses
from controller.devices.loads.spec import LoadSpec
from controller.model.offers import Moment, Offer
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame


class Load(Device[LoadSpec], spec=LoadSpec):
    needs = ("power_kw",)
    essential = True

    def build(self, frame: Frame) -> Expression:
        return frame.given(self.demand_kw)

    def demand_kw(self, outlook: Outlook) -> Floats:
        return self.series(outlook, "power_kw")

    def check(self, claim: Claim) -> Excesses:
        yield "is not served", abs(claim.power_kw - claim.series("power_kw"))

    def offer(self, moment: Moment) -> Offer:
        return Offer(moment.values["power_kw"])
