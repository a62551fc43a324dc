"""A converter between two nets, with a limit and an efficiency each way."""

from __future__ import annotations

from typing import TYPE_CHECKING

from controller.devices.base import Device
from controller.devices.branches import check
from controller.devices.claim import Claim, Excesses
from controller.model.inverter import Inverter
from controller.model.offers import BranchFlow, Moment, clamp
from controller.model.relaxations import Expression
from controller.site.branches import ConverterSpec, HybridInverterSpec

if TYPE_CHECKING:
    from controller.model.frame import Frame


class Converter(Device[ConverterSpec], spec=ConverterSpec):
    def build(self, frame: Frame) -> tuple[Expression, Expression]:
        spec = self.spec
        limits_kw = spec.forward_limit_kw, spec.backward_limit_kw
        forward, backward = (frame.variable(0.0, limit_kw) for limit_kw in limits_kw)
        if (in_service := frame.in_service(self.name)) is not None:
            frame.require(forward + backward <= sum(limits_kw) * in_service)
        round_trip = spec.efficiency * spec.backward_efficiency
        if round_trip < 1 and spec.reversible:
            frame.exclude((forward, backward), limits_kw)
            frame.discourage_waste(forward + backward, round_trip)
        return forward - spec.backward_efficiency * backward, backward - spec.efficiency * forward

    def check(self, claim: Claim) -> Excesses:
        return check.converter_excesses(self.spec, claim)

    @property
    def inverter(self) -> Inverter:
        lowest_kw, highest_kw = self.spec.power_range_kw
        return Inverter(highest_kw, -lowest_kw, self.spec.efficiency, self.spec.backward_efficiency)

    def offer(self, moment: Moment) -> BranchFlow:
        spec = self.spec
        flow_kw = BranchFlow.sent_kw(moment.planned["power_kw"], spec.backward_efficiency) if moment.planned else 0.0
        flow_kw = clamp(flow_kw, -spec.backward_limit_kw, spec.forward_limit_kw)
        return BranchFlow(
            flow_kw, spec.forward_limit_kw, spec.backward_limit_kw, spec.efficiency, spec.backward_efficiency
        )


class HybridInverter(Converter, spec=HybridInverterSpec):
    """A converter that follows its panels and stores, and takes no command of its own."""
