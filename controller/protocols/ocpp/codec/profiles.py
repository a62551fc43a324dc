"""Charging profiles: a lasting default, and over it a limit for one session that soon lapses."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import product
from typing import Any, NamedTuple

from controller.protocols.ocpp.keys import LIMIT_LIFE_MS, WallboxKeys
from controller.timeseries.calendar import DAY_MS, MINUTE_MS

# How far a wallbox's clock may be from ours. A limit begins this long ago, so that it holds at once.
CLOCK_TOLERANCE_MS = MINUTE_MS


def timestamp(time_ms: int) -> str:
    return f"{datetime.fromtimestamp(time_ms // 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"


def current_for(power_kw: float, phases: int, keys: WallboxKeys) -> float:
    """In each phase. It is a ceiling, so it is rounded down, and is zero below the least that a car can take."""
    # The margin is a solver's noise, which must not turn the least current into none.
    steps = math.floor((1000 * power_kw / (phases * keys.voltage_v) + 0.005) / keys.current_step_a)
    current_a = round(steps * keys.current_step_a, 1)
    return current_a if current_a >= keys.min_current_a else 0.0


class LimitForm(NamedTuple):
    """One way to write a limit. Each wallbox takes only some of them."""

    unit: str
    stack_level: int
    kind: str
    has_valid_to: bool


@dataclass(frozen=True)
class Profiles:
    """For one connector. Each keeps its id, so that a new one replaces the old and none pile up."""

    keys: WallboxKeys
    # What the wallbox says of itself, which is not always so.
    in_watts: bool = False
    can_stack: bool = True

    @property
    def default_id(self) -> int:
        return 2 * self.keys.connector - 1

    @property
    def limit_id(self) -> int:
        return 2 * self.keys.connector

    @property
    def _units(self) -> list[str]:
        forced = self.keys.profile.unit
        return [forced] if forced else ["W", "A"] if self.in_watts else ["A", "W"]

    def _kinds(self, *usual: str) -> list[str]:
        forced = self.keys.profile.kind
        return [forced.title()] if forced else list(usual)

    def defaults(self, current_a: float, now_ms: int) -> list[dict[str, Any]]:
        """To be tried in turn. A relative one needs no clock, but not every wallbox takes it."""
        common = {"chargingProfileId": self.default_id, "stackLevel": 0, "chargingProfilePurpose": "TxDefaultProfile"}
        profiles = []
        for unit, kind in product(self._units, self._kinds("Relative", "Absolute")):
            schedule = self._schedule(current_a, self.keys.phases, unit)
            if kind == "Absolute":
                schedule["startSchedule"] = timestamp(now_ms - DAY_MS)
            profiles.append(common | {"chargingProfileKind": kind, "chargingSchedule": schedule})
        return profiles

    def limit_forms(self, *, knows_start: bool) -> list[LimitForm]:
        """To be tried in turn. The other unit comes last, since a wallbox might read watts as amperes.

        A relative limit without `validTo` can be made to lapse only if the transaction's start is known.
        """
        forced = self.keys.profile
        levels = ([1, 0] if self.can_stack else [0]) if forced.stack_level is None else [forced.stack_level]
        ends = [True, False] if forced.valid_to is None else [forced.valid_to]
        return [
            LimitForm(unit, level, kind, has_valid_to)
            for unit, has_valid_to, kind, level in product(
                self._units, ends, self._kinds("Absolute", "Relative"), levels
            )
            if knows_start or has_valid_to or kind == "Absolute"
        ]

    def limit(
        self,
        form: LimitForm,
        current_a: float,
        phases: int,
        transaction: int | None,
        started_ms: int | None,
        now_ms: int,
    ) -> dict[str, Any]:
        """Its end is given in both ways where the form allows, for wallboxes that heed only one."""
        schedule, end_ms = self._schedule(current_a, phases, form.unit), now_ms + LIMIT_LIFE_MS
        # A relative schedule counts from the transaction's start.
        start_ms = started_ms
        if form.kind == "Absolute":
            start_ms = now_ms - CLOCK_TOLERANCE_MS
            schedule["startSchedule"] = timestamp(start_ms)
        if start_ms is not None:
            schedule["duration"] = max(end_ms - start_ms, LIMIT_LIFE_MS) // 1000
        profile = {
            "chargingProfileId": self.limit_id,
            "stackLevel": form.stack_level,
            "chargingProfilePurpose": "TxProfile",
            "chargingProfileKind": form.kind,
            "chargingSchedule": schedule,
        }
        if form.has_valid_to:
            profile["validTo"] = timestamp(end_ms)
        return profile if transaction is None else profile | {"transactionId": transaction}

    def _schedule(self, current_a: float, phases: int, unit: str) -> dict[str, Any]:
        limit = round(current_a * phases * self.keys.voltage_v) if unit == "W" else round(current_a, 1)
        period = {"startPeriod": 0, "limit": limit, "numberPhases": phases}
        return {"chargingRateUnit": unit, "chargingSchedulePeriod": [period]}
