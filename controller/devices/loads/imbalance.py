"""A mismatch between supply and demand that is priced instead of forbidden."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from controller.devices.base import Device
from controller.devices.loads.spec import ImbalanceSpec
from controller.model.offers import Moment, Offer, Priority, Step
from controller.model.relaxations import Expression

if TYPE_CHECKING:
    from controller.model.frame import Frame


class Imbalance(Device[ImbalanceSpec], spec=ImbalanceSpec):
    def build(self, frame: Frame) -> Expression:
        return frame.variable(-math.inf, math.inf)

    def balances_its_net(self, frame: Frame) -> bool:
        return True

    def offer(self, moment: Moment) -> Offer:
        # Its cost grows with the square, so a surprise goes to anything else that can take it.
        power_kw = moment.planned["power_kw"] if moment.planned else 0.0
        return Offer(power_kw, (Step(math.inf, Priority.WISH),), (Step(-math.inf, Priority.WISH),))
