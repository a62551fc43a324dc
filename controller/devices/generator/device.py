"""A generator that burns fuel, with ramps, starts and minimum times."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from controller.devices.base import Device
from controller.devices.claim import Claim, Excesses
from controller.devices.generator import check
from controller.devices.generator.recourse import Recourse
from controller.devices.generator.spec import GeneratorSpec
from controller.devices.switching import Switch
from controller.devices.wording import price_in_words
from controller.model import Values
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment, Offer, Priority, Step, clamp
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame

_PRICED = "energy_cost_per_kwh", "emissions_kg_per_kwh"


class Generator(Device[GeneratorSpec], spec=GeneratorSpec):
    verbs = ("using", "producing")

    @property
    def switch(self) -> Switch:
        return Switch(self, self.spec)

    def opening_state(self) -> dict[str, float]:
        initial_kw = self.spec.initial_kw
        # An unknown output leaves the first period free of ramp limits and change costs.
        output_kw = math.nan if initial_kw is None else initial_kw
        return {"output_kw": output_kw, **Switch.opening_state(bool(initial_kw) or self.spec.must_run)}

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        if elapsed_ms and "power_kw" in moment.values:
            self.state["output_kw"] = output_kw = clamp(-moment.values["power_kw"], 0.0, self.spec.max_power_kw)
            self.switch.observe(output_kw > self.spec.min_power_kw / 2, moment.time_ms - elapsed_ms)
        return False

    def build(self, frame: Frame) -> Expression:
        spec = self.spec
        output = frame.variable(0.0, spec.max_power_kw)
        in_service = frame.in_service(self.name)
        out = 0.0 if in_service is None else 1 - in_service
        on = self.switch.choose(frame, spec.start_cost) if spec.switches else np.ones(frame.tree.size)
        if spec.min_power_kw:
            above, below = (
                Recourse(self.switch, spec, frame, on).leeway if spec.switches and not frame.choosing else (0, 0)
            )
            frame.require(output >= spec.min_power_kw * (on - out) - below, output <= spec.max_power_kw * on + above)
        if spec.switches:
            frame.trace(self.name, "on", on)
        if in_service is not None:
            frame.require(output <= spec.max_power_kw * in_service)
        self._limit_changes(frame, output, on, out)
        frame.spend(frame.times(frame.given(lambda o: self.terms(o).import_per_kwh), output))
        frame.emit(frame.times(frame.given(lambda o: self.series(o, "emissions_kg_per_kwh")), output))
        frame.nudge(frame.times(frame.first_step_tie() + frame.first_step_margin(), output))
        frame.flows["generation"].append(output)
        return -output

    def _limit_changes(self, frame: Frame, output: Expression, on: Expression, out: Expression) -> None:
        spec = self.spec
        up_kw, down_kw = (ramp * frame.period_h for ramp in (spec.max_ramp_up_kw_per_h, spec.max_ramp_down_kw_per_h))
        if min(up_kw, down_kw) >= spec.max_power_kw and not spec.change_cost_per_kw:
            return
        change = output - frame.previous(output, lambda o: np.nan_to_num(self.start(o, "output_kw")))
        unknown = frame.given(lambda o: o.only_at(0, spec.max_power_kw * math.isnan(self.start(o, "output_kw"))))
        # A start or stop may always jump between zero and the minimum, and a failure falls at once.
        if up_kw < spec.max_power_kw:
            was_off = frame.given(lambda o: o.only_at(0, float(self.start(o, "output_kw") < spec.min_power_kw)))
            was_off += frame.previous(1 - on + out)
            frame.require(change <= up_kw + unknown + max(spec.min_power_kw - up_kw, 0.0) * was_off)
        if down_kw < spec.max_power_kw:
            frame.require(
                -change <= down_kw + max(spec.min_power_kw - down_kw, 0.0) * (1 - on) + spec.max_power_kw * out
            )
        if spec.change_cost_per_kw:
            size = frame.variable()
            frame.require(size >= change - unknown, size >= -change)
            frame.spend(spec.change_cost_per_kw / frame.period_h * size)

    def terms(self, outlook: Outlook) -> GridTerms:
        """Its fuel and its rating, as the terms of a grid that takes no export."""
        return self._terms(*(self.series(outlook, field) for field in _PRICED))

    def terms_now(self, moment: Moment) -> GridTerms:
        return self._terms(*(moment.values[field] for field in _PRICED))

    def _terms(self, fuel: Values, emissions: Values) -> GridTerms:
        spec, carbon = self.spec, self.site.carbon_price_per_kg
        return GridTerms(fuel, 0.0 * fuel, emissions, carbon, spec.max_power_kw, 0.0, square_cost=spec.square_cost)

    def check(self, claim: Claim) -> Excesses:
        yield "runs below its minimum", np.minimum(-claim.power_kw, self.spec.min_power_kw + claim.power_kw)

    def check_cost(self, claim: Claim) -> Floats | None:
        return check.cost(self.spec, claim)

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        yield f"Its energy costs {price_in_words(self.site, self.terms_now(moment).buy_per_kwh)}."

    def supply_per_kwh(self, outlook: Outlook) -> Floats:
        # With no linear cost, a small output stands in, so that its energy does not look free.
        least_kw = self.spec.min_power_kw or 0.05 * self.spec.max_power_kw
        return np.asarray(self.terms(outlook).import_per_kwh + 2 * self.spec.square_cost * least_kw)

    def dearest_per_kwh(self, outlook: Outlook) -> float:
        spec = self.spec
        return super().dearest_per_kwh(outlook) + spec.start_cost / spec.max_power_kw + spec.change_cost_per_kw

    def cost_per_h(self, moment: Moment, power_kw: float) -> float:
        return float(self.terms_now(moment).tariff().per_hour(-power_kw))

    def cost_of_change(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        change_kw = float(np.nan_to_num(abs(after["output_kw"] - before["output_kw"])))
        start_cost = self.spec.start_cost if after["on"] > before["on"] else 0.0
        return start_cost + self.spec.change_cost_per_kw * change_kw

    def offer(self, moment: Moment) -> Offer:
        spec, last_kw = self.spec, self.state["output_kw"]
        fall_kw, rise_kw = (spec.max_ramp_down_kw_per_h * moment.hold_h, spec.max_ramp_up_kw_per_h * moment.hold_h)
        known = not math.isnan(last_kw)
        least_kw = max(spec.min_power_kw, last_kw - fall_kw if known else 0.0)
        most_kw = clamp(last_kw + rise_kw if known else math.inf, least_kw, spec.max_power_kw)
        output_kw = clamp(-moment.planned["power_kw"] if moment.planned else 0.0, least_kw, most_kw)
        cost = self.terms_now(moment).import_per_kwh + 2 * spec.square_cost * output_kw + moment.tie_per_kwh
        tier = Priority.PRICED if moment.planned else Priority.SPARE
        running = Offer(
            -output_kw,
            (Step(-least_kw, Priority.PRICED, -cost),),
            (Step(-most_kw, tier, cost),),
            rating_kw=spec.max_power_kw,
        )
        held = self.switch.held(moment.time_ms)
        if not spec.switches or held or last_kw > max(fall_kw, spec.min_power_kw) * (1 + 1e-6):
            return running
        if held is not None:
            return Offer(0.0)
        if moment.planned and moment.planned["on"] > 0.5:
            return replace(running, switched=Offer(0.0))
        return Offer(0.0, switched=running, switch_tier=Priority.SPARE, switch_per_kwh=cost)
