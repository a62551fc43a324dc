"""The connection to the grid, with its tariff. Power into it is export."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from controller.model import Values
from controller.model.grid_terms import GridTerms
from controller.model.tariff import Charge
from controller.network.devices import checks
from controller.network.devices.base import Device
from controller.network.devices.checks import Claim, Excesses
from controller.network.devices.fuse import USUAL, hold_phases
from controller.network.devices.peak_charge import PeakCharge
from controller.network.devices.peak_meter import PeakMeter
from controller.network.devices.tiers import PAID_SHARE, Tiers
from controller.network.devices.wording import SHOWN_KW, kilowatts, price_in_words
from controller.network.offers import Moment, Offer, Step, Tier, clamp
from controller.network.outlook import IN_SERVICE, Outlook
from controller.network.plan import Outcome, Plan
from controller.network.relaxations import Expression
from controller.network.scales import IDLE_SHARE
from controller.site.phases import phases_of
from controller.site.site import Site
from controller.site.specs.fuse import CURRENTS
from controller.site.specs.grid import GridSpec
from controller.timeseries.calendar import HOUR_MS, Floats

if TYPE_CHECKING:
    from controller.network.frame import Frame

# Among the values of a grid that has no meter: what the tracker last expected of it.
EXPECTED_KW = "expected_kw"
_GATE = "sell_unless_negative_per_kwh"
_FLOWS = "import", "export"
_LIMITS = "max_import_kw", "max_export_kw"
# A limit that moves by less than this share is left to the tracker until the next plan.
_REPLAN_SHARE = 0.1
# Lines and converters add no more than this to what the devices behind them take.
_LOSS_ALLOWANCE = 1.25
# Control boxes say "no limit" with a large number, and no site with one comes near this.
_NO_LIMIT_KW = 1e5


class Grid(Device[GridSpec], spec=GridSpec):
    latches = ("present", "max_import_kw", "max_export_kw", "dimmed")
    verbs = ("exporting", "importing")

    def __init__(self, name: str, spec: GridSpec, site: Site) -> None:
        self._meters: list[PeakMeter | Tiers] = []
        super().__init__(name, spec, site)
        self._peaks = spec.demand_charge and PeakMeter(spec.demand_charge, site.zone, self.state)
        self._tiers = Tiers(name, spec, site.zone, self.state) if spec.tiers else None
        self._peak_charge = self._peaks and PeakCharge(name, self._peaks, site.zone)
        self._meters = [meter for meter in (self._peaks, self._tiers) if meter]
        self.state |= self.opening_state()
        self._planned_limits_kw = spec.max_import_kw, spec.max_export_kw

    def opening_state(self) -> dict[str, float]:
        # The month's peak so far, and the demand charge's interval in progress.
        state = {"month": -1.0, "peak_kw": 0.0, "quarter_ms": 0.0, "quarter_kwh": 0.0}
        return state | {key: value for meter in self._meters for key, value in meter.opening_state().items()}

    def infer(self, values: Mapping[str, float]) -> Mapping[str, float]:
        return {"sell_per_kwh": 0.0} if values.get(_GATE, 0.0) < 0 and "sell_per_kwh" in values else {}

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        power_kw = moment.values.get("power_kw", moment.values.get(EXPECTED_KW, 0.0))
        for meter in self._meters:
            meter.count(moment.time_ms - elapsed_ms, moment.time_ms, -power_kw)
        pairs = zip(self.limits_kw(moment), self._planned_limits_kw, strict=True)
        if all(math.isclose(now_kw, planned_kw, rel_tol=_REPLAN_SHARE) for now_kw, planned_kw in pairs):
            return False
        self._planned_limits_kw = self.limits_kw(moment)
        return True

    def limits_kw(self, moment: Moment) -> tuple[float, float]:
        """The most that it may import and export now."""
        return self.spec.limits_kw(moment.values)

    def save(self) -> dict[str, float]:
        return self.state | {key: value for meter in self._meters for key, value in meter.save().items()}

    def restore(self, saved: Mapping[str, float]) -> None:
        super().restore(saved)
        for meter in self._meters:
            meter.restore(saved)

    def forget(self, days: range) -> None:
        for meter in self._meters:
            meter.forget(days)

    def derived(self, outlook: Outlook) -> Mapping[str, Floats]:
        if (market := self.spec.sell_unless_negative_per_kwh) is None:
            return {}
        prices = self.series(outlook, _GATE)
        # A known price may be below zero for only a part of a period. Of any other there is just the mean.
        is_estimate = outlook.estimated.get((self.name, _GATE), _GATE in self.spec.uncertain)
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
            for key, limit_kw, sign in zip(_LIMITS, self.limits_kw(moment), (1, -1), strict=True)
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

    def terms(self, outlook: Outlook, power_kw: Floats | None = None) -> GridTerms:
        """By scenario and period. Tiers depend on what flows, so they are applied only along a plan's `power_kw`."""

        def series(field: str, otherwise: float) -> Values:
            return outlook.series.get((self.name, field), otherwise)

        terms = self._terms(series, [series(key, getattr(self.spec, key)) for key in _LIMITS], series(IN_SERVICE, 1.0))
        if self._tiers is None or power_kw is None:
            return terms
        return terms.with_surcharges(*(self._tiers.marginals_per_kwh(flow, outlook, -power_kw) for flow in _FLOWS))

    def terms_now(self, moment: Moment) -> GridTerms:
        """With the prices of one more kWh each way, tiers included."""
        terms, is_paid = self._untiered_terms(moment), moment.values.get(_GATE, 0.0) >= 0
        if self._tiers is None:
            return terms
        return terms.with_surcharges(*(self._tiers.marginal_per_kwh(flow, moment.time_ms, is_paid) for flow in _FLOWS))

    def _untiered_terms(self, moment: Moment) -> GridTerms:
        return self._terms(moment.values.get, self.limits_kw(moment), moment.values.get("present", 1.0))

    def _terms(self, read: Callable[[str, float], Values], limits_kw: Sequence[Values], works: Values) -> GridTerms:
        prices = read("buy_per_kwh", math.nan), read("sell_per_kwh", math.nan), read("emissions_kg_per_kwh", 0.0)
        return GridTerms(
            *prices, self.site.carbon_price_per_kg, limits_kw[0], limits_kw[1], works, self.spec.square_cost
        )

    def outcome(self, outlook: Outlook, power_kw: Floats) -> Outcome:
        terms, hours = self.terms(outlook), outlook.period_h
        charges: list[Charge] = [price.charge(outlook) for price in self._tiers.prices] if self._tiers else []
        charges += [self._peak_charge.bill(outlook)] if self._peak_charge else []
        cost = terms.tariff(*charges).cost(-power_kw, hours)
        breach_kwh = hours * np.maximum(-power_kw - terms.max_import_kw, power_kw - terms.max_export_kw)
        return Outcome(cost, terms.emitted_kg(-power_kw, hours), {}, {"breach": breach_kwh})

    def check(self, claim: Claim) -> Excesses:
        return checks.grid(self.spec, claim)

    def check_cost(self, claim: Claim) -> Floats | None:
        return checks.grid_cost(self.spec, claim)

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        spec, values, terms = self.spec, moment.values, self.terms_now(moment)
        if not terms.in_service:
            yield "It is lost."
            return
        buy, sell = (price_in_words(self.site, price) for price in (terms.buy_per_kwh, terms.sell_per_kwh))
        yield f"Import costs {buy} and export earns {sell}."
        if values.get(_GATE, 0.0) < 0:
            yield "The market's price is below zero, so export is not paid."
        for flow, key in zip(("Import", "Export"), _LIMITS, strict=True):
            if getattr(terms, key) < min(getattr(spec, key), _NO_LIMIT_KW):
                yield f"{flow} is limited to {kilowatts(getattr(terms, key))} just now."
        if abs(power_kw) > max(SHOWN_KW, (terms.max_export_kw if power_kw > 0 else terms.max_import_kw) - SHOWN_KW):
            yield "It is at its limit."
        if spec.fuse and (currents := [f"{abs(values[key]):.0f}" for key in CURRENTS if key in values]):
            yield f"Its phases carry {', '.join(currents)} A, and the fuse allows {spec.fuse.current_a:g} A."
        for tier in spec.tiers:
            counted = f"{self.state[f'{spec.count_name(tier)}_kwh']:,.1f} of its {tier.threshold_kwh:,g} kWh"
            yield f"A tier of {tier.flow} has counted {counted} {'today' if tier.per == 'day' else 'this month'}."
        if spec.demand_charge:
            yield f"The month's peak so far is {kilowatts(self.state['peak_kw'])}."

    def build(self, frame: Frame) -> Expression:
        bought, sold = (self._flow(frame, key) for key in _LIMITS)
        frame.spend(frame.times(frame.given(lambda o: self.terms(o).import_per_kwh), bought))
        frame.spend(-frame.times(frame.given(lambda o: self.terms(o).sell_per_kwh), sold))
        frame.emit(frame.times(frame.given(lambda o: self.terms(o).emissions_kg_per_kwh), bought))
        frame.nudge(frame.times(frame.given(lambda o: self._spread(frame, o)), sold))
        frame.nudge(frame.times(frame.first_step_tie(), self._import_lean * bought + sold))
        frame.exclude((bought, sold), (math.inf, math.inf), self._overlap_price)
        if self._tiers:
            self._tiers.build(frame, bought, sold)
        if self._peak_charge:
            self._peak_charge.build(frame, bought)
        else:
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
            flow = flow + frame.missed_power(self.name, "breach", Tier.BREACH)
        if (in_service := frame.in_service(self.name)) is not None:
            frame.require(flow <= frame.reach_kw * in_service)
        return flow

    @property
    def _import_lean(self) -> float:
        """In a tie, leave the grid alone as the rule would; but under a demand charge keep the stores full."""
        return -0.5 if self.spec.demand_charge_per_kw else 1.0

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

    def cost_per_h(self, moment: Moment, power_kw: float) -> float:
        return float(self._untiered_terms(moment).tariff().per_hour(-power_kw))

    def cost_of_change(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        return sum(meter.cost_of_change(before, after) for meter in self._meters)

    def import_limit_kw(self, moment: Moment) -> float:
        """Under a demand charge, a plan imports no more than the month's peak or than it meant to."""
        return min(self._free_kw(moment), self.limits_kw(moment)[0])

    def _free_kw(self, moment: Moment) -> float:
        if not (moment.planned and self._peaks and self._peaks.counts_at(moment.time_ms)):
            return math.inf
        # Where an interval has several plans, the later ones must make up for what the earlier ones took.
        is_shared = self._peaks.charge.interval_ms > self.site.control.period_ms
        free_kw = self._peaks.left_kw(moment.time_ms) if is_shared else self._peaks.free_kw
        return max(free_kw, -moment.planned["power_kw"])

    def offer(self, moment: Moment) -> Offer:
        spec, terms = self.spec, self.terms_now(moment)
        if not terms.in_service:
            return Offer(0.0)
        import_kw, highest_kw = terms.max_import_kw, terms.max_export_kw
        # Where only the fuse limits import, its room is shared by current, and not here by price.
        lowest_kw = -math.inf if spec.fuse and import_kw >= spec.fuse.phases * spec.fuse.phase_kw else -import_kw
        export_breach, import_breach = Step(math.inf, Tier.BREACH), Step(-math.inf, Tier.BREACH)
        buy = terms.import_per_kwh + self._import_lean * moment.tie_per_kwh
        sell = terms.sell_per_kwh - moment.tie_per_kwh
        power_kw = clamp(moment.planned["power_kw"], lowest_kw, highest_kw) if moment.planned else 0.0
        imports = [Step(lowest_kw, Tier.PRICED, buy)]
        if moment.planned and (charge := spec.demand_charge):
            peak_kw = max(min(-self._free_kw(moment), power_kw), lowest_kw)
            dearer = buy + charge.price_per_kw / charge.peaks * HOUR_MS / charge.interval_ms
            imports = [Step(peak_kw, Tier.PRICED, buy), Step(lowest_kw, Tier.PRICED, dearer)]
        more = Step(0.0, Tier.PRICED, -buy), Step(highest_kw, Tier.PRICED, -sell), export_breach
        return Offer(power_kw, more, (Step(0.0, Tier.PRICED, sell), *imports, import_breach))

    def excess_kw(self, moment: Moment) -> float:
        values, (import_kw, export_kw) = moment.values, self.limits_kw(moment)
        power_kw = values.get("power_kw", 0.0)
        excess_kw = max(-power_kw - import_kw, power_kw - export_kw)
        if fuse := self.spec.fuse:
            largest_a = max(abs(values.get(reading, 0.0)) for reading in CURRENTS)
            return max(excess_kw, (largest_a - fuse.current_a) * fuse.voltage_v / 1000)
        return excess_kw


def planned_terms(site: Site, outlook: Outlook, plan: Plan | None = None) -> list[GridTerms]:
    """Those of each grid that the outlook has. With a plan, tiers are applied along it."""
    grids = (Grid(name, spec, site) for name in outlook.states if isinstance(spec := site.devices[name], GridSpec))
    return [grid.terms(outlook, plan.power_kw(grid.name) if plan else None) for grid in grids]
