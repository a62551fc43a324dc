"""A car in a plan. It has no integers: a period's power is a mean, which the tracker makes from the powers it has."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from controller.devices.ev.charging import Charging
from controller.devices.ev.habits import Habits
from controller.devices.ev.ranking import BEHIND_KWH, rank_of, rank_weight
from controller.devices.ev.spec import EvSpec
from controller.devices.ev.visits import MISSING_PRICE, Visit, VisitPeriods
from controller.devices.grid.device import planned_terms
from controller.model.offers import Priority
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.model.scales import IDLE_SHARE
from controller.site.chargers import Charger
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame

# A stay that outlasts the horizon is planned to end with it, if the car is this likely to have left by then.
_LIKELY = 0.05
# What is learnt is a little off, so later periods count on only this share of it. Each new plan wins some back.
_TRUSTED_SHARE = 0.97


def habit_series(
    habits: Habits, spec: EvSpec, state: Mapping[str, float], outlook: Outlook, now_ms: int, arrived_ms: int | None
) -> dict[str, Floats]:
    """What a plan is told of the habits. `arrived_ms` is None if the car is away, or its departure was given."""
    edges_ms = outlook.edges_ms
    series = {"leaving_chance": np.zeros(outlook.periods)}
    if arrived_ms is not None:
        chances = habits.leaving_chances(arrived_ms, now_ms, state["leaves_ms"], (edges_ms[:-1] + edges_ms[1:]) // 2)
        series["leaving_chance"] = chances - chances[0]
    if not habits.knows_arrivals(now_ms):
        return series
    # In the period of each arrival: the energy that the car will need, and for how long it will stay.
    series |= {"arrival_kwh": np.zeros(outlook.periods), "arrival_h": np.zeros(outlook.periods)}
    after_ms = max(int(state["leaves_ms"]), now_ms) if state["plugged"] else now_ms
    for usual in spec.usual_stays(after_ms, int(edges_ms[-1]) + DAY_MS):
        if after_ms < edges_ms[-1] and (stay := habits.expected(now_ms, after_ms, usual.leaves_ms)):
            # The period under way cannot be counted on.
            period = max(int(np.searchsorted(edges_ms, stay.arrives_ms)), 1)
            if period < outlook.periods and stay.leaves_ms > edges_ms[period]:
                series["arrival_kwh"][period] = stay.energy_kwh
                series["arrival_h"][period] = (stay.leaves_ms - edges_ms[period]) / HOUR_MS
        after_ms = usual.leaves_ms
    return series


class CarPlanning:
    def __init__(self, name: str, spec: EvSpec, site: Site, charger: Charger) -> None:
        self._name, self._spec, self._site, self._charger = name, spec, site, charger
        self._rank = rank_of(site, spec) or 0
        # Every parameter of a solve asks for the same outlook's.
        self._layout = lru_cache(maxsize=2)(self._lay_out)

    def build(self, frame: Frame) -> Expression:
        """`stated` is the rate at which the level rises by the site file's efficiency."""
        name, spec, layout = self._name, self._spec, self._layout
        stated, level = frame.variable(0.0, spec.max_stored_kw), frame.variable()
        carried = frame.times(frame.given(lambda o: layout(o).carried), frame.previous(level))
        stored = frame.times(frame.given(lambda o: self._state(o, "kept_share", 1.0)), stated)
        frame.carry(name, level == carried + frame.given(lambda o: layout(o).opening_kwh) + frame.period_h * stored)
        frame.require(
            stated <= frame.given(lambda o: self._most_stated_kw(frame, o) * self._usable_share(o)),
            level <= frame.given(lambda o: max(spec.ceiling_kwh, layout(o).opening_kwh.max())),
            level + frame.missed_energy(name, "deadline", Priority.NEED, self._rank)
            >= frame.given(lambda o: layout(o).due_kwh),
        )
        if self._rank and frame.rolling:
            frame.trace(name, BEHIND_KWH, frame.given(lambda o: layout(o).latest_kwh) - level)
        # Square costs leave no ties to break, and a single plan must show their true optimum.
        if frame.rolling or not (spec.loss_per_kw or any(other.square_cost for other in self._site.devices.values())):
            frame.nudge(frame.times(frame.given(lambda o: self._waiting_per_kwh(frame, o)), stated))
        frame.trace(name, "energy_kwh", level)
        frame.trace(name, "open_share", frame.given(lambda o: layout(o).open_share))
        if spec.loss_per_kw:
            stated = stated + frame.square_loss(spec.loss_per_kw, stated, 0.0, spec.max_stored_kw)
        return stated / spec.charge_efficiency

    def couple(self, frame: Frame) -> None:
        """At its least power a car imports whatever the surplus lacks, however small its mean over the period.

        The balance shows only the mean, so that import is bought here and as much sold. This is the convex hull of
        being off or on. A store bridges the gap at almost no cost, and then nothing is added.
        """
        devices = self._site.devices.values()
        has_surplus = any(spec.can_supply and m.load_sign for spec in devices for m in spec.measures.values())
        is_bridged = any(spec.supplies_on_demand for spec in devices)
        if not self._charger.least_kw or len(frame.flows["import"]) != 1 or not has_surplus or is_bridged:
            return

        def lacking_share(outlook: Outlook) -> Floats:
            surplus_kw = -frame.scales(outlook).net_load_kw
            return np.clip(1 - surplus_kw / self._charger.least_kw, 0.0, 1.0) * (surplus_kw > 0)

        def spread_per_kwh(outlook: Outlook) -> Floats:
            grid = planned_terms(self._site, outlook)[0]
            sell = grid.sell_per_kwh * (grid.max_export_kw > 0)
            # A little less than the grid's own, so that the plan does not buy and sell at once instead.
            margin = IDLE_SHARE * frame.scales(outlook).tie_per_kwh
            spread: Floats = np.maximum(grid.buy_per_kwh - sell - margin, 0.0)
            return spread

        hidden, (power,) = frame.variable(0.0, self._charger.least_kw), frame.flows[f"into {self._name}"]
        frame.require(hidden + frame.flows["import"][0] >= frame.times(frame.given(lacking_share), power))
        frame.spend(frame.times(frame.given(spread_per_kwh), hidden))

    def _state(self, outlook: Outlook, key: str, otherwise: float) -> float:
        """An outlook from the first release lacks all that is learnt."""
        return outlook.states[self._name].get(key, otherwise)

    def _most_kw(self, outlook: Outlook) -> float:
        return self._state(outlook, "takes_kw", 0.0) or self._charger.most_kw

    def _usable_share(self, outlook: Outlook) -> Floats:
        """Of each period's highest rate."""
        is_learnt = self._state(outlook, "takes_kw", 0.0) or self._state(outlook, "kept_share", 1.0) < _TRUSTED_SHARE
        return self._layout(outlook).open_share * outlook.only_at(0, 1.0, _TRUSTED_SHARE if is_learnt else 1.0)

    def _most_stated_kw(self, frame: Frame, outlook: Outlook) -> Floats | float:
        """Under an import limit, it is the highest step that fits beside the load."""
        charger, charging = self._charger.up_to(self._most_kw(outlook)), Charging(self._spec)
        most_kw = charging.stored_kw(charger.most_kw)
        if not charger.is_stepped:
            return most_kw
        specs = [self._site.devices[name] for name in outlook.states]
        supply_kw = -sum(spec.power_range_kw[0] for spec in specs if spec.supplies_on_demand)
        room_kw = supply_kw - frame.scales(outlook).net_load_kw
        room_kw = room_kw + sum(grid.max_import_kw for grid in planned_terms(self._site, outlook))
        rates_kw, tight = np.full(room_kw.shape, most_kw), room_kw < charger.most_kw
        rates_kw[tight] = [charging.stored_kw(charger.floor_kw(kw)) for kw in room_kw[tight].tolist()]
        return rates_kw

    def _waiting_per_kwh(self, frame: Frame, outlook: Outlook) -> Floats:
        if "kept_share" not in outlook.states[self._name]:
            # The first release had no such price, and its decisions must come out the same.
            return np.zeros(outlook.periods)
        typical = frame.scales(outlook).typical_per_kwh
        tariffs = [grid.buy_per_kwh.mean(axis=0) for grid in planned_terms(self._site, outlook)]
        price = self._layout(outlook).waiting_price(
            outlook, tariffs[0] / typical if tariffs else np.ones(outlook.periods), rank_weight(self._rank)
        )
        if (chances := outlook.series.get((self._name, "leaving_chance"))) is not None:
            under_way = outlook.edges_ms[:-1] < outlook.states[self._name]["leaves_ms"]
            price = price + MISSING_PRICE * chances[0] * under_way
        return price * typical

    def _lay_out(self, outlook: Outlook) -> VisitPeriods:
        state = outlook.states[self._name]
        stored_kw = Charging(self._spec, self._state(outlook, "kept_share", 1.0)).stored_kw(self._most_kw(outlook))
        if math.isnan(state["plugged"]):
            visits = self._recorded(outlook) if self._spec.stays and not outlook.rolling else self._usual(outlook)
        elif state["plugged"]:
            present = self._present(outlook, stored_kw)
            visits = [present, *self._coming(outlook, present.leaves_ms, stored_kw)]
        else:
            visits = self._coming(outlook, int(outlook.edges_ms[0]) + 1, stored_kw)
        return VisitPeriods.of(visits, outlook, state["level_kwh"], stored_kw)

    def _usual(self, outlook: Outlook) -> list[Visit]:
        stays = self._spec.usual_stays(int(outlook.edges_ms[0]), int(outlook.edges_ms[-1]))
        return [Visit(s.arrives_ms, s.leaves_ms, self._spec.initial_kwh or 0.0, s.target_kwh) for s in stays]

    def _recorded(self, outlook: Outlook) -> list[Visit]:
        """Only a plan made in hindsight knows these."""
        spec = self._spec
        return [
            self._needing(arrives_ms, leaves_ms, energy_kwh * spec.charge_efficiency)
            for arrives_ms, leaves_ms, energy_kwh in spec.stays or ()
            if arrives_ms < outlook.edges_ms[-1] and leaves_ms > outlook.edges_ms[0]
        ]

    def _needing(self, arrives_ms: int, leaves_ms: int, need_kwh: float) -> Visit:
        target_kwh = self._spec.usual_stay(arrives_ms).target_kwh
        return Visit(arrives_ms, leaves_ms, max(target_kwh - need_kwh, 0.0), target_kwh)

    def _present(self, outlook: Outlook, stored_kw: float) -> Visit:
        state, (now_ms, end_ms) = outlook.states[self._name], map(int, outlook.edges_ms[[0, -1]])
        level_kwh, leaves_ms = state["level_kwh"], int(state["leaves_ms"])
        target_kwh = min(level_kwh, state["target_kwh"]) if state.get("is_idle") else state["target_kwh"]
        full_ms = now_ms + math.ceil(max(target_kwh - level_kwh, 0.0) / stored_kw * HOUR_MS)
        chances = outlook.series.get((self._name, "leaving_chance"))
        if leaves_ms <= now_ms:
            leaves_ms = max(full_ms, now_ms + outlook.period_ms)
        elif chances is not None and chances[0, -1] > _LIKELY:
            leaves_ms = min(leaves_ms, max(end_ms, full_ms))
        return Visit(now_ms, leaves_ms, level_kwh, target_kwh)

    def _coming(self, outlook: Outlook, after_ms: int, stored_kw: float) -> list[Visit]:
        """Late or gone: either way a window that is open cannot be counted on, nor the period under way."""
        edges_ms = outlook.edges_ms
        if (needs_kwh := outlook.series.get((self._name, "arrival_kwh"))) is None:
            usual = (visit for visit in self._usual(outlook) if visit.arrives_ms >= after_ms)
            return [Visit(max(v.arrives_ms, int(edges_ms[1])), v.leaves_ms, v.level_kwh, v.target_kwh) for v in usual]
        visits = []
        for period in np.flatnonzero((needs_kwh[0] > 0) & (edges_ms[:-1] >= after_ms)):
            arrives_ms, hours = int(edges_ms[period]), outlook.series[self._name, "arrival_h"][0, period]
            need_kwh = min(needs_kwh[0, period], stored_kw * hours)
            visits.append(self._needing(arrives_ms, arrives_ms + math.ceil(hours * HOUR_MS), need_kwh))
        return visits
