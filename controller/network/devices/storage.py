"""A store: E' = (1 - leak)^h E + h (charge x efficiency - discharge / efficiency)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from controller.network.devices.base import Device
from controller.network.offers import Moment, Offer, Step, Tier, clamp
from controller.network.outlook import Outlook
from controller.network.relaxations import Expression
from controller.site.calendar import Floats
from controller.site.series import Constant
from controller.site.specs.stores import StorageSpec

if TYPE_CHECKING:
    from controller.network.frame import Frame


# Leftover energy is worth this share of the cheapest energy that it would replace. Staying below
# one covers a converter's loss on the way, and keeps the plan from buying just to end full.
_LEFTOVER_SHARE = 0.9
# Room in the bound on discharge for the losses between the store and the load.
_LOSS_ALLOWANCE = 1.25


class Storage(Device[StorageSpec], spec=StorageSpec):
    needs = ("level_pct",)

    def opening_state(self) -> dict[str, float]:
        return {"level_kwh": self.spec.initial_kwh or 0.0}

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        if "level_pct" in moment.values:
            self.state["level_kwh"] = moment.values["level_pct"] / 100 * self.spec.capacity_kwh
        return False

    def build(self, frame: Frame) -> Expression:
        spec = self.spec
        charge, discharge = (frame.variable(0.0, spec.max_charge_kw), frame.variable(0.0, spec.max_discharge_kw))
        level = frame.variable(0.0, spec.capacity_kwh)
        kept = self._kept(frame.period_h) * frame.previous(level, lambda o: self.start(o, "level_kwh"))
        inflow = frame.period_h * (spec.charge_efficiency * charge - discharge / spec.discharge_efficiency)
        final_worth = frame.given(lambda o: o.only_at(-1, self._leftover_worth(frame, o)))
        frame.carry(self.name, level == kept + inflow, final_worth)
        frame.credit(frame.times(final_worth, level))
        self._hold_levels(frame, level)
        if frame.rolling and self.site.has_demand_charge:
            self._keep_for_peaks(frame, level)
        if spec.wear_cost_per_kwh:
            frame.spend(spec.wear_cost_per_kwh * (charge + discharge))
        round_trip = spec.charge_efficiency * spec.discharge_efficiency
        frame.discourage_waste(charge + discharge, round_trip)
        if round_trip < 1:
            frame.exclude((charge, discharge), (spec.max_charge_kw, spec.max_discharge_kw))
        frame.trace(self.name, "energy_kwh", level)
        frame.flows[f"{self.name}/terminal"] = [charge, discharge]
        return charge - discharge

    def _kept(self, hours: float) -> float:
        return math.pow(1 - self.spec.leak_per_h, hours)

    def _leftover_worth(self, frame: Frame, outlook: Outlook) -> float:
        saved = _LEFTOVER_SHARE * frame.scales(outlook).cheapest_per_kwh - self.spec.wear_cost_per_kwh
        return max(saved, 0.0) * self.spec.discharge_efficiency if outlook.rolling else 0.0

    def _hold_levels(self, frame: Frame, level: Expression) -> None:
        """The band is hard, but widens to hold a level that is already outside it. The rest are wishes."""
        spec = self.spec
        if spec.min_level_kwh:
            frame.require(level >= frame.given(self._floor_kwh))
        if spec.ceiling_kwh < spec.capacity_kwh:
            frame.require(level <= frame.given(lambda o: max(spec.ceiling_kwh, self.start(o, "level_kwh"))))
        if spec.reserve_kwh != Constant(0.0):
            frame.require(level + frame.missed_level(self.name, "reserve", Tier.WISH) >= frame.given(self._reserve_kwh))
        final_min_kwh, final_max_kwh = spec.final_min_kwh, spec.final_max_kwh
        if final_min_kwh is not None and not frame.rolling:
            short = frame.missed_energy(self.name, "final_min", Tier.WISH)
            frame.require(level + short >= frame.given(lambda o: o.only_at(-1, final_min_kwh)))
        if final_max_kwh is not None and not frame.rolling:
            over = frame.missed_energy(self.name, "final_max", Tier.WISH)
            frame.require(level - over <= frame.given(lambda o: o.only_at(-1, final_max_kwh, spec.capacity_kwh)))

    def _keep_for_peaks(self, frame: Frame, level: Expression) -> None:
        """An hour below the reserve costs the tariff again: more than trading gains, and less than a new peak."""
        spec, lacking = self.spec, frame.variable()
        usable_kwh = spec.ceiling_kwh - spec.min_level_kwh
        frame.require(level + lacking >= frame.given(lambda o: spec.min_level_kwh + usable_kwh * o.peak_reserve_share))
        frame.nudge(frame.times(frame.given(lambda o: frame.scales(o).typical_per_kwh), lacking))

    def _floor_kwh(self, outlook: Outlook) -> Floats:
        floor_kwh = np.full(outlook.periods, self.spec.min_level_kwh)
        left_alone_kwh = self.start(outlook, "level_kwh") * self._kept(outlook.period_h) ** np.arange(
            1, outlook.periods + 1
        )
        return np.minimum(floor_kwh, left_alone_kwh)

    def _reserve_kwh(self, outlook: Outlook) -> Floats:
        """A level ends one period and starts the next, so it must meet the reserve of both."""
        reserve_kwh = self.series(outlook, "reserve_kwh")[0]
        return np.maximum(reserve_kwh, np.append(reserve_kwh[1:], 0.0))

    def couple(self, frame: Frame) -> None:
        spec = self.spec
        charge, discharge = frame.flows[f"{self.name}/terminal"]
        if not spec.may_export and frame.flows["export"]:
            deficit = frame.given(lambda o: np.maximum(frame.scales(o).net_load_kw, 0.0))
            frame.require(discharge <= _LOSS_ALLOWANCE * sum(frame.flows["flexible"], deficit))
            frame.exclude((sum(frame.flows["export"]), discharge), (math.inf, spec.max_discharge_kw))
        if not spec.may_charge_from_grid and frame.flows["import"]:
            surplus = frame.given(lambda o: np.maximum(-frame.scales(o).net_load_kw, 0.0))
            frame.require(charge <= sum(frame.flows["generation"], surplus))
            frame.exclude((sum(frame.flows["import"]), charge), (math.inf, spec.max_charge_kw))

    def dearest_per_kwh(self, outlook: Outlook) -> float:
        return super().dearest_per_kwh(outlook) + self.spec.wear_cost_per_kwh

    def offer(self, moment: Moment) -> Offer:
        spec = self.spec
        level_kwh = self.state["level_kwh"] * self._kept(moment.hold_h)

        def discharge_to(floor_kwh: float) -> float:
            return -clamp(
                (level_kwh - floor_kwh) * spec.discharge_efficiency / moment.hold_h, 0.0, spec.max_discharge_kw
            )

        highest_kw = clamp(
            (spec.ceiling_kwh - level_kwh) / spec.charge_efficiency / moment.hold_h, 0.0, spec.max_charge_kw
        )
        usual_kw = discharge_to(max(spec.min_level_kwh, moment.values["reserve_kwh"]))
        into_reserve = Step(discharge_to(spec.min_level_kwh), Tier.WISH)
        if moment.planned is None:
            return Offer(
                0.0,
                (Step(highest_kw, Tier.FIRST),),
                (Step(usual_kw, Tier.FIRST), into_reserve),
                rating_kw=self.rating_kw,
            )

        worth = moment.planned["worth_per_kwh"]
        charging = worth * spec.charge_efficiency - spec.wear_cost_per_kwh
        discharging = worth / spec.discharge_efficiency + spec.wear_cost_per_kwh
        more = (
            Step(0.0, Tier.PRICED if spec.may_export else Tier.FIRST, -discharging),
            Step(highest_kw, Tier.PRICED, -charging),
        )
        less = (
            Step(0.0, Tier.PRICED if spec.may_charge_from_grid else Tier.FIRST, charging),
            Step(usual_kw, Tier.PRICED, discharging),
        )
        power_kw = clamp(moment.planned["power_kw"], usual_kw, highest_kw)
        return Offer(power_kw, more, (*less, into_reserve), rating_kw=self.rating_kw)
