"""A mismatch between supply and demand that is priced instead of forbidden."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from controller.network.devices.base import Device
from controller.network.offers import Moment, Offer, Step, Tier
from controller.network.relaxations import Expression
from controller.site.specs.loads import ImbalanceSpec

if TYPE_CHECKING:
    from controller.network.frame import Frame


class Imbalance(Device[ImbalanceSpec], spec=ImbalanceSpec):
    def build(self, frame: Frame) -> Expression:
        return frame.variable(-math.inf, math.inf)

    def balances_its_net(self, frame: Frame) -> bool:
        return True

    def offer(self, moment: Moment) -> Offer:
        # Its cost grows with the square, so a surprise goes to anything else that can take it.
        power_kw = moment.planned["power_kw"] if moment.planned else 0.0
        return Offer(power_kw, (Step(math.inf, Tier.WISH),), (Step(-math.inf, Tier.WISH),))
