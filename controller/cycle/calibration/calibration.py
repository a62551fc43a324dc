"""Every device's learners, as one part of the cycle."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import singledispatch

from controller.cycle.calibration.capacity import CapacityLearner
from controller.cycle.calibration.car import CarLearner
from controller.cycle.calibration.draw import DrawLearner
from controller.cycle.calibration.heat_loss import HeatLossLearner
from controller.cycle.calibration.learner import Estimate, Learner, ObservedInterval
from controller.cycle.calibration.taper_estimation import TaperLearner
from controller.cycle.checkpoint import Saved, digest, written
from controller.cycle.decision import Decision
from controller.cycle.snapshot import Fault, FaultKind, Snapshot
from controller.network.devices import Device
from controller.network.devices.ev import Ev
from controller.network.devices.storage import Storage
from controller.network.devices.thermal_load import ThermalLoad
from controller.network.network import Network
from controller.network.offers import Moment
from controller.site.behaviours import FOLLOWS_ITS_METER
from controller.timeseries.calendar import HOUR_MS

# Of what is saved. Another release's is dropped, and learnt again.
_FORMAT = 1


@singledispatch
def _learners(device: Device) -> dict[str, Learner]:
    """By the name under which each is saved."""
    return {}


@_learners.register
def _of_a_store(device: Storage) -> dict[str, Learner]:
    if not device.spec.calibrate:
        return {}
    return {"capacity": CapacityLearner(device.name, device.spec), "taper": TaperLearner(device, device.spec)}


@_learners.register
def _of_a_thermal_load(device: ThermalLoad) -> dict[str, Learner]:
    spec, learners = device.spec, dict[str, Learner]()
    if spec.calibrate:
        premises = digest([written(device.site, device.name, key) for key in ("cop", "mode", "draw", "ambient")])
        learners["heat_loss"] = HeatLossLearner(device, spec, premises)
    if spec.draw_kw and not spec.has_fixed_draw:
        learners["draw"] = DrawLearner(device)
    return learners


@_learners.register
def _of_a_car(device: Ev) -> dict[str, Learner]:
    return {"car": CarLearner(device)}


class Calibration:
    def __init__(self, network: Network) -> None:
        self._learners = {name: found for name, device in network.devices.items() if (found := _learners(device))}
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
