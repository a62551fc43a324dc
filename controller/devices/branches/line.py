"""A line between two nets: lossless, or losing with the square of its flow."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from controller.devices.base import Device
from controller.devices.branches import check
from controller.devices.claim import Claim, Excesses
from controller.model.offers import BranchFlow, Moment, Priority, clamp
from controller.model.relaxations import Expression
from controller.site.branches import LineSpec

if TYPE_CHECKING:
    from controller.model.frame import Frame


class Line(Device[LineSpec], spec=LineSpec):
    def build(self, frame: Frame) -> tuple[Expression, Expression]:
        limit_kw = self.spec.max_power_kw
        flow = frame.variable(-limit_kw, limit_kw)
        half_loss = frame.square_loss(self.spec.loss_per_kw, flow, -limit_kw, limit_kw) / 2 if self.spec.loss else 0.0
        if limit_kw < math.inf:
            # Like the grid's limit, a line's is a rating that uncontrollable load can exceed.
            flow = (
                flow
                + frame.missed_power(self.name, "breach", Priority.BREACH)
                - frame.missed_power(self.name, "breach", Priority.BREACH)
            )
        ends = flow + half_loss, half_loss - flow
        if (in_service := frame.in_service(self.name)) is not None:
            frame.require(*(end <= frame.reach_kw * in_service for end in ends))
        return ends

    @property
    def rating_kw(self) -> float:
        return self.spec.max_power_kw

    def check(self, claim: Claim) -> Excesses:
        return check.line_excesses(self.spec, claim)

    def offer(self, moment: Moment) -> BranchFlow:
        planned_kw = moment.planned["power_kw"] if moment.planned else 0.0
        return self._branch_flow(planned_kw, around_kw=planned_kw)

    def _branch_flow(self, planned_kw: float, around_kw: float) -> BranchFlow:
        """The line as if it always lost the share that it loses when `around_kw` enters."""
        spec = self.spec
        middle_kw = 2 * around_kw / (1 + math.sqrt(max(1 + 2 * spec.loss_per_kw * around_kw, 0.0)))
        half_share = spec.loss_per_kw * min(abs(middle_kw), spec.max_power_kw) / 2
        efficiency = (1 - half_share) / (1 + half_share)
        limit_kw = spec.max_power_kw * (1 + spec.loss / 2)
        flow_kw = clamp(BranchFlow.sent_kw(planned_kw, efficiency), -limit_kw, limit_kw)
        refit = partial(self._branch_flow, planned_kw) if spec.loss else None
        return BranchFlow(flow_kw, limit_kw, limit_kw, efficiency, efficiency, refit)

    def excess_kw(self, moment: Moment) -> float:
        return abs(moment.values.get("power_kw", 0.0)) - self.spec.max_power_kw * (1 + self.spec.loss / 2)
