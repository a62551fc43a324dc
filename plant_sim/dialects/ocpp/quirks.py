"""The ways in which real wallboxes differ from the standard, or use its freedoms."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Quirks:
    # It rejects any other charging profile, whatever its settings say. Users of evcc report the first three of
    # ABB's Terra AC, Wallbox's Pulsar and Huawei's wallbox. The first edition of OCPP 1.6 has the fourth.
    needs_stack_level_zero: bool = False
    needs_relative: bool = False
    needs_watts: bool = False
    rejects_valid_to: bool = False
    # It takes a default, but no limit for a transaction.
    rejects_limits: bool = False
    # It accepts every profile, and offers the car all that it can.
    ignores_profiles: bool = False

    # After a power cut with the car still plugged in.
    returns_as: Literal["Preparing", "Finishing"] = "Preparing"
    # It says "Available" once after a boot, before it has found the cable.
    boots_as_available: bool = False
    # It never sends the end of a transaction that a power cut ended.
    forgets_transaction: bool = False
    # Its energy register begins at zero after a power cut.
    restarts_register: bool = False

    # It can ask the car for its state of charge.
    reads_level: bool = False
    # It also sends its register alone at each multiple of this time.
    clock_aligned_s: int = 0
    # It keeps its own list of measurands, which ends with the currents, and sends each value in an entry of its own.
    splits_samples: bool = False
    # It names no subprotocol, reports its firmware's status at each boot, and has too long an `info` in each status.
    is_sloppy: bool = False

    def rejects(self, profile: dict[str, Any]) -> bool:
        is_limit = profile["chargingProfilePurpose"] == "TxProfile"
        return (
            (self.needs_stack_level_zero and profile["stackLevel"] != 0)
            or (self.needs_relative and profile["chargingProfileKind"] != "Relative")
            or profile["chargingSchedule"]["chargingRateUnit"] != ("W" if self.needs_watts else "A")
            or (is_limit and (self.rejects_limits or (self.rejects_valid_to and "validTo" in profile)))
        )
