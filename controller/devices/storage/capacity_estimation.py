"""A battery's usable capacity and efficiency, from its metered energy and the level that it reports.

Readings show just two things: the energy that fills it, and the energy that it then gives. Their ratio is the round
trip, whose loss is shared between the two ways as in the site file. Levels stay shares of the stated capacity, so a
plan is given a smaller battery as one in which a kWh moves the level further.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from controller.devices.calibration.fitting import robust_fit
from controller.devices.calibration.learner import Estimate, Learner, ObservedInterval
from controller.devices.storage.spec import StorageSpec
from controller.model.offers import clamp
from controller.site.learnt_settings import LEARNT

# A stretch ends when this share of the capacity has moved, which is forty steps of a level in whole per cents.
# One that is cut short is kept from the second share on.
_STRETCH_SHARE = 0.4
_LEAST_STRETCH_SHARE = 0.1
# About ten cycles: enough for half a per cent, and soon enough to follow the seasons.
_STRETCHES_KEPT = 48
# Nothing is said until this many capacities have gone each way.
_LEAST_CYCLES = 1.5
# A level that moves this much more than twice what the energy explains was reset by the battery's own count.
_JUMP_PCT = 4.0
# Within this of its ends a level rests while the cells still take or give.
_END_PCT = 0.5
# No level is better than this, and few batteries lose more than the second in an hour at rest.
_LEAST_NOISE_PCT = 0.3
_DRIFT_PCT_PER_H = 0.1
# A meter errs by this share. So a difference is used from here on, if it is also so many standard errors.
_METER_ERROR = 0.02
_ERRORS = 3.0
# What is in use follows the estimate in steps of this share, since each one rebuilds the solver's problem.
_STEP = 0.01
# Beyond these shares of the stated capacity, or below this round trip, a meter is more likely wrong than the file.
_CAPACITY_BOUNDS = (0.5, 1.5)
_LEAST_ROUND_TRIP = 0.5
# Years of ageing stay within these, as a share of the capacity and in points of the round trip.
_FAR_CAPACITY = 0.15
_FAR_ROUND_TRIP = 0.12


class _Energies(NamedTuple):
    """At the terminal, from empty to full and back."""

    in_kwh: float
    out_kwh: float

    def apart(self, other: "_Energies") -> float:
        return max(abs(self.in_kwh / other.in_kwh - 1), abs(self.out_kwh / other.out_kwh - 1))


@dataclass(frozen=True)
class _Stretch:
    in_kwh: float = 0.0
    out_kwh: float = 0.0
    hours: float = 0.0
    # With what the stated leak took added back.
    rise_pct: float = 0.0

    def __add__(self, other: "_Stretch") -> "_Stretch":
        return _Stretch(
            self.in_kwh + other.in_kwh,
            self.out_kwh + other.out_kwh,
            self.hours + other.hours,
            self.rise_pct + other.rise_pct,
        )


class CapacityLearner(Learner):
    def __init__(self, name: str, spec: StorageSpec) -> None:
        super().__init__()
        self._name, self._spec = name, spec
        self._stated = _Energies(
            spec.capacity_kwh / spec.charge_efficiency, spec.capacity_kwh * spec.discharge_efficiency
        )
        self._stretches: deque[_Stretch] = deque(maxlen=_STRETCHES_KEPT)
        self._used: _Energies | None = None
        # The stretch up to the level's last change, and what has flowed since. A level that is late, or stuck for a
        # while, is so judged against all that it has missed.
        self._open = self._unseen = _Stretch()
        self._level_pct: float | None = None

    def observe(self, step: ObservedInterval) -> None:
        level_pct, power_kw = step.readings.get("level_pct"), step.readings.get("power_kw")
        if not step.hours or power_kw is None or self._level_pct is None:
            self._begin(level_pct)
            return
        moved_kwh, leaked_pct = power_kw * step.hours, self._spec.leak_per_h * step.hours * self._level_pct
        self._unseen += _Stretch(max(moved_kwh, 0.0), max(-moved_kwh, 0.0), step.hours, leaked_pct)
        if level_pct is None:
            return
        if level_pct != self._level_pct:
            self._level_moved(level_pct)
        elif not _END_PCT < level_pct < 100 - _END_PCT and (power_kw > 0) == (level_pct > 50):
            self._begin(level_pct)

    def _level_moved(self, level_pct: float) -> None:
        assert self._level_pct is not None
        unseen, rise_pct = self._unseen, level_pct - self._level_pct
        expected_pct = 100 * (unseen.in_kwh / self._stated.in_kwh - unseen.out_kwh / self._stated.out_kwh)
        if abs(rise_pct - expected_pct) > _JUMP_PCT + abs(expected_pct):
            self._begin(level_pct)
            return
        self._open += replace(unseen, rise_pct=unseen.rise_pct + rise_pct)
        self._unseen, self._level_pct = _Stretch(), level_pct
        if self._has_moved(_STRETCH_SHARE):
            self._begin(level_pct)

    def _has_moved(self, share: float) -> bool:
        return self._open.in_kwh + self._open.out_kwh >= share * self._spec.capacity_kwh

    def _begin(self, level_pct: float | None) -> None:
        if self._has_moved(_LEAST_STRETCH_SHARE):
            self._stretches.append(_Stretch(*(float(f"{value:.4g}") for value in astuple(self._open))))
            self._judge()
        self._open, self._unseen, self._level_pct = _Stretch(), _Stretch(), level_pct

    def _fit(self) -> tuple[_Energies, float] | None:
        """The estimate within its bounds, and its standard error as a share."""
        table, stated = np.array([astuple(stretch) for stretch in self._stretches]).reshape(-1, 4), self._stated
        if table[:, :2].sum(axis=0).min() < _LEAST_CYCLES * self._spec.capacity_kwh:
            return None
        rows = table[:, :3] * [100 / stated.in_kwh, -100 / stated.out_kwh, 1.0]
        surprises_pct = table[:, 3] - rows[:, :2].sum(axis=1)
        more, errors = robust_fit(rows, surprises_pct, np.array([1.0, 1.0, _DRIFT_PCT_PER_H]), _LEAST_NOISE_PCT)
        if more[:2].min() <= -1:
            return None
        in_kwh, out_kwh = stated.in_kwh / (1 + more[0]), stated.out_kwh / (1 + more[1])
        size = clamp(math.sqrt(in_kwh * out_kwh / math.prod(stated)), *_CAPACITY_BOUNDS) * math.sqrt(math.prod(stated))
        one_way = math.sqrt(clamp(out_kwh / in_kwh, min(_LEAST_ROUND_TRIP, stated.out_kwh / stated.in_kwh), 1.0))
        return _Energies(size / one_way, size * one_way), float(errors[:2].max())

    def _judge(self) -> None:
        if (fitted := self._fit()) is None:
            return
        found, error = fitted
        least = max(_STEP, error) if self._used else max(_METER_ERROR, _ERRORS * error)
        if found.apart(self._stated) < _STEP:
            self._used = None
        elif found.apart(self._used or self._stated) > least:
            self._used = found
        learnt = self._settings(self._used or found)
        self.estimates = {key: Estimate(getattr(self._spec, key), learnt[key], bool(self._used)) for key in learnt}
        self.values, self.warning = {}, ""
        if used := self._used:
            gain = self._spec.capacity_kwh / used.in_kwh
            self.values = {
                f"{LEARNT}charge_efficiency": gain,
                f"{LEARNT}discharge_efficiency": min(used.out_kwh / self._spec.capacity_kwh, 1 / gain),
            }
            self.warning = self._warning(used, learnt["capacity_kwh"])

    def _settings(self, energies: _Energies) -> dict[str, float]:
        spec, round_trip = self._spec, energies.out_kwh / energies.in_kwh
        charging = clamp(math.sqrt(round_trip * spec.charge_efficiency / spec.discharge_efficiency), round_trip, 1.0)
        return {
            "capacity_kwh": float(f"{energies.in_kwh * charging:.4g}"),
            "charge_efficiency": round(charging, 3),
            "discharge_efficiency": round(round_trip / charging, 3),
        }

    def _warning(self, used: _Energies, capacity_kwh: float) -> str:
        far = {
            "capacity": abs(capacity_kwh / self._spec.capacity_kwh - 1) > _FAR_CAPACITY,
            "efficiency": abs(used.out_kwh / used.in_kwh - self._stated.out_kwh / self._stated.in_kwh)
            > _FAR_ROUND_TRIP,
        }
        if not (what := " and ".join(key for key, is_far in far.items() if is_far)):
            return ""
        return (
            f"the readings of {self._name} show another {what} than the site file has, so plans go by the readings. "
            "Copy the learnt values from the detail page, or check its power meter"
        )

    def save(self) -> dict[str, Any]:
        if not self._stretches:
            return {}
        return {"stretches": [list(astuple(one)) for one in self._stretches], "used": list(self._used or ())}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._stretches.extend(_Stretch(*map(float, row)) for row in saved["stretches"])
        self._used = _Energies(*map(float, saved["used"])) if saved["used"] else None
        self._judge()
