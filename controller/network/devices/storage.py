"""A battery, or any other store of electricity. `Battery` has its physics."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from controller.model import Values
from controller.model.battery import Battery
from controller.model.grid_terms import GridTerms
from controller.network.devices import checks
from controller.network.devices.calibrated import Calibrated
from controller.network.devices.checks import Claim, Excesses
from controller.network.devices.wording import kilowatts, price_in_words
from controller.network.expectations import Change
from controller.network.offers import Moment, Offer, Step, Tier, clamp
from controller.network.outlook import Outlook
from controller.network.plan import Outcome
from controller.network.relaxations import Expression
from controller.network.scales import Scales
from controller.site.behaviours import Behaviour, PumpState
from controller.site.specs.grid import GridSpec
from controller.site.specs.stores import StorageSpec
from controller.timeseries.calendar import HOUR_MS, Floats
from controller.timeseries.series import Constant

if TYPE_CHECKING:
    from controller.network.frame import Frame


# Leftover energy is worth this share of the cheapest energy that it would replace. Staying below
# one covers a converter's loss on the way, and keeps the plan from buying just to end full.
_LEFTOVER_SHARE = 0.9
# Room in the bound on discharge for the losses between the store and the load.
_LOSS_ALLOWANCE = 1.25
# A management system lowers a limit for heat, cold or a nearly full store. Those pass, so a plan
# expects the rating back after this long; each new plan starts the count again.
_LOWERED_MS = HOUR_MS
# A store that is held to its taper is asked for this much more, or it could never show that it takes more.
_TAPER_PROBE = 1.2
# A store within this share of its capacity from a level is said to be at that level.
_AT_LEVEL_SHARE = 0.01

# Among a store's values and in its state, until it has shown whether it tapers.
MAY_TAPER = "may_taper"
# Within these shares of its capacity from full and from empty, a store may taper off to nothing.
_TAPER_NEAR_FULL = 0.2
_TAPER_NEAR_EMPTY = 0.1
# A test command, as a share of the rating: well clear of a meter's error, and cheap.
_TEST_SHARE = 0.25
# The share of the energy moved that a wrong efficiency or capacity may hide from the state of charge.
_COUNTING_ERROR_SHARE = 0.15
# Power below this share of the rating may be a meter's offset, or the inverter's own use.
_IDLE_SHARE = 0.02
# A state of charge within this share of full or empty may rest there while the cells still take or give a little.
_END_SHARE = 0.02


class Storage(Calibrated[StorageSpec], spec=StorageSpec):
    """Overrides set `forced_kw` until `forced_until_ms`, and a reserve of `kept_kwh` until `kept_until_ms`."""

    offers_forced_power = True
    needs = ("level_pct",)
    latches = ("alarm", "max_charge_kw", "max_discharge_kw")
    verbs = ("charging at", "discharging at")
    _battery: tuple[StorageSpec, Battery] | None = None

    @property
    def battery(self) -> Battery:
        """As its settings stand now, which calibration may have corrected."""
        if self._battery is None or self._battery[0] is not self.spec:
            self._battery = self.spec, Battery.of(self.spec)
        return self._battery[1]

    def _can(self, *behaviours: Behaviour) -> bool:
        """Whether its equipment has any of them, or a grid target, which does for all."""
        return not self.site.behaviours(self.name).isdisjoint({*behaviours, Behaviour.GRID_TARGET})

    @cached_property
    def may_export(self) -> bool:
        return self.spec.may_export and self._can(Behaviour.DISCHARGE)

    @cached_property
    def may_charge_from_grid(self) -> bool:
        return self.spec.may_charge_from_grid and self._can(Behaviour.CHARGE, Behaviour.FULL_CHARGE)

    @cached_property
    def has_one_speed(self) -> bool:
        """Whether it buys at its full rate or not at all. It can still do so for part of a period."""
        return not self._can(Behaviour.CHARGE)

    @cached_property
    def can_refuse_surplus(self) -> bool:
        return self.spec.own_control == "idle" or self._can(Behaviour.IDLE, Behaviour.NO_CHARGE, Behaviour.CHARGE)

    def most_kw(self, net_load_kw: Floats) -> tuple[Floats, Floats]:
        """The most that it can charge and discharge beside that load, on a site with nothing else to steer."""
        spec, surplus_kw = self.spec, np.maximum(-net_load_kw, 0.0)
        buys = np.full(np.shape(net_load_kw), self.may_charge_from_grid)
        if self.has_one_speed:
            grids = (other for other in self.site.devices.values() if isinstance(other, GridSpec))
            buys &= net_load_kw + spec.max_charge_kw <= sum(grid.max_import_kw for grid in grids)
        return (
            np.minimum(np.where(buys, math.inf, surplus_kw), spec.max_charge_kw),
            np.minimum(np.where(self.may_export, math.inf, np.maximum(net_load_kw, 0.0)), spec.max_discharge_kw),
        )

    def opening_state(self) -> dict[str, float]:
        return {"level_kwh": self.spec.initial_kwh or 0.0}

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        super().observe(moment, elapsed_ms)
        self.state.pop(MAY_TAPER, None)
        if MAY_TAPER in moment.values:
            self.state[MAY_TAPER] = 1.0
        if "level_pct" in moment.values:
            self.state["level_kwh"] = moment.values["level_pct"] / 100 * self.spec.capacity_kwh
        return False

    def save(self) -> dict[str, float]:
        return {key: value for key, value in self.state.items() if key != MAY_TAPER}

    def setpoint_kw(self, moment: Moment, power_kw: float) -> float:
        battery, level_kwh = self.battery, self.state["level_kwh"]
        if not math.isclose(power_kw, battery.tapered_kw(level_kwh, moment.hold_h), rel_tol=1e-3):
            return power_kw
        _, untapered_kw = battery.reach_kw(level_kwh, moment.hold_h, 0.0, self._limits_kw(moment))
        return max(power_kw, min(_TAPER_PROBE * power_kw, untapered_kw))

    def _limits_kw(self, moment: Moment) -> tuple[float, float]:
        """The most that it may charge and discharge now."""
        return (
            clamp(moment.values.get("max_charge_kw", math.inf), 0.0, self.spec.max_charge_kw),
            clamp(moment.values.get("max_discharge_kw", math.inf), 0.0, self.spec.max_discharge_kw),
        )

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

    def readings_after(self, moment: Moment, power_kw: float, hours: float) -> Mapping[str, float]:
        level_kwh = float(self.battery.level_after_kwh(self.state["level_kwh"], power_kw, hours))
        return {"level_pct": clamp(100 * level_kwh / self.spec.capacity_kwh, 0.0, 100.0)}

    def cost_per_h(self, moment: Moment, power_kw: float) -> float:
        return float(self._cost_per_h(power_kw))

    def _cost_per_h(self, power_kw: Values) -> Values:
        return self.spec.wear_cost_per_kwh * abs(power_kw) + self.spec.square_cost * power_kw**2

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

    def check(self, claim: Claim) -> Excesses:
        return checks.storage(self.spec, claim)

    def check_cost(self, claim: Claim) -> Floats | None:
        return claim.total(self.spec.wear_cost_per_kwh * np.abs(claim.power_kw))

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        spec, values = self.spec, moment.values
        level_kwh, margin_kwh = self.state["level_kwh"], _AT_LEVEL_SHARE * spec.capacity_kwh
        if level_kwh > spec.ceiling_kwh - margin_kwh:
            yield "It is full."
        elif level_kwh < spec.min_level_kwh + margin_kwh:
            yield "It is at its lowest level."
        elif level_kwh < max(values["reserve_kwh"], values.get("kept_kwh", 0.0)) + margin_kwh:
            yield "What it holds is its reserve."
        for key, way in (("max_charge_kw", "charging"), ("max_discharge_kw", "discharging")):
            if values.get(key, math.inf) < getattr(spec, key):
                yield f"Its management system limits {way} to {kilowatts(values[key])}."
        if "forced_kw" in values:
            return
        if moment.planned is None:
            yield "That stores any surplus and covers any deficit."
        elif grid is None:
            yield "With no grid, it evens out supply and demand."
        elif "worth_per_kwh" in moment.planned:
            prices = moment.planned["worth_per_kwh"], grid.buy_per_kwh, grid.sell_per_kwh
            worth, buy, sell = (price_in_words(self.site, price) for price in prices)
            yield f"Stored energy is worth {worth} later, while import now costs {buy} and export earns {sell}."

    def build(self, frame: Frame) -> Expression:
        spec, battery = self.spec, self.battery
        charge, discharge = (frame.variable(0.0, spec.max_charge_kw), frame.variable(0.0, spec.max_discharge_kw))
        level = frame.variable(0.0, spec.capacity_kwh)
        kept = battery.kept(frame.period_h) * frame.previous(level, lambda o: self.start(o, "level_kwh"))
        inflow = frame.period_h * battery.inflow_kw(charge, discharge)
        final_worth = frame.given(lambda o: o.only_at(-1, self.leftover_worth(frame.scales(o)) * o.rolling))
        frame.carry(self.name, level == kept + inflow, final_worth)
        frame.credit(frame.times(final_worth, level))
        frame.require(*(level <= slope * kept + offset for slope, offset in battery.taper_lines(frame.period_h)))
        self._hold_levels(frame, level)
        self._hold_powers(frame, charge, discharge)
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

    def leftover_worth(self, scales: Scales) -> float:
        """Of a kWh in store at the end of a rolling plan."""
        saved = _LEFTOVER_SHARE * scales.cheapest_per_kwh - self.spec.wear_cost_per_kwh
        return max(saved, 0.0) * self.spec.discharge_efficiency

    def _hold_powers(self, frame: Frame, charge: Expression, discharge: Expression) -> None:
        """A lowered limit is hard. An override is a wish, so that it never causes a breach."""

        def given(field: str) -> Expression:
            return frame.given(lambda o: self.series(o, field))

        if (self.name, "max_charge_kw") in frame.series_keys:
            frame.require(charge <= given("max_charge_kw"), discharge <= given("max_discharge_kw"))
        if (self.name, "forced_kw") in frame.series_keys:
            under, over = (frame.missed_power(self.name, "override", Tier.WISH) for _ in range(2))
            frame.require(frame.times(given("is_forced"), charge - discharge) + under - over == given("forced_kw"))

    def _hold_levels(self, frame: Frame, level: Expression) -> None:
        """The band is hard, but widens to hold a level that is already outside it. The rest are wishes."""
        spec = self.spec
        if spec.min_level_kwh:
            frame.require(level >= frame.given(lambda o: self.band_kwh(o)[0]))
        if spec.ceiling_kwh < spec.capacity_kwh:
            frame.require(level <= frame.given(lambda o: self.band_kwh(o)[1]))
        if spec.reserve_kwh != Constant(0.0) or (self.name, "kept_kwh") in frame.series_keys:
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
        return super().dearest_per_kwh(outlook) + self.spec.wear_cost_per_kwh

    def _reach_kw(self, moment: Moment, level_kwh: float, hours: float) -> tuple[float, float, float]:
        """The powers that would, over `hours`, take it to its lowest level, its reserve and its highest level."""
        battery, limits_kw = self.battery, self._limits_kw(moment)
        reserve_kwh = max(battery.min_level_kwh, moment.values["reserve_kwh"], moment.values.get("kept_kwh", 0.0))
        lowest_kw, highest_kw = battery.reach_kw(level_kwh, hours, battery.min_level_kwh, limits_kw)
        usual_kw, _ = battery.reach_kw(level_kwh, hours, reserve_kwh, limits_kw)
        return lowest_kw, usual_kw, min(highest_kw, float(battery.tapered_kw(level_kwh, hours)))

    def reach_kw(self, moment: Moment) -> tuple[float, float, float]:
        """As far as it can go until the next reading: to its lowest level, to its reserve, and to its highest."""
        return self._reach_kw(moment, self.state["level_kwh"], moment.hold_h)

    def room_kw(self, moment: Moment) -> float:
        return self.reach_kw(moment)[2]

    def worths_per_kwh(self, stored_per_kwh: Values) -> tuple[Values, Values]:
        """What a kWh into it gains, and what a kWh out of it costs, given the worth of a kWh in store."""
        return self.battery.worths_per_kwh(stored_per_kwh, self.spec.wear_cost_per_kwh)

    def offer(self, moment: Moment) -> Offer:
        offer, spec = self._offer(moment), self.spec
        if spec.may_charge_from_grid and spec.may_export:
            return offer
        return replace(offer, may_buy=spec.may_charge_from_grid, may_sell=spec.may_export)

    def _offer(self, moment: Moment) -> Offer:
        lowest_kw, usual_kw, highest_kw = self.reach_kw(moment)
        into_reserve = Step(lowest_kw, Tier.WISH)
        if "forced_kw" in moment.values:
            return Offer(
                clamp(moment.values["forced_kw"], usual_kw, highest_kw),
                (Step(0.0, Tier.WISH if self.may_export else Tier.FIRST), Step(highest_kw, Tier.WISH)),
                (Step(0.0, Tier.WISH if self.may_charge_from_grid else Tier.FIRST), into_reserve),
                rating_kw=self.rating_kw,
            )
        if moment.planned is None:
            return Offer(
                0.0,
                (Step(highest_kw, Tier.FIRST),),
                (Step(usual_kw, Tier.FIRST), into_reserve),
                rating_kw=self.rating_kw,
            )

        charging, discharging = self.worths_per_kwh(moment.planned["worth_per_kwh"])
        more = (
            Step(0.0, Tier.PRICED if self.may_export else Tier.FIRST, -discharging),
            Step(highest_kw, Tier.PRICED, -charging),
        )
        less = (
            Step(0.0, Tier.PRICED if self.may_charge_from_grid else Tier.FIRST, charging),
            Step(usual_kw, Tier.PRICED, discharging),
        )
        power_kw = clamp(moment.planned["power_kw"], usual_kw, highest_kw)
        return Offer(power_kw, more, (*less, into_reserve), rating_kw=self.rating_kw)

    @property
    def follows_grid_meter(self) -> bool:
        return self.spec.own_control != "idle"

    def _read_kwh(self, moment: Moment) -> float:
        return moment.values["level_pct"] / 100 * self.spec.capacity_kwh

    def _can_move(self, level_kwh: float) -> tuple[bool, bool]:
        """Whether it is far enough from full to charge at any power, and far enough from empty to discharge."""
        spec = self.spec
        return (
            level_kwh <= spec.ceiling_kwh - _TAPER_NEAR_FULL * spec.capacity_kwh,
            level_kwh >= spec.min_level_kwh + _TAPER_NEAR_EMPTY * spec.capacity_kwh,
        )

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        can_charge, can_discharge = self._can_move(self._read_kwh(moment))
        charge_kw, discharge_kw = self._limits_kw(moment)
        return min(command_kw, charge_kw if can_charge else 0.0), max(command_kw, -discharge_kw if can_discharge else 0)

    def test_kw(self, moment: Moment, failed_kw: float) -> float | None:
        """In the direction that it failed in, if it has room for that. Otherwise toward the middle of its range."""
        spec, level_kwh = self.spec, self._read_kwh(moment)
        if self.has_one_speed:
            return spec.max_charge_kw
        can_charge, can_discharge = self._can_move(level_kwh)
        is_low = level_kwh < (spec.min_level_kwh + spec.ceiling_kwh) / 2
        charges = failed_kw > 0 if failed_kw and can_charge and can_discharge else is_low
        return (1 if charges else -1) * _TEST_SHARE * self.rating_kw

    def expected_changes(self, moment: Moment, power_kw: float, hours: float, is_held: bool) -> Mapping[str, Change]:
        spec, level_kwh = self.spec, self._read_kwh(moment)
        end_kwh = spec.ceiling_kwh - level_kwh if power_kw > 0 else level_kwh - spec.min_level_kwh
        if abs(power_kw) <= _IDLE_SHARE * self.rating_kw or end_kwh < _END_SHARE * spec.capacity_kwh:
            return {"level_pct": Change(0.0, 0.0)}
        after_kwh = clamp(self.battery.level_after_kwh(level_kwh, power_kw, hours), 0.0, spec.capacity_kwh)
        change_pct = 100 * (after_kwh - level_kwh) / spec.capacity_kwh
        return {"level_pct": Change(change_pct, _COUNTING_ERROR_SHARE * abs(change_pct))}
