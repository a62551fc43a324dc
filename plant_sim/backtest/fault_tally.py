"""The faults that the controller raised in a backtest, which an owner would have been told of."""

from collections.abc import Iterable
from typing import Any
from zoneinfo import ZoneInfo

from controller.cycle.snapshot import Fault
from controller.timeseries.calendar import HOUR_MS, iso
from plant_sim.plant.interval import Interval


class FaultTally:
    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        # By kind and device: the first such fault, when it began, and for how long such faults have stood in all.
        self._seen: dict[tuple[str, str], tuple[Fault, int, int]] = {}

    def note(self, step: Interval, faults: Iterable[Fault]) -> None:
        for key, fault in {(fault.kind, fault.device): fault for fault in faults}.items():
            first, first_ms, stood_ms = self._seen.get(key, (fault, step.start_ms, 0))
            self._seen[key] = first, first_ms, stood_ms + step.length_ms

    def rows(self) -> list[dict[str, Any]]:
        """As in the JSON."""
        return [
            {
                "kind": str(fault.kind),
                "device": fault.device or None,
                "message": fault.message,
                "first": iso(first_ms, self._zone),
                "hours": stood_ms / HOUR_MS,
            }
            for fault, first_ms, stood_ms in self._seen.values()
        ]
