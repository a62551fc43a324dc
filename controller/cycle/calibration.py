"""Every device's learners, as one part of the cycle."""

import math
from collections.abc import Mapping
from dataclasses import replace

from controller.cycle.checkpoint import Saved
from controller.cycle.decision import Decision
from controller.cycle.snapshot import Fault, FaultKind, Snapshot
from controller.devices.calibration.learner import Estimate, ObservedInterval
from controller.devices.network import Network
from controller.model.offers import Moment
from controller.site.behaviours import FOLLOWS_ITS_METER
from controller.timeseries.calendar import HOUR_MS

# Of what is saved. Another release's is dropped, and learnt again.
_FORMAT = 1


class Calibration:
    def __init__(self, network: Network) -> None:
        self._learners = {name: found for name, device in network.devices.items() if (found := device.learners())}
        self._sent_kw: dict[str, float | None] = {}

    def note(self, powers_kw: Mapping[str, float | None]) -> None:
        """Note what devices are being told to do, or None where nothing reaches them."""
        self._sent_kw |= powers_kw

    def observe(
        self, snapshot: Snapshot, elapsed_ms: int, moments: Mapping[str, Moment], last: Decision | None
    ) -> dict[str, Moment]:
        """The moments of the devices of which something is known, with that among their values."""
        informed = {}
        for name, learners in self._learners.items():
            readings = {key: value for key, value in snapshot.readings.get(name, {}).items() if math.isfinite(value)}
            began = last.situation.moments[name] if last else None
            follows_meter = last is None or last.commands[name].behaviour in FOLLOWS_ITS_METER
            step = ObservedInterval(
                elapsed_ms / HOUR_MS, readings, began, None if follows_meter else self._sent_kw.get(name)
            )
            values: dict[str, float] = {}
            for learner in learners.values():
                # A second look at the same instant is no gap.
                if began is None or began.time_ms != snapshot.time_ms:
                    learner.observe(step)
                values |= learner.values
            if values:
                informed[name] = replace(moments[name], values={**moments[name].values, **values})
        return informed

    def estimates(self) -> dict[str, dict[str, Estimate]]:
        """By device and then by the spec's field, as far as anything is known."""
        found = {
            name: {key: estimate for learner in learners.values() for key, estimate in learner.estimates.items()}
            for name, learners in self._learners.items()
        }
        return {name: estimates for name, estimates in found.items() if estimates}

    @property
    def faults(self) -> tuple[Fault, ...]:
        return tuple(
            Fault(FaultKind.MISDESCRIBED, learner.warning, name)
            for name, learners in self._learners.items()
            for learner in learners.values()
            if learner.warning
        )

    def save(self) -> Saved:
        saved = {
            name: {kind: state for kind, learner in learners.items() if (state := learner.save())}
            for name, learners in self._learners.items()
        }
        return {name: {"format": _FORMAT, **states} for name, states in saved.items() if states}

    def restore(self, saved: Saved) -> None:
        for name in saved.keys() & self._learners.keys():
            if saved[name]["format"] == _FORMAT:
                for kind in saved[name].keys() & self._learners[name].keys():
                    self._learners[name][kind].restore(saved[name][kind])
