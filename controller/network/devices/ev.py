"""A car that charges while plugged in."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from controller.model.grid_terms import GridTerms
from controller.network.devices.base import Device
from controller.network.devices.car.charging import Charging
from controller.network.devices.car.contactor import Contactor
from controller.network.devices.car.habits import Habits
from controller.network.devices.car.level import Level
from controller.network.devices.car.offering import Need, car_offer
from controller.network.devices.car.planning import CarPlanning, habit_series
from controller.network.devices.car.uptake import Uptake
from controller.network.devices.wording import job_in_words, kilowatts, moment_in_words
from controller.network.expectations import Change, Risk
from controller.network.offers import Moment, Offer, Step, Tier
from controller.network.outlook import Outlook
from controller.network.plan import Shortfall
from controller.network.relaxations import Expression
from controller.readers.charges import Charge
from controller.site.behaviours import PumpState
from controller.site.car_charger import charger_of
from controller.site.chargers import Charger
from controller.site.site import Site
from controller.site.specs.ev import EvSpec
from controller.site.stays import Stay
from controller.timeseries.calendar import HOUR_MS, Floats

if TYPE_CHECKING:
    from controller.network.frame import Frame

# A wallbox's own use, and a meter's offset.
_STANDBY_KW = 0.05
# Less than this, missing at the deadline, is a rounded reading.
_SHORT_KWH = 0.05
# After this long without a reading, the car may have been away and come back.
_UNSEEN_MS = 3 * HOUR_MS
# Time for a stuck plug status to be found, and the wallbox to be released.
_UNSEEN_MARGIN_MS = HOUR_MS // 2
# Missing this share of its capacity at departure is worth a fault. It is two steps of most cars' readings.
_NOTABLE_SHARE = 0.02
# Only a car takes more than this share of its wallbox's rating.
_CHARGING_SHARE = 0.1


class Ev(Device[EvSpec], spec=EvSpec):
    """It is expected as its habits or its window say. Its readings overrule that.

    An override's `target_kwh` and `departure_ms` apply to the stay that is under way.
    """

    needs = ("plugged",)

    verbs = ("charging at", "discharging at")

    def __init__(self, name: str, spec: EvSpec, site: Site) -> None:
        super().__init__(name, spec, site)
        self.charger = charger_of(site, name)
        self._level, self._uptake = Level(self.state, spec), Uptake(self.state, self.charger)
        self._contactor = Contactor(self.state)
        self._habits = Habits(site.zone, lambda time_ms: spec.usual_stay(time_ms).leaves_ms)
        self._planning = CarPlanning(name, spec, site, self.charger)
        self._has_recalled = False
        # The window that closes next, and the time for which that was looked up.
        self._usual: Stay | None = None
        self._usual_from_ms = 0
        # The stay under way: when it began, or 0 if that was not seen, what it has stored, and its last reading.
        self._arrived_ms, self._stored_kwh, self._seen_ms = 0, 0.0, 0

    def opening_state(self) -> dict[str, float]:
        return {
            # It is unknown before any reading, and the window is then taken at its word.
            "plugged": math.nan,
            "level_kwh": self.spec.initial_kwh or 0.0,
            # This lies in the past while it makes up for a deadline that it missed.
            "leaves_ms": 0.0,
            "target_kwh": self.spec.target_kwh,
            "kept_share": 1.0,
            **dict.fromkeys(("takes_kw", "is_idle", "phases_on", "switched_ms"), 0.0),
        }

    def save(self) -> dict[str, float]:
        stay = {"now/arrived_ms": self._arrived_ms, "now/stored_kwh": self._stored_kwh, "now/seen_ms": self._seen_ms}
        return {**self.state, **stay, **self._level.save(), **self._uptake.save(), **self._habits.save()}

    def restore(self, saved: Mapping[str, float]) -> None:
        super().restore(saved)
        for part in (self._level, self._uptake, self._habits):
            part.restore(saved)
        self._arrived_ms, self._seen_ms = int(saved.get("now/arrived_ms", 0)), int(saved.get("now/seen_ms", 0))
        self._stored_kwh, self._has_recalled = saved.get("now/stored_kwh", 0.0), False

    def forget(self, days: range) -> None:
        self._habits.forget(days)

    def is_ready(self, moment: Moment) -> bool:
        # A car that is away reports no level, and one that never does has its energy counted.
        values = moment.values
        return super().is_ready(moment) and (not values["plugged"] or "level_pct" in values or "power_kw" in values)

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        if not self.is_ready(moment):
            self._level.lose_count()
            return False
        self._recall(moment.time_ms)
        state, plugged, was_plugged = self.state, bool(moment.values["plugged"]), self.state["plugged"]
        unseen_ms, self._seen_ms = abs(moment.time_ms - self._seen_ms), moment.time_ms
        is_watched = unseen_ms <= max(_UNSEEN_MS, elapsed_ms)
        stays_on = was_plugged == 1 and is_watched
        if stays_on:
            self._count(moment, elapsed_ms)
        state["plugged"] = float(plugged)
        if not plugged:
            if stays_on and self._arrived_ms:
                self._habits.add([Charge(self._arrived_ms, moment.time_ms, self._stored_kwh)])
            state["target_kwh"] = self.spec.target_kwh
            return was_plugged != 0
        if not stays_on:
            self._arrive(moment.time_ms if was_plugged == 0 and is_watched else 0)
        return self._follow_stay(moment, elapsed_ms if stays_on else 0) or not stays_on

    def _recall(self, now_ms: int) -> None:
        """Of a file of stays, only those that have ended are known."""
        if not self._has_recalled:
            self._has_recalled = True
            past = (charge for charge in self.spec.stays or () if charge.leaves_ms <= now_ms)
            self._habits.add(c._replace(energy_kwh=c.energy_kwh * self.spec.charge_efficiency) for c in past)

    def _arrive(self, arrived_ms: int) -> None:
        self._arrived_ms, self._stored_kwh, self.state["leaves_ms"] = arrived_ms, 0.0, 0.0
        self._level.arrive(self.spec.initial_kwh or 0.0)
        self._uptake.arrive()
        self._contactor.arrive()

    def _count(self, moment: Moment, elapsed_ms: int) -> None:
        if (power_kw := moment.values.get("power_kw")) is None or not elapsed_ms:
            self._level.lose_count()
        elif power_kw > _STANDBY_KW:
            stated_kwh = Charging(self.spec).stored_kw(power_kw) * elapsed_ms / HOUR_MS
            self._level.count(stated_kwh)
            self._stored_kwh += stated_kwh * self.state["kept_share"]

    def _follow_stay(self, moment: Moment, elapsed_ms: int) -> bool:
        """True if the plan should know."""
        state, values = self.state, moment.values
        counted_kwh, was_due = state["level_kwh"], 0 < state["leaves_ms"] <= moment.time_ms
        # Wallboxes that cannot ask the car give a level of zero.
        if values.get("level_pct"):
            self._level.read(values["level_pct"])
        if elapsed_ms and "power_kw" not in values:
            self._stored_kwh = max(self._stored_kwh + state["level_kwh"] - counted_kwh, 0.0)
        has_room = state["level_kwh"] < min(state["target_kwh"], self.spec.ceiling_kwh) - _SHORT_KWH
        has_learnt = self._uptake.observe(values.get("power_kw"), elapsed_ms, has_room)
        # A level that falls at the deadline is the next stay's.
        is_short = has_room and counted_kwh < state["target_kwh"] - _SHORT_KWH
        is_making_up = state["leaves_ms"] <= moment.time_ms - elapsed_ms and state["level_kwh"] < state["target_kwh"]
        if was_due and (is_short or is_making_up) and "departure_ms" not in values:
            return has_learnt or not is_making_up
        usual = self._usual_stay(moment.time_ms)
        state["leaves_ms"] = values.get("departure_ms", usual.leaves_ms)
        state["target_kwh"] = min(values.get("target_kwh", usual.target_kwh), self.spec.ceiling_kwh)
        return has_learnt

    def _usual_stay(self, time_ms: int) -> Stay:
        if self._usual is None or not self._usual_from_ms <= time_ms < self._usual.leaves_ms:
            self._usual_from_ms, self._usual = time_ms, self.spec.usual_stay(time_ms)
        return self._usual

    def conditions(self, moment: Moment, outlook: Outlook) -> Mapping[str, Floats]:
        if not len(self._habits):
            return {}
        is_told = "departure_ms" in moment.values
        arrived_ms = None if is_told or not self.state["plugged"] else self._arrived_ms or moment.time_ms
        return habit_series(self._habits, self.spec, self.state, outlook, moment.time_ms, arrived_ms)

    def build(self, frame: Frame) -> Expression:
        return self._planning.build(frame)

    def couple(self, frame: Frame) -> None:
        self._planning.couple(frame)

    @property
    def _charging(self) -> Charging:
        return Charging(self.spec, self.state["kept_share"])

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        state = self.state
        if not state["plugged"]:
            yield "It is not plugged in."
            return
        lacking_kwh, due_ms = state["target_kwh"] - state["level_kwh"], state["leaves_ms"]
        if 0 < due_ms <= moment.time_ms:
            yield f"It was due at {moment_in_words(self.site, due_ms)}, and still lacks {lacking_kwh:.1f} kWh."
        else:
            yield job_in_words(self.site, lacking_kwh, due_ms)
        if not moment.values.get("level_pct"):
            yield "It gives no level, so its energy is counted."
        if state.get("is_idle"):
            yield "It takes nothing, though it may: it is full, asleep or on a timer of its own."
        elif takes_kw := state.get("takes_kw"):
            yield f"It takes only {kilowatts(takes_kw)}."

    def readings_after(self, moment: Moment, power_kw: float, hours: float) -> Mapping[str, float]:
        if not self.state["plugged"]:
            return {}
        level_kwh = self.state["level_kwh"] + self._charging.stored_kw(power_kw) * hours
        return {"level_pct": 100 * level_kwh / self.spec.capacity_kwh}

    def _offer_on(self, moment: Moment, charger: Charger) -> Offer:
        state = self.state
        soon = state["leaves_ms"] - moment.time_ms <= self.site.control.period_ms
        need = Need(state["level_kwh"], state["target_kwh"], self.spec.ceiling_kwh, state["leaves_ms"], soon)
        return car_offer(moment, need, self._charging, charger, self._contactor)

    def offer(self, moment: Moment) -> Offer:
        if not self.state["plugged"]:
            return Offer(0.0, allowance=partial(self._allowance_unseen, moment))
        if self.state["is_idle"]:
            return Offer(0.0, allowance=partial(self._allowance, moment))
        if takes_kw := self.state["takes_kw"]:
            offer = self._offer_on(moment, self.charger.up_to(takes_kw))
            return replace(offer, allowance=partial(self._allowance, moment))
        return self._offer_on(moment, self.charger)

    def _allowance_unseen(self, moment: Moment, power_kw: float) -> Offer | None:
        """A plug status that is stuck must not cost a journey. Once a car that is due would have to start, it may.

        If it is truly away nothing flows, and if it comes that late it needs all the power anyway.
        """
        stay = self._usual_stay(moment.time_ms)
        needed_h = (stay.target_kwh - (self.spec.initial_kwh or 0.0)) / self._charging.stored_kw(self.charger.most_kw)
        if moment.time_ms < max(stay.arrives_ms, stay.leaves_ms - needed_h * HOUR_MS - _UNSEEN_MARGIN_MS):
            return None
        return Offer(self.charger.most_kw, less=(Step(0.0, Tier.SPARE),), floor_kw=self.charger.floor_kw)

    def _allowance(self, moment: Moment, power_kw: float) -> Offer | None:
        """A car that takes all that it is known to is allowed more, which shows when it can take more again."""
        if not self.state["is_idle"] and power_kw < self.state["takes_kw"] - _STANDBY_KW:
            return None
        full = self._offer_on(Moment(moment.time_ms, moment.hold_ms, moment.values), self.charger)
        return Offer(max(full.power_kw, power_kw), less=(Step(power_kw, Tier.SPARE),), floor_kw=full.floor_kw)

    def setpoint_kw(self, moment: Moment, power_kw: float) -> float:
        allowed_kw = self.charger.allowance_kw(self.charger.ceil_kw(power_kw)) if self.charger.is_stepped else power_kw
        self._contactor.note(moment.time_ms, self.charger, allowed_kw)
        self._uptake.allow(allowed_kw)
        return allowed_kw

    def contradicted(self, moment: Moment, may_be_curtailed: bool) -> tuple[str, ...]:
        is_charging = moment.values["power_kw"] > _CHARGING_SHARE * self.charger.most_kw
        return ("plugged",) if is_charging and not moment.values["plugged"] else ()

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        """A command is only a ceiling. What the car takes beneath it is learnt, and the plan counts on that."""
        return 0.0, command_kw

    def expected_changes(self, moment: Moment, power_kw: float, hours: float, is_held: bool) -> Mapping[str, Change]:
        """Many cars report their state of charge only now and then, so it is always counted on from the last news."""
        return {}

    def _missing_kwh(self, moment: Moment, power_kw: float) -> float:
        """What it would lack at its departure, if it took that power until then."""
        state, hours = self.state, max(self.state["leaves_ms"] - moment.time_ms, 0) / HOUR_MS
        return state["target_kwh"] - state["level_kwh"] - self._charging.stored_kw(max(power_kw, 0.0)) * hours

    def _has_stalled(self, moment: Moment) -> bool:
        """A car that gives no state of charge, and stops after it has charged, is taken to be full."""
        return bool(self.state["is_idle"] and (moment.values.get("level_pct") or self._stored_kwh < _SHORT_KWH))

    def unplanned_shortfall(self, moment: Moment, outlook: Outlook, is_left_out: bool) -> Shortfall | None:
        if self.state["plugged"] != 1 or not (is_left_out or self._has_stalled(moment)):
            return None
        missing_kwh = self._missing_kwh(moment, moment.values.get("power_kw", 0.0))
        return Shortfall(self.name, "deadline", missing_kwh, "kWh") if missing_kwh > _SHORT_KWH else None

    def target_risk(self, moment: Moment, shortfalls: Sequence[Shortfall]) -> Risk | None:
        if self.state["plugged"] != 1:
            return None
        if self._has_stalled(moment):
            missing_kwh = self._missing_kwh(moment, 0.0)
            message = f"{self.name} is not charging although its wallbox allows it to, so it will miss its target"
        else:
            most_kw = 0.0 if self.state["is_idle"] else self.state["takes_kw"] or self.charger.most_kw
            planned_kwh = sum(shortfall.amount for shortfall in shortfalls if shortfall.kind == "deadline")
            missing_kwh = max(self._missing_kwh(moment, most_kw), planned_kwh) if most_kw else 0.0
            message = f"{self.name} will not reach its target before it leaves"
        return Risk(missing_kwh, message) if missing_kwh > _NOTABLE_SHARE * self.spec.capacity_kwh else None
