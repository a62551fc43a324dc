"""What the site has spent, and what it would have spent under `rule` with the same loads, weather and prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from controller.cycle.checkpoint import States
from controller.cycle.decision import Decision, Situation
from controller.cycle.phases.sharing import settle_within_fuse
from controller.devices.network import Network
from controller.model.offers import Moment, Offer
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS, local_day

# Readings may come a hundred times a second, but prices and levels do not move within one.
_SHORTEST_STEP_MS = 1000
# These follow from how the real store is being run, so they do not bind the simulated one.
_NOT_THE_RULES = ("forced_kw", "kept_kwh", "max_charge_kw", "max_discharge_kw")
# Days that can still be taken out of the totals. Each adds to every write of the state file.
_DAYS_KEPT = 14


class DayStart(NamedTuple):
    """The totals as they stood when a local day began."""

    day: int
    cost: float
    rule_cost: float
    counted_ms: int


@dataclass(frozen=True)
class Totals:
    """Money, over the time in which the site's readings were fresh."""

    cost: float = 0.0
    rule_cost: float = 0.0
    counted_ms: int = 0
    # The simulated devices.
    rule_states: States = field(default_factory=dict)
    rule_readings: States = field(default_factory=dict)
    day_starts: tuple[DayStart, ...] = ()

    @property
    def saving(self) -> float:
        return self.rule_cost - self.cost

    def without(self, days: range) -> "Totals":
        """Less what was counted on those of the local days that are still kept apart."""
        now = DayStart(0, self.cost, self.rule_cost, self.counted_ms)
        cost, rule_cost, counted_ms = (self.day_starts or (now,))[0][1:]
        kept = []
        for start, end in pairwise((*self.day_starts, now)):
            if start.day not in days:
                kept.append(DayStart(start.day, cost, rule_cost, counted_ms))
                cost += end.cost - start.cost
                rule_cost += end.rule_cost - start.rule_cost
                counted_ms += end.counted_ms - start.counted_ms
        return replace(self, cost=cost, rule_cost=rule_cost, counted_ms=counted_ms, day_starts=tuple(kept))


class Savings:
    def __init__(self, site: Site, totals: Totals) -> None:
        self.totals = totals
        self._site = site
        self._rule = Network(site)
        self._rule.restore(totals.rule_states)
        self._last: Decision | None = None
        self._moments: dict[str, Moment] = {}
        self._powers_kw: dict[str, float] = {}

    def record(self, decision: Decision) -> None:
        """Count the time since the last decision, and let the rule decide for the time ahead."""
        now, last, control, totals = decision.situation, self._last, self._site.control, self.totals
        elapsed_ms = now.time_ms - last.situation.time_ms if last else 0
        if last and 0 <= elapsed_ms < min(_SHORTEST_STEP_MS, control.period_ms):
            return
        if last is None:
            # A device that is new, or was renamed, starts from where the real one stands.
            self._rule.restore({name: state for name, state in now.states.items() if name not in totals.rule_states})
        hold_ms = next(iter(now.moments.values())).hold_ms
        cost = self._real_cost(last, now, elapsed_ms / HOUR_MS) if last else None
        if cost is None or not 0 < elapsed_ms <= hold_ms + control.max_reading_age_ms:
            cost, elapsed_ms = 0.0, 0
        rule_cost, readings = self._live(elapsed_ms / HOUR_MS) if elapsed_ms else (0.0, totals.rule_readings)
        changes_cost = self._observe(now, readings, elapsed_ms)
        # Over a gap or a jump of the clock, the real site's starts and peaks are not counted either.
        rule_cost += changes_cost if elapsed_ms else 0.0
        self.totals = Totals(
            totals.cost + cost,
            totals.rule_cost + rule_cost,
            totals.counted_ms + elapsed_ms,
            self._rule.save(),
            readings,
            self._day_starts(now.time_ms),
        )
        self._last = decision if self._decide() else None

    def _day_starts(self, now_ms: int) -> tuple[DayStart, ...]:
        totals, day = self.totals, local_day(now_ms, self._site.zone)
        if totals.day_starts and totals.day_starts[-1].day == day:
            return totals.day_starts
        today = DayStart(day, round(totals.cost, 4), round(totals.rule_cost, 4), totals.counted_ms)
        return (*totals.day_starts, today)[-_DAYS_KEPT:]

    def _real_cost(self, last: Decision, now: Situation, hours: float) -> float | None:
        """A device without a meter is taken to have done as expected. None if nothing was expected either."""
        cost = 0.0
        for name, device in self._rule.devices.items():
            power_kw = now.moments[name].values.get("power_kw", last.powers_kw.get(name))
            if power_kw is None and not device.spec.commanded:
                return None
            cost += hours * device.cost_per_h(last.situation.moments[name], power_kw or 0.0)
            cost += device.cost_of_change(last.situation.states[name], now.states[name])
        return cost

    def _live(self, hours: float) -> tuple[float, States]:
        """The rule's cost over the step, and its devices' readings after it."""
        cost, readings = 0.0, {}
        for name, device in self._rule.devices.items():
            moment, power_kw = self._moments[name], self._powers_kw[name]
            cost += hours * device.cost_per_h(moment, power_kw)
            if device.is_ready(moment) and not any(m.reading == "power_kw" for m in device.spec.measures.values()):
                readings[name] = {"power_kw": power_kw, **device.readings_after(moment, power_kw, hours)}
        return cost, readings

    def _observe(self, now: Situation, readings: Mapping[str, Mapping[str, float]], elapsed_ms: int) -> float:
        """Returns what the rule's starts and peaks cost."""
        cost = 0.0
        for name, device in self._rule.devices.items():
            real, before = now.moments[name], dict(device.state)
            values = {key: value for key, value in real.values.items() if key not in _NOT_THE_RULES}
            self._moments[name] = Moment(real.time_ms, real.hold_ms, {**values, **readings.get(name, {})})
            device.observe(self._moments[name], elapsed_ms)
            cost += device.cost_of_change(before, device.state)
        return cost

    def _decide(self) -> bool:
        """False if the site's balance is unknown."""
        offers = {}
        for name, device in self._rule.devices.items():
            moment = self._moments[name]
            if device.blinds(moment):
                return False
            working = device.is_ready(moment) and not moment.values.get("alarm")
            offers[name] = device.offer(moment) if working else Offer(0.0)
        self._powers_kw = settle_within_fuse(self._rule, self._moments, offers)
        return True
