"""A battery in a plan: its variables, limits and costs, and the levels that follow from its powers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from controller.model.offers import Moment, Priority, clamp
from controller.model.outlook import Outlook
from controller.model.plan import Outcome
from controller.model.relaxations import Expression
from controller.model.scales import Scales
from controller.timeseries.calendar import HOUR_MS, Floats
from controller.timeseries.series import Constant

if TYPE_CHECKING:
    from controller.model.frame import Frame
from controller.devices.storage.model import StorageModel

# Leftover energy is worth this share of the cheapest energy that it would replace. Staying below
# one covers a converter's loss on the way, and keeps the plan from buying just to end full.
_LEFTOVER_SHARE = 0.9
# Room in the bound on discharge for the losses between the store and the load.
_LOSS_ALLOWANCE = 1.25
# A management system lowers a limit for heat, cold or a nearly full store. Those pass, so a plan
# expects the rating back after this long; each new plan starts the count again.
_LOWERED_MS = HOUR_MS


class StoragePlanning(StorageModel):
    def conditions(self, moment: Moment, outlook: Outlook) -> Mapping[str, Floats]:
        spec, values, starts_ms = self.spec, moment.values, outlook.edges_ms[:-1]
        series: dict[str, Floats] = {}
        if (limits_kw := self._limits_kw(moment)) != (spec.max_charge_kw, spec.max_discharge_kw):
            lowered = starts_ms < starts_ms[0] + _LOWERED_MS
            series["max_charge_kw"] = np.where(lowered, limits_kw[0], spec.max_charge_kw)
            series["max_discharge_kw"] = np.where(lowered, limits_kw[1], spec.max_discharge_kw)
        if "kept_kwh" in values:
            series["kept_kwh"] = np.where(starts_ms < values["kept_until_ms"], values["kept_kwh"], 0.0)
        if "forced_kw" in values:
            series["is_forced"] = (starts_ms < values["forced_until_ms"]).astype(float)
            series["forced_kw"] = series["is_forced"] * self._forced_path_kw(moment, outlook)
        return series

    def _forced_path_kw(self, moment: Moment, outlook: Outlook) -> Floats:
        """The forced power in each period, until the store is full or empty."""
        level_kwh, hours, path_kw = self.state["level_kwh"], outlook.period_h, np.zeros(outlook.periods)
        for period in range(outlook.periods):
            _, lowest_kw, highest_kw = self._reach_kw(moment, level_kwh, hours)
            path_kw[period] = power_kw = clamp(moment.values["forced_kw"], lowest_kw, highest_kw)
            level_kwh = self.battery.level_after_kwh(level_kwh, power_kw, hours)
        return path_kw

    def outcome(self, outlook: Outlook, power_kw: Floats) -> Outcome:
        spec, battery, hours, start_kwh = self.spec, self.battery, outlook.period_h, self.start(outlook, "level_kwh")
        # Clipping removes a solver's rounding. The check rejects anything larger.
        levels_kwh = battery.levels_kwh(start_kwh, power_kw, hours).clip(*self.band_kwh(outlook))
        missed_kwh = {
            kind: sign * (wanted_kwh - levels_kwh[:, -1:])
            for kind, sign, wanted_kwh in (("final_min", 1, spec.final_min_kwh), ("final_max", -1, spec.final_max_kwh))
            if wanted_kwh is not None and not outlook.rolling
        }
        cost = hours * self._cost_per_h(power_kw).sum(axis=1)
        return Outcome(cost, np.zeros_like(cost), {"energy_kwh": levels_kwh}, missed_kwh)

    def build(self, frame: Frame) -> Expression:
        spec, battery = self.spec, self.battery
        charge, discharge = (frame.variable(0.0, spec.max_charge_kw), frame.variable(0.0, spec.max_discharge_kw))
        level = frame.variable(0.0, spec.capacity_kwh)
        kept = battery.kept(frame.period_h) * frame.previous(level, lambda o: self.start(o, "level_kwh"))
        inflow = frame.period_h * battery.inflow_kw(charge, discharge)
        final_worth = frame.given(lambda o: o.only_at(-1, self.leftover_worth(frame.scales(o), o) * o.rolling))
        frame.carry(self.name, level == kept + inflow, final_worth)
        frame.credit(frame.times(final_worth, level))
        frame.require(*(level <= slope * kept + offset for slope, offset in battery.taper_lines(frame.period_h)))
        self._hold_levels(frame, level)
        self._hold_powers(frame, charge, discharge)
        if self.cycles:
            self.cycles.build(frame, discharge)
        if frame.rolling and self.site.has_demand_charge:
            self._keep_for_peaks(frame, level)
        if spec.wear_cost_per_kwh:
            frame.spend(spec.wear_cost_per_kwh * (charge + discharge))
        frame.discourage_waste(charge + discharge, battery.round_trip)
        if battery.round_trip < 1:
            frame.exclude((charge, discharge), (spec.max_charge_kw, spec.max_discharge_kw))
        frame.flows["charge"].append(charge)
        frame.flows["discharge"].append(discharge)
        frame.flows[f"{self.name}/terminal"] = [charge, discharge]
        return charge - discharge

    def cycle_price_per_kwh(self, outlook: Outlook) -> float:
        """On each discharged kWh. It steers a plan, and is no part of its cost."""
        return self.cycles.price_per_kwh(outlook) if self.cycles else 0.0

    def leftover_worth(self, scales: Scales, outlook: Outlook) -> float:
        """Of a kWh in store at the end of a rolling plan."""
        saved = (
            _LEFTOVER_SHARE * scales.cheapest_per_kwh - self.spec.wear_cost_per_kwh - self.cycle_price_per_kwh(outlook)
        )
        return max(saved, 0.0) * self.spec.discharge_efficiency

    def _hold_powers(self, frame: Frame, charge: Expression, discharge: Expression) -> None:
        """A lowered limit is hard. An override is a wish, so that it never causes a breach."""

        def given(field: str) -> Expression:
            return frame.given(lambda o: self.series(o, field))

        if (self.name, "max_charge_kw") in frame.series_keys:
            frame.require(charge <= given("max_charge_kw"), discharge <= given("max_discharge_kw"))
        if (self.name, "forced_kw") in frame.series_keys:
            under, over = (frame.missed_power(self.name, "override", Priority.WISH) for _ in range(2))
            frame.require(frame.times(given("is_forced"), charge - discharge) + under - over == given("forced_kw"))

    def _hold_levels(self, frame: Frame, level: Expression) -> None:
        """The band is hard, but widens to hold a level that is already outside it. The rest are wishes."""
        spec = self.spec
        if spec.min_level_kwh:
            frame.require(level >= frame.given(lambda o: self.band_kwh(o)[0]))
        if spec.ceiling_kwh < spec.capacity_kwh:
            frame.require(level <= frame.given(lambda o: self.band_kwh(o)[1]))
        if spec.reserve_kwh != Constant(0.0) or (self.name, "kept_kwh") in frame.series_keys:
            frame.require(
                level + frame.missed_level(self.name, "reserve", Priority.WISH) >= frame.given(self._reserve_kwh)
            )
        final_min_kwh, final_max_kwh = spec.final_min_kwh, spec.final_max_kwh
        if final_min_kwh is not None and not frame.rolling:
            short = frame.missed_energy(self.name, "final_min", Priority.WISH)
            frame.require(level + short >= frame.given(lambda o: o.only_at(-1, final_min_kwh)))
        if final_max_kwh is not None and not frame.rolling:
            over = frame.missed_energy(self.name, "final_max", Priority.WISH)
            frame.require(level - over <= frame.given(lambda o: o.only_at(-1, final_max_kwh, spec.capacity_kwh)))

    def _keep_for_peaks(self, frame: Frame, level: Expression) -> None:
        """An hour below the reserve costs the tariff again: more than trading gains, and less than a new peak."""
        spec, lacking = self.spec, frame.variable()
        usable_kwh = spec.ceiling_kwh - spec.min_level_kwh
        frame.require(level + lacking >= frame.given(lambda o: spec.min_level_kwh + usable_kwh * o.peak_reserve_share))
        frame.nudge(frame.times(frame.given(lambda o: frame.scales(o).typical_per_kwh), lacking))

    def band_kwh(self, outlook: Outlook) -> tuple[Floats, float]:
        return self.battery.band_kwh(self.start(outlook, "level_kwh"), outlook.period_h, outlook.periods)

    def _reserve_kwh(self, outlook: Outlook) -> Floats:
        """A level ends one period and starts the next, so it must meet the reserve of both."""
        kept_kwh = outlook.series.get((self.name, "kept_kwh"), 0.0)
        reserve_kwh = np.maximum(self.series(outlook, "reserve_kwh"), kept_kwh)[0]
        return np.maximum(reserve_kwh, np.append(reserve_kwh[1:], 0.0))

    def couple(self, frame: Frame) -> None:
        spec = self.spec
        charge, discharge = frame.flows[f"{self.name}/terminal"]
        if not self.may_export and frame.flows["export"]:
            deficit = frame.given(lambda o: np.maximum(frame.scales(o).net_load_kw, 0.0))
            frame.require(discharge <= _LOSS_ALLOWANCE * sum(frame.flows["flexible"], deficit))
            frame.exclude((sum(frame.flows["export"]), discharge), (math.inf, spec.max_discharge_kw))
        if not self.may_charge_from_grid and frame.flows["import"]:
            surplus = frame.given(lambda o: np.maximum(-frame.scales(o).net_load_kw, 0.0))
            frame.require(charge <= sum(frame.flows["generation"], surplus))
            frame.exclude((sum(frame.flows["import"]), charge), (math.inf, spec.max_charge_kw))
        elif self.has_one_speed and frame.flows["import"]:
            most = frame.given(lambda o: self.most_kw(frame.scales(o).net_load_kw)[0])
            frame.require(charge <= sum(frame.flows["generation"], most))

    def dearest_per_kwh(self, outlook: Outlook) -> float:
        return super().dearest_per_kwh(outlook) + self.spec.wear_cost_per_kwh + self.cycle_price_per_kwh(outlook)
