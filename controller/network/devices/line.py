"""A line between two nets: lossless, or losing with the square of its flow."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from controller.network.devices.base import Device
from controller.network.offers import Moment, Passage, Tier, clamp
from controller.network.relaxations import Expression
from controller.site.specs.links import LineSpec

if TYPE_CHECKING:
    from controller.network.frame import Frame


class Line(Device[LineSpec], spec=LineSpec):
    def build(self, frame: Frame) -> tuple[Expression, Expression]:
        limit_kw = self.spec.max_power_kw
        flow = frame.variable(-limit_kw, limit_kw)
        half_loss = (
            frame.square_loss(self.spec.loss_per_kw, flow, -limit_kw, limit_kw) / 2 if self.spec.loss else 0.0
        )
        if limit_kw < math.inf:
            # Like the grid's limit, a line's is a rating that uncontrollable load can exceed.
            flow = (
                flow
                + frame.missed_power(self.name, "breach", Tier.BREACH)
                - frame.missed_power(self.name, "breach", Tier.BREACH)
            )
        ends = flow + half_loss, half_loss - flow
        if (in_service := frame.in_service(self.name)) is not None:
            frame.require(*(end <= frame.reach_kw * in_service for end in ends))
        return ends

    @property
    def rating_kw(self) -> float:
        return self.spec.max_power_kw

    def offer(self, moment: Moment) -> Passage:
        spec = self.spec
        entering_kw = moment.planned["power_kw"] if moment.planned else moment.values.get("power_kw", 0.0)
        # The loss is taken as the share that it has at this flow; the plant's own slack covers the rest.
        half_share = spec.loss_per_kw * min(abs(entering_kw), spec.max_power_kw) / 2
        efficiency = (1 - half_share) / (1 + half_share)
        limit_kw = spec.max_power_kw * (1 + half_share)
        flow_kw = Passage.sent_kw(entering_kw, efficiency) if moment.planned else 0.0
        return Passage(clamp(flow_kw, -limit_kw, limit_kw), limit_kw, limit_kw, efficiency, efficiency)
