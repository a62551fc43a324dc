"""A car that charges while plugged in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from controller.devices.base import Device
from controller.devices.ev.charge_acceptance import ChargeAcceptance
from controller.devices.ev.charger import charger_of
from controller.devices.ev.charging import Charging
from controller.devices.ev.contactor import Contactor
from controller.devices.ev.habits import Habits
from controller.devices.ev.level import LevelEstimate
from controller.devices.ev.planning import CarPlanning, habit_series
from controller.devices.ev.ranking import rank_of
from controller.devices.ev.spec import EvSpec
from controller.devices.ev.stays import Stay
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression
from controller.readers.charges import Charge
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS, Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame

# A wallbox's own use, and a meter's offset.
STANDBY_KW = 0.05
# Less than this, missing at the deadline, is a rounded reading.
SHORT_KWH = 0.05
# After this long without a reading, the car may have been away and come back.
_UNSEEN_MS = 3 * HOUR_MS


class EvModel(Device[EvSpec]):
    """It is expected as its habits or its window say. Its readings overrule that.

    An override's `target_kwh` and `departure_ms` apply to the stay that is under way.
    """

    needs = ("plugged",)

    verbs = ("charging at", "discharging at")

    def __init__(self, name: str, spec: EvSpec, site: Site) -> None:
        super().__init__(name, spec, site)
        self.charger = charger_of(site, name)
        self._rank = rank_of(site, spec)
        self._level, self._acceptance = LevelEstimate(self.state, spec), ChargeAcceptance(self.state, self.charger)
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
        return {**self.state, **stay, **self._level.save(), **self._acceptance.save(), **self._habits.save()}

    def restore(self, saved: Mapping[str, float]) -> None:
        super().restore(saved)
        for part in (self._level, self._acceptance, self._habits):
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
        self._acceptance.arrive()
        self._contactor.arrive()

    def _count(self, moment: Moment, elapsed_ms: int) -> None:
        if (power_kw := moment.values.get("power_kw")) is None or not elapsed_ms:
            self._level.lose_count()
        elif power_kw > STANDBY_KW:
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
        has_room = state["level_kwh"] < min(state["target_kwh"], self.spec.ceiling_kwh) - SHORT_KWH
        has_learnt = self._acceptance.observe(values.get("power_kw"), elapsed_ms, has_room)
        # A level that falls at the deadline is the next stay's.
        is_short = has_room and counted_kwh < state["target_kwh"] - SHORT_KWH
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

    def readings_after(self, moment: Moment, power_kw: float, hours: float) -> Mapping[str, float]:
        if not self.state["plugged"]:
            return {}
        level_kwh = self.state["level_kwh"] + self._charging.stored_kw(power_kw) * hours
        return {"level_pct": 100 * level_kwh / self.spec.capacity_kwh}
