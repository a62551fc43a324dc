"""What every learner has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller.model.offers import Moment


@dataclass(frozen=True)
class Estimate:
    """One setting. It is `in_use` once it differs from the site file's by more than the readings' errors explain."""

    stated: float
    learnt: float
    in_use: bool


@dataclass(frozen=True)
class ObservedInterval:
    """One device's time between two snapshots."""

    # 0 after a gap, of which the readings say nothing.
    hours: float
    # What its meters show at the end, and never a stand-in. `power_kw` covers the step.
    readings: Mapping[str, float]
    # As the step began, with the plan's figures.
    began: Moment | None
    # The power that it was told to hold. It says what was asked, and never what flowed.
    commanded_kw: float | None


class Learner(ABC):
    """It learns about one device. What it gives is replaced and never changed, so any thread may read it."""

    def __init__(self) -> None:
        # For the device's moment.
        self.values: Mapping[str, float] = {}
        # By the spec's field.
        self.estimates: Mapping[str, Estimate] = {}
        # What is far from the site file, with the remedy. It stays the same for as long as it lasts.
        self.warning = ""

    @abstractmethod
    def observe(self, step: ObservedInterval) -> None: ...

    def save(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """The site file may have changed since."""
        return
