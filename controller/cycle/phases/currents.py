"""What the meter's currents show on each phase beyond what the site file's wiring explains."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from controller.cycle.checkpoint import Saved
from controller.cycle.snapshot import Fault, FaultKind
from controller.devices.grid.fuse_planning import ABOVE, BELOW, USUAL
from controller.devices.grid.phases import Phases
from controller.devices.network import Network
from controller.model.offers import Moment
from controller.site.fuse import CURRENTS
from controller.timeseries.calendar import HOUR_MS, Floats

# Room is given up at once, and taken back only after this long. Otherwise a device's new power, less a current
# from before it, would show room that is not there. It is three beats of the slowest smart meters.
_HOLD_MS = 30_000
# Plans count on the mean of about this long: enough to pass over a meal, and to notice a heater left on.
_USUAL_MS = 2 * HOUR_MS
# Currents times the nominal voltage miss the power by the voltage's tolerance and the power factor.
_MISFIT_SHARE = 0.15
_MISFIT_KW = 0.3


def directed_kw(sizes_kw: Floats, imports_kw: list[float], explained_kw: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each phase may be importing, given what the whole site may be.

    Most meters give a current without its direction. Every choice of directions that adds up is allowed for.
    That is, unless another is far nearer to what the wiring explains. A meter's own signs count if they add up.
    """
    choices_kw = np.array(list(product((1, -1), repeat=len(sizes_kw)))) * sizes_kw
    misfits_kw = np.abs(choices_kw.sum(axis=1)[:, None] - imports_kw).min(axis=1)
    slack_kw = _MISFIT_SHARE * np.abs(sizes_kw).sum() + _MISFIT_KW
    fitting_kw = choices_kw[misfits_kw <= misfits_kw.min() + slack_kw]
    if (sizes_kw < 0).any() and (fitting_kw == sizes_kw).all(axis=1).any():
        return sizes_kw, sizes_kw
    surprises_kw = np.abs(fitting_kw - explained_kw).sum(axis=1)
    likely_kw = fitting_kw[surprises_kw <= 2 * surprises_kw.min() + slack_kw]
    return likely_kw.min(axis=0), likely_kw.max(axis=0)


def _held_kw(lately_kw: list[Floats]) -> Floats:
    """The worst imbalance among these, and the median of what the phases have in common.

    What they have in common comes and goes whenever another meter reports a change sooner than the currents do.
    Taken at its worst, it would stop a car for a load that has just been switched off.
    """
    rows_kw = np.array(lately_kw)
    common_kw = rows_kw.mean(axis=1)
    held_kw: Floats = (rows_kw - common_kw[:, None]).max(axis=0) + np.sort(common_kw)[len(common_kw) // 2]
    return held_kw


class PhaseCurrents:
    def __init__(self, network: Network, phases: Phases) -> None:
        self._network, self._phases = network, phases
        self._readings = CURRENTS[: phases.fuse.phases]
        connection = network.site.connections.get(phases.grid)
        self._is_expected = any(
            connection and connection.maps(r) and not connection.may_lack(r) for r in self._readings
        )
        # Each time with the least and the most that each phase then had beyond what is explained.
        self._lately: deque[tuple[int, Floats, Floats]] = deque()
        self._usual_kw, self._watched_ms = np.zeros(phases.fuse.phases), 0
        self.faults: tuple[Fault, ...] = ()

    def observe(self, moments: Mapping[str, Moment], expected_kw: Mapping[str, float], elapsed_ms: int) -> Moment:
        """The grid's moment, with what is found. `expected_kw` stands in for a device that has no meter."""
        grid = self._phases.grid
        moment, self.faults = moments[grid], ()
        is_fresh = all(reading in moment.values for reading in self._readings)
        if is_fresh:
            self._is_expected = True
            self._note(moment.time_ms, *self._unexplained_kw(moments, expected_kw), elapsed_ms)
        elif self._is_expected:
            self.faults = (Fault(FaultKind.STALE, f"no fresh currents from {grid}, so they are estimated", grid),)
        below_kw = -_held_kw([-least_kw for _, least_kw, _ in self._lately] or [-self._usual_kw])
        above_kw = _held_kw([most_kw for _, _, most_kw in self._lately] or [self._usual_kw])
        if not is_fresh:
            # What was last seen may still be there, but no room is taken on trust.
            below_kw, above_kw = np.minimum(below_kw, 0.0), np.maximum(np.maximum(above_kw, self._usual_kw), 0.0)
        found = {
            key: float(kw)
            for keys, powers_kw in ((BELOW, below_kw), (ABOVE, above_kw), (USUAL, self._usual_kw))
            for key, kw in zip(keys, powers_kw, strict=False)
        }
        return replace(moment, values={**moment.values, **found})

    def _unexplained_kw(self, moments: Mapping[str, Moment], expected_kw: Mapping[str, float]) -> tuple[Floats, Floats]:
        phases, values = self._phases, moments[self._phases.grid].values
        total_kw = -sum(expected_kw.get(name, 0.0) for name in (phases.grid, *phases.devices))
        # So far that is what the links lose.
        explained_kw = total_kw * np.array(phases.even)
        # That of cars whose phase is not known.
        anywhere_kw = np.zeros(phases.fuse.phases)
        for name in phases.devices:
            power_kw = moments[name].values.get("power_kw", expected_kw.get(name, 0.0))
            phases_on = int(self._network.devices[name].state.get("phases_on", 0))
            carried_kw = power_kw * np.array(phases.sure_shares(name, power_kw, phases_on))
            if phases.is_placed(name, power_kw):
                explained_kw += carried_kw
            else:
                anywhere_kw += carried_kw
            total_kw += power_kw
        sizes_kw = np.array([values[reading] for reading in self._readings]) * phases.fuse.voltage_v / 1000
        least_kw, most_kw = directed_kw(sizes_kw, [total_kw, -values.get("power_kw", -total_kw)], explained_kw)
        return least_kw - explained_kw, most_kw - explained_kw - anywhere_kw

    def _note(self, time_ms: int, least_kw: Floats, most_kw: Floats, elapsed_ms: int) -> None:
        while self._lately and not 0 <= time_ms - self._lately[0][0] < _HOLD_MS:
            self._lately.popleft()
        if self._lately and self._lately[-1][0] // 1000 == time_ms // 1000:
            # Readings may come a hundred times a second.
            self._lately.pop()
        self._lately.append((time_ms, least_kw, most_kw))
        self._watched_ms = min(self._watched_ms + max(elapsed_ms, 1), _USUAL_MS)
        weight = min(max(elapsed_ms, 1) / self._watched_ms, 1.0)
        self._usual_kw = self._usual_kw + weight * (most_kw - self._usual_kw)

    def save(self) -> Saved:
        usual_kw = [round(float(kw), 3) for kw in self._usual_kw]
        return {self._phases.grid: {"usual_kw": usual_kw, "watched_ms": self._watched_ms}}

    def restore(self, saved: Saved) -> None:
        if (own := saved.get(self._phases.grid)) and len(own["usual_kw"]) == len(self._readings):
            usual_kw = [float(kw) for kw in own["usual_kw"]]
            if all(map(math.isfinite, usual_kw)):
                self._usual_kw, self._watched_ms = np.array(usual_kw), int(own["watched_ms"])
