"""The grid in a plan: its flows, limits and bill."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from controller.devices.grid.fuse_planning import USUAL, hold_phases
from controller.devices.grid.phases import phases_of
from controller.devices.grid.tiers import PAID_SHARE
from controller.model.offers import Moment, Priority
from controller.model.outlook import IN_SERVICE, Outlook
from controller.model.plan import Outcome
from controller.model.relaxations import Expression
from controller.model.scales import IDLE_SHARE
from controller.model.tariff import Charge
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame
from controller.devices.grid.model import LIMITS, SELL_GATE, GridModel

# Lines and converters add no more than this to what the devices behind them take.
_LOSS_ALLOWANCE = 1.25


class GridPlanning(GridModel):
    def derived(self, outlook: Outlook) -> Mapping[str, Floats]:
        if (market := self.spec.sell_unless_negative_per_kwh) is None:
            return {}
        prices = self.series(outlook, SELL_GATE)
        # A known price may be below zero for only a part of a period. Of any other there is just the mean.
        is_estimate = outlook.estimated.get((self.name, SELL_GATE), SELL_GATE in self.spec.uncertain)
        is_known = np.isclose(prices, market.means(outlook.edges_ms)) & np.logical_not(is_estimate)
        paid = np.where(is_known, self.spec.paid_shares(outlook.edges_ms), prices >= 0)
        sell = {"sell_per_kwh": paid * self.series(outlook, "sell_per_kwh")}
        return sell | {PAID_SHARE: paid} if self._tiers else sell

    def conditions(self, moment: Moment, outlook: Outlook) -> Mapping[str, Floats]:
        """Nothing says when a lost grid will return, or a lowered limit be lifted, so no plan counts on it.

        What the site cannot reach is left out, so that the quick planners still apply.
        """
        if not moment.values.get("present", 1.0):
            return {IN_SERVICE: np.zeros(outlook.periods)}
        found = {
            key: limit_kw
            for key, limit_kw, sign in zip(LIMITS, self.limits_kw(moment), (1, -1), strict=True)
            if limit_kw < getattr(self.spec, key) and limit_kw < self._reach_kw(outlook, sign)
        }
        usual_kw = {key: moment.values[key] for key in USUAL if key in moment.values}
        if (fuse := self.spec.fuse) and any(usual_kw.values()):
            room_kw = fuse.phases * (fuse.phase_kw - max(usual_kw.values()))
            phases = phases_of(self.site)
            found |= usual_kw if (phases and phases.uneven) or room_kw < self._reach_kw(outlook, 1) else {}
        return {key: np.full(outlook.periods, power_kw) for key, power_kw in found.items()}

    def _reach_kw(self, outlook: Outlook, sign: int) -> float:
        """No less than the site could import within the outlook, for a `sign` of 1, or export, for -1."""
        reach_kw = 0.0
        for name in outlook.states.keys() - {self.name}:
            spec = self.site.devices[name]
            flows_kw = [m.load_sign * outlook.series[name, field] for field, m in spec.measures.items() if m.load_sign]
            if len(spec.nets) == 1:
                reach_kw += max(float(np.max(sign * np.array(flows_kw or spec.power_range_kw))), 0.0)
        return _LOSS_ALLOWANCE * reach_kw

    def outcome(self, outlook: Outlook, power_kw: Floats) -> Outcome:
        terms, hours = self.terms(outlook), outlook.period_h
        charges: list[Charge] = [price.charge(outlook) for price in self._tiers.prices] if self._tiers else []
        charges += [charge.bill(outlook) for charge in self._peak_charges]
        cost = terms.tariff(*charges).cost(-power_kw, hours)
        breach_kwh = hours * np.maximum(-power_kw - terms.max_import_kw, power_kw - terms.max_export_kw)
        return Outcome(cost, terms.emitted_kg(-power_kw, hours), {}, {"breach": breach_kwh})

    def build(self, frame: Frame) -> Expression:
        bought, sold = (self._flow(frame, key) for key in LIMITS)
        frame.spend(frame.times(frame.given(lambda o: self.terms(o).import_per_kwh), bought))
        frame.spend(-frame.times(frame.given(lambda o: self.terms(o).sell_per_kwh), sold))
        frame.emit(frame.times(frame.given(lambda o: self.terms(o).emissions_kg_per_kwh), bought))
        frame.nudge(frame.times(frame.given(lambda o: self._spread(frame, o)), sold))
        frame.nudge(frame.times(frame.first_step_tie(), self._import_tie_break * bought + sold))
        frame.exclude((bought, sold), (math.inf, math.inf), self._overlap_price)
        if self._tiers:
            self._tiers.build(frame, bought, sold)
        for charge in self._peak_charges:
            charge.build(frame, bought)
        if not self._peak_charges:
            frame.nudge(frame.times(frame.first_step_margin(), bought))
        frame.flows["import"].append(bought)
        frame.flows["export"].append(sold)
        return sold - bought

    def couple(self, frame: Frame) -> None:
        if self.spec.fuse and (phases := phases_of(self.site)):
            hold_phases(frame, phases)

    def _flow(self, frame: Frame, limit: str) -> Expression:
        limit_kw, is_lowered = getattr(self.spec, limit), (self.name, limit) in frame.series_keys
        flow = frame.variable(0.0, limit_kw) if limit_kw else 0.0
        if is_lowered:
            frame.require(flow <= frame.given(lambda o: getattr(self.terms(o), limit)))
        if is_lowered or limit_kw < math.inf:
            flow = flow + frame.missed_power(self.name, "breach", Priority.BREACH)
        if (in_service := frame.in_service(self.name)) is not None:
            frame.require(flow <= frame.reach_kw * in_service)
        return flow

    def _spread(self, frame: Frame, outlook: Outlook) -> Floats:
        """Just enough to keep buying and selling apart when their prices are equal."""
        tie = frame.scales(outlook).tie_per_kwh
        equal = np.abs(self._gain_per_kwh(outlook)) < tie
        return np.where(equal, IDLE_SHARE * tie, 0.0)

    def _overlap_price(self, outlook: Outlook) -> Floats:
        # A little over half, so that running both loses instead of tying.
        gain = np.maximum(self._gain_per_kwh(outlook), 0.0)
        return 0.51 * gain if self.spec.max_import_kw and self.spec.max_export_kw else np.zeros_like(gain)

    def _gain_per_kwh(self, outlook: Outlook) -> Floats:
        """The most that buying a kWh and selling it at once could gain."""
        bonus = -self._tiers.lowest_per_kwh("export", outlook) if self._tiers else 0.0
        return np.asarray(self.terms(outlook).sell_per_kwh + bonus - self.supply_per_kwh(outlook))

    def supply_per_kwh(self, outlook: Outlook) -> Floats:
        """With tiers, the least that it may be."""
        buy: Floats = self.terms(outlook).import_per_kwh
        return buy + self._tiers.lowest_per_kwh("import", outlook) if self._tiers else buy

    def dearest_per_kwh(self, outlook: Outlook) -> float:
        sale = float(np.abs(self.terms(outlook).sell_per_kwh).max())
        # A peak's cost for each kWh is hundreds of times the tariff; the penalties' own factor covers the rest.
        dearest = max(super().dearest_per_kwh(outlook), sale, self.spec.demand_charge_per_kw / 10)
        return dearest + sum(abs(tier.add_per_kwh) for tier in self.spec.tiers)

    def balances_its_net(self, frame: Frame) -> bool:
        return self.name not in frame.fallible
