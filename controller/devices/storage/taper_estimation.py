"""The state of charge at which a battery starts to taper, estimated from commanded and metered charging power."""

import math
import statistics
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller.devices.calibration.learner import Estimate, Learner, ObservedInterval
from controller.devices.storage.model import MAY_TAPER, StorageModel
from controller.devices.storage.spec import USUAL_TAPER_FROM, StorageSpec
from controller.model.battery import Battery
from controller.site.learnt_settings import LEARNT

# A run of charging is judged once it is longer than any meter lags, and has moved the level by this share.
_LEAST_RUN_H = 2 / 60
_LEAST_RUN_SHARE = 0.01
# Less than this share of the rating is no charging, and a power within the second of another is the same.
_IDLE_SHARE = 0.02
_SAME_POWER_SHARE = 0.9
# This near to its highest level it may simply be full, and from the second the level is too coarse to judge by.
_FULL_PCT = 1.5
_LEAST_ROOM_PCT = 3.0
# Lithium cells taper well above this share, and a taper from above the second costs a few minutes.
_BOUNDS = (0.5, 0.97)
# So many runs must agree to within this share. A limit that was lowered for heat or cold gives ones that do not.
_AGREEING_RUNS = 3
_AGREEMENT = 0.25
# It changes in steps of this share of the capacity, since each one rebuilds the solver's problem.
_STEP = 0.02
_BISECTIONS = 12


@dataclass
class _ChargingRun:
    from_pct: float
    hours: float = 0.0
    metered_kwh: float = 0.0
    least_asked_kw: float = math.inf


class TaperLearner(Learner):
    """Charging below the setpoint shows the state of charge at which tapering starts.

    Charging at the setpoint only shows that tapering starts higher.
    """

    def __init__(self, store: StorageModel, spec: StorageSpec) -> None:
        super().__init__()
        self._store, self._stated = store, spec
        self._run: _ChargingRun | None = None
        self._starts: deque[float] = deque(maxlen=2 * _AGREEING_RUNS + 1)
        self._bounds: list[float] = []
        self._learnt: float | None = None
        self._publish()

    def observe(self, step: ObservedInterval) -> None:
        spec, run = self._stated, self._run
        level_pct, power_kw = step.readings.get("level_pct"), step.readings.get("power_kw", 0.0)
        if level_pct is None:
            self._run = None
            return
        if run and step.hours and power_kw > _IDLE_SHARE * spec.max_charge_kw:
            run.hours += step.hours
            run.metered_kwh += power_kw * step.hours
            run.least_asked_kw = min(run.least_asked_kw, self._asked_kw(step))
            if run.hours < _LEAST_RUN_H or run.metered_kwh < _LEAST_RUN_SHARE * spec.capacity_kwh:
                return
            if 100 * _BOUNDS[0] < level_pct and run.from_pct <= 100 - _LEAST_ROOM_PCT and spec.max_charge_kw:
                self._evaluate(run, level_pct)
        self._run = _ChargingRun(level_pct)

    def _asked_kw(self, step: ObservedInterval) -> float:
        """A command that its management system's own limit held down would otherwise have been higher."""
        commanded_kw, limit_kw = step.commanded_kw or 0.0, step.readings.get("max_charge_kw", math.inf)
        return self._stated.max_charge_kw if commanded_kw >= _SAME_POWER_SHARE * limit_kw else commanded_kw

    def _most_kwh(self, run: _ChargingRun, taper_from: float) -> float:
        """What its meter could show in the run, if it tapered from there."""
        battery = Battery.of(self._store.spec)._replace(taper_from=taper_from, leak_per_h=0.0)
        return run.hours * float(battery.tapered_kw(run.from_pct / 100 * battery.capacity_kwh, run.hours))

    def _taper_start_of(self, run: _ChargingRun) -> float:
        """The lowest start of a taper that lets through what was metered."""
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._most_kwh(run, middle) < run.metered_kwh else (low, middle)
        return round(high, 3)

    def _evaluate(self, run: _ChargingRun, level_pct: float) -> None:
        spec, known = self._stated, self._learnt or self._stated.taper_from
        is_full = level_pct >= 100 * spec.ceiling_kwh / spec.capacity_kwh - _FULL_PCT
        if run.metered_kwh < _SAME_POWER_SHARE * run.least_asked_kw * run.hours and not is_full:
            if (start := self._taper_start_of(run)) >= _BOUNDS[0]:
                self._note_tapering(start, known or 1.0)
        elif _SAME_POWER_SHARE * run.metered_kwh > self._most_kwh(run, known or USUAL_TAPER_FROM) and known != 1.0:
            self._bounds.append(self._taper_start_of(run))
            if known is None:
                self._learnt, self._bounds = 1.0, []
            elif len(self._bounds) >= _AGREEING_RUNS:
                self._learnt, self._bounds = _coarse(statistics.median(self._bounds)), []
                self._starts.clear()
        self._publish()

    def _note_tapering(self, start: float, known: float) -> None:
        self._starts.append(start)
        self._bounds.clear()
        middle = statistics.median(self._starts)
        agreeing = sum(abs(other - middle) <= _AGREEMENT * (1 - middle) for other in self._starts)
        if agreeing >= max(_AGREEING_RUNS, _SAME_POWER_SHARE * len(self._starts) - 1) and abs(middle - known) >= _STEP:
            self._learnt = _coarse(middle)

    def _publish(self) -> None:
        stated, learnt = self._stated.taper_from, self._learnt
        if learnt is None:
            self.values = {MAY_TAPER: 1.0} if stated is None else {}
            return
        in_use = learnt != (stated or 1.0)
        self.values = {f"{LEARNT}taper_from": learnt} if in_use else {}
        self.estimates = {"taper_from": Estimate(stated or 1.0, learnt, in_use)}

    def save(self) -> dict[str, Any]:
        return {"starts": list(self._starts), "learnt": self._learnt} if self._starts or self._learnt else {}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._starts.extend(map(float, saved["starts"]))
        self._learnt = None if saved["learnt"] is None else _coarse(float(saved["learnt"]))
        self._publish()


def _coarse(taper_from: float) -> float:
    return 1.0 if taper_from > _BOUNDS[1] else round(max(taper_from, _BOUNDS[0]), 2)
