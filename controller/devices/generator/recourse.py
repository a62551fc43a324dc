"""Lets a scenario start or stop a generator where the expected scenario does not.

Without this, a scenario that runs short would price stored energy like unserved load, and a windy
one would spill. A solve may step outside the chosen on and off at a premium; where it does, the
generator is then really switched in that scenario, and the problem is solved again.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from controller.devices.generator.spec import GeneratorSpec
from controller.devices.switching import Switch
from controller.model.outlook import Outlook
from controller.model.relaxations import Expression, Repair
from controller.timeseries.calendar import HOUR_MS, Floats

if TYPE_CHECKING:
    from controller.model.frame import Frame


class Recourse:
    def __init__(self, switch: Switch, spec: GeneratorSpec, frame: Frame, on: Expression) -> None:
        self._switch, self._spec, self._frame, self._on = switch, spec, frame, on
        self._price, self._starts = frame.adjustable(), frame.adjustable()
        # Output while it is off, and output below its minimum while it is on.
        self.leeway = above, below = frame.variable(), frame.variable()
        frame.require(
            above <= spec.max_power_kw * frame.given(lambda o: self._free(o, on=False)),
            below <= spec.min_power_kw * frame.given(lambda o: self._free(o, on=True)),
        )
        frame.nudge(frame.times(self._price, above + below))
        if spec.start_cost:
            frame.spend(spec.start_cost / frame.period_h * self._starts)
        frame.recourses.append(self)

    def _free(self, outlook: Outlook, on: bool) -> Floats:
        """1 where a scenario may leave the state `on`: never in the shared first period."""
        later = outlook.only_at(0, 0.0, otherwise=float(len(outlook.probabilities) > 1))
        return later * (1 - self._switch.held_periods(outlook, on))

    def loosen(self, outlook: Outlook) -> None:
        spec = self._spec
        self._outlook = outlook
        self._rounded = False
        shortest_run_kwh = spec.min_power_kw * max(spec.min_on_time_ms, outlook.period_ms) / HOUR_MS
        # Dearer than the fuel that it saves, so that it is used only when a scenario is stuck.
        premium = spec.start_cost / shortest_run_kwh + 1.5 * self._frame.scales(outlook).typical_per_kwh
        self._price.value = np.full(self._price.size, premium)
        self._count_starts()

    def tighten(self, repair: Repair) -> bool:
        starts, stops = (leeway.value > repair.tolerance_kw for leeway in self.leeway)
        if not (starts | stops).any():
            return False
        tree = self._frame.tree
        if self._rounded:
            # Switching again could go back and forth for ever, so from now on it may only start.
            stops[:] = False
            self._price.value = np.full(self._price.size, repair.forbidding_price)
        wanted = np.where(starts, 1.0, np.where(stops, 0.0, self._on.value))
        rows = np.array([self._switch.with_minimum_times(row, self._outlook) for row in wanted[tree.paths]])
        # The first period is shared, so a scenario that needs it running decides for all.
        if rows[:, 0].any():
            rows = np.array([self._switch.with_minimum_times(np.append(1.0, row[1:]), self._outlook) for row in rows])
        self._on.value, self._rounded = tree.nodes(rows).round(), True
        self._count_starts()
        return True

    def _count_starts(self) -> None:
        before = self._frame.tree.shift @ self._on.value
        before[0] = self._switch.was_on(self._outlook)
        self._starts.value = np.maximum(self._on.value - before, 0.0)
