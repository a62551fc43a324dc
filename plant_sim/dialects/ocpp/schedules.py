"""A wallbox's charging profiles, and the limit that they come to, by OCPP 1.6's chapter on smart charging."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

_PURPOSES = ("ChargePointMaxProfile", "TxDefaultProfile", "TxProfile")


def parse_time_ms(text: str) -> int:
    return round(1000 * datetime.fromisoformat(text).timestamp())


class Limit(NamedTuple):
    current_a: float
    # The standard's default for `numberPhases`.
    phases: int = 3


@dataclass(frozen=True)
class Profile:
    id: int
    purpose: str
    stack_level: int
    valid_ms: tuple[float, float]
    # None for a schedule that counts from the start of the transaction.
    start_ms: int | None
    duration_ms: float
    # Each period's start within the schedule, and its limit.
    periods: tuple[tuple[int, Limit], ...]

    @classmethod
    def parse(cls, written: dict[str, Any], voltage_v: float = 230.0) -> "Profile":
        """Raises KeyError, TypeError or ValueError, also for what this wallbox does not support."""
        schedule, kind = written["chargingSchedule"], written["chargingProfileKind"]
        if kind == "Recurring" or written["chargingProfilePurpose"] not in _PURPOSES:
            raise ValueError

        def limit(period: dict[str, Any]) -> Limit:
            phases = int(period.get("numberPhases", 3))
            per_ampere = {"A": 1.0, "W": phases * voltage_v}[schedule["chargingRateUnit"]]
            return Limit(float(period["limit"]) / per_ampere, phases)

        valid_from_ms = parse_time_ms(written["validFrom"]) if "validFrom" in written else -math.inf
        valid_to_ms = parse_time_ms(written["validTo"]) if "validTo" in written else math.inf
        is_dated = kind == "Absolute" and "startSchedule" in schedule
        return cls(
            int(written["chargingProfileId"]),
            written["chargingProfilePurpose"],
            int(written["stackLevel"]),
            (valid_from_ms, valid_to_ms),
            parse_time_ms(schedule["startSchedule"]) if is_dated else None,
            1000 * float(schedule.get("duration", math.inf)),
            tuple((1000 * int(one["startPeriod"]), limit(one)) for one in schedule["chargingSchedulePeriod"]),
        )

    def limit(self, now_ms: int, transaction_ms: int) -> Limit | None:
        """None while it does not apply."""
        within_ms = now_ms - (transaction_ms if self.start_ms is None else self.start_ms)
        if not (self.valid_ms[0] <= now_ms < self.valid_ms[1] and within_ms < self.duration_ms):
            return None
        begun = [limit for start_ms, limit in self.periods if start_ms <= within_ms]
        return begun[-1] if begun else None


class Schedules:
    def __init__(self) -> None:
        self.profiles: list[Profile] = []

    def put(self, new: Profile) -> None:
        """It replaces any with its id, or with its purpose and stack level."""
        place = new.purpose, new.stack_level
        others = [one for one in self.profiles if one.id != new.id and (one.purpose, one.stack_level) != place]
        self.profiles = [*others, new]

    def clear(self, profile_id: int | None = None, purpose: str | None = None) -> bool:
        """Whether any matched."""
        before = self.profiles
        self.profiles = [
            one for one in before if profile_id not in (None, one.id) or purpose not in (None, one.purpose)
        ]
        return len(self.profiles) < len(before)

    def limit_a(self, now_ms: int, transaction_ms: int) -> float:
        return self.limit(now_ms, transaction_ms).current_a

    def limit(self, now_ms: int, transaction_ms: int) -> Limit:
        """The highest stack level wins within a purpose, and a transaction's profile overrules the default."""
        limits, unlimited = {}, Limit(math.inf)
        for profile in sorted(self.profiles, key=lambda one: one.stack_level):
            if (limit := profile.limit(now_ms, transaction_ms)) is not None:
                limits[profile.purpose] = limit
        own = limits.get("TxProfile", limits.get("TxDefaultProfile", unlimited))
        return Limit(min(own.current_a, limits.get("ChargePointMaxProfile", unlimited).current_a), own.phases)
