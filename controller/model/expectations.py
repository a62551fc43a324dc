"""What a device tells the health monitor: how its readings should move, and whether its target is in danger."""

from dataclasses import dataclass

from controller.timeseries.calendar import MINUTE_MS

# By reading: a change that any working sensor shows. Each is more than the coarsest usual step of such a reading.
VISIBLE_CHANGES = {"level_pct": 5.0, "temperature_c": 0.6}


@dataclass(frozen=True)
class ExpectedChange:
    """By how much a reading should have moved in one step, and by how much the device's model may be wrong in that."""

    amount: float
    error: float
    # How long the reading may still stand after it has missed a visible change, before it is reported as frozen.
    patience_ms: int = 0


@dataclass(frozen=True)
class TargetRisk:
    """A target that looks lost. It is reported once `amount` has stayed as large for `patience_ms`."""

    amount: float
    message: str
    patience_ms: int = 15 * MINUTE_MS
