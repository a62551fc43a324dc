"""Sun or wind: free power up to what is available."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from controller.devices.base import Device
from controller.devices.claim import Claim, Excesses
from controller.devices.renewable.spec import RenewableSpec
from controller.devices.wording import SHOWN_KW, kilowatts
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment, Offer, Priority, Step, clamp
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.site.behaviours import PumpState
from controller.site.hybrids import Hybrid
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame


# Output this close to what is available counts as not curtailed.
_UNCURTAILED_SHARE = 0.999
# The share of its rating by which a cap rises each time. If the power is not there, the grid makes it up.
_PROBE_SHARE = 0.05
# What is said to be available may differ from production by this share of the rating: it comes from another sensor.
_MISMATCH_SHARE = 0.15


class Renewable(Device[RenewableSpec], spec=RenewableSpec):
    needs = ("available_kw",)
    essential = True
    verbs = ("using", "producing")
    curtails_itself = True

    @cached_property
    def _hybrid(self) -> Hybrid | None:
        return self.site.hybrid_of(self.name)

    def opening_state(self) -> dict[str, float]:
        return {"cap_kw": math.inf}

    def infer(self, values: Mapping[str, float]) -> Mapping[str, float]:
        """Production stands in for what is available. While it is capped or clipped, a little more is tried."""
        if "available_kw" in values or "power_kw" not in values:
            return {}
        made_kw = max(-values["power_kw"], 0.0)
        probe_kw = _PROBE_SHARE * (self.spec.max_power_kw if self.spec.max_power_kw < math.inf else max(made_kw, 1.0))
        if made_kw < self.state["cap_kw"] - probe_kw / 2 and not values.get("is_clipped"):
            return {"available_kw": made_kw}
        return {"available_kw": made_kw + probe_kw, "available_kw_is_bound": 1.0}

    def firm_kw(self, outlook: Outlook) -> Floats:
        """The output that nothing can turn down. A hybrid inverter clips what passes its limit without being told."""
        output_kw = -self.demand_kw(outlook)
        if self.spec.curtailable:
            return np.zeros_like(output_kw)
        if self._hybrid is None:
            return output_kw
        panels = {name: cast(RenewableSpec, self.site.devices[name]) for name in self._hybrid.panels}
        all_kw = sum(
            np.clip(outlook.series[name, "available_kw"], 0.0, spec.max_power_kw)
            for name, spec in panels.items()
            if not spec.curtailable and name in outlook.states
        )
        limit_kw = self._hybrid.spec.forward_limit_kw
        return output_kw * limit_kw / np.maximum(all_kw, limit_kw)

    def build(self, frame: Frame) -> Expression:
        available = frame.given(lambda o: -self.demand_kw(o))
        if not self.spec.curtailable and self._hybrid is None:
            return -available
        output = frame.variable()
        if not self.spec.curtailable:
            frame.require(output >= frame.given(self.firm_kw))
        frame.require(output <= available)
        frame.nudge(-frame.times(frame.first_step_tie(), output))
        frame.trace(self.name, "curtailed_kw", available - output)
        return -output

    def demand_kw(self, outlook: Outlook) -> Floats:
        return -np.clip(self.series(outlook, "available_kw"), 0.0, self.spec.max_power_kw)

    def check(self, claim: Claim) -> Excesses:
        yield "gives more than is available", -claim.power_kw - np.maximum(claim.series("available_kw"), 0.0)

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        if (unused_kw := self.available_kw(moment) + power_kw) >= SHOWN_KW:
            yield f"{kilowatts(unused_kw)} is curtailed, since nothing can take it or taking it would cost money."

    def available_kw(self, moment: Moment) -> float:
        return clamp(moment.values["available_kw"], 0.0, self.spec.max_power_kw)

    def curtailed_kw(self, moment: Moment, power_kw: float) -> float:
        return self.available_kw(moment) + power_kw

    def offer(self, moment: Moment) -> Offer:
        available_kw = self.available_kw(moment)
        if not self.spec.curtailable:
            # It gives way only to an inverter that can pass no more.
            return Offer(-available_kw, more=(Step(0.0, Priority.UNSERVED),) if self._hybrid else ())
        if moment.planned is None:
            return Offer(-available_kw, more=(Step(0.0, Priority.SPARE),))
        planned_kw = -moment.planned["power_kw"]
        curtailing = planned_kw < _UNCURTAILED_SHARE * (planned_kw + moment.planned["curtailed_kw"])
        return Offer(
            -min(planned_kw, available_kw) if curtailing else -available_kw,
            # Throwing energy away loses a tie against storing or selling it.
            more=(Step(0.0, Priority.PRICED, 2 * moment.tie_per_kwh),),
            less=(Step(-available_kw, Priority.PRICED, -2 * moment.tie_per_kwh),),
        )

    def setpoint_kw(self, moment: Moment, power_kw: float) -> float:
        """A command is a cap. Without curtailment it is lifted, so that it does not clip the next gust."""
        curtailed = -power_kw < _UNCURTAILED_SHARE * self.available_kw(moment)
        # A cap on an unknown potential rises step by step, since lifting it could breach a limit.
        self.state["cap_kw"] = -power_kw if curtailed or "available_kw_is_bound" in moment.values else math.inf
        return -min(self.state["cap_kw"], self.spec.max_power_kw)

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        """Where production stands in for what is available, only passing a cap can be seen."""
        is_known = "available_kw_is_bound" not in moment.values
        lowest_kw = command_kw if self.spec.curtailable else -math.inf
        return lowest_kw, max(lowest_kw, -self.available_kw(moment)) if is_known else 0.0

    def contradicted(self, moment: Moment, may_be_curtailed: bool) -> tuple[str, ...]:
        made_kw, available_kw = -moment.values["power_kw"], self.available_kw(moment)
        size_kw = self.rating_kw if self.rating_kw < math.inf else max(made_kw, available_kw)
        least_kw = 0.0 if may_be_curtailed or self.state["cap_kw"] < math.inf else available_kw
        is_off = abs(clamp(made_kw, least_kw, available_kw) - made_kw) > _MISMATCH_SHARE * size_kw
        return ("available_kw",) if is_off else ()
