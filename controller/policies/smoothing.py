"""`smoothing`: the export that makes a wave converter's mean square power least, by dynamic programming.

After Haessig and others: the state is the stored energy, the speed and its backward difference.
"""

import math
from typing import Any

import numpy as np

from controller.dp import Noise, Problem, Solution, chain_on, solve_stationary
from controller.model.battery import Battery
from controller.policies.cache import cached
from controller.policies.linear import Linear
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS

# The paper's grid, over four standard deviations of the speed and of the acceleration.
GRID = (30, 60, 60)
_REACH = 4.0
# Looking up between the grid's points smooths out the steps between this many exports.
_CONTROLS = 89
_TOLERANCE = 1e-2
# Raise this with any change to the problem, so that cached policies are computed again.
_REVISION = 1


class Smoothing(Linear):
    name = "smoothing"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        if self.wave.speed_model is None:
            raise site.device_error(
                self._names[0], "speed_model", "smoothing needs it. Add it, like {ar: [1.98, -0.99], noise_std: 0.003}"
            )
        self._speed = self.wave.speed_model.process
        self._solution: Solution | None = None
        # The last new speed, when it came, and the change in a period then.
        self._last = math.nan, -math.inf, 0.0

    def problem(self) -> Problem:
        store, speed, hours = Battery.of(self.store), self._speed, self.site.control.period_ms / HOUR_MS
        first, second = speed.coefficients
        change_std = speed.std * math.sqrt(2 * (1 - speed.autocorrelation(1)[1]))
        axes = [np.linspace(store.min_level_kwh, store.ceiling_kwh, GRID[0])]
        axes += [
            np.linspace(-_REACH * std, _REACH * std, n)
            for std, n in zip((speed.std, change_std), GRID[1:], strict=True)
        ]
        most_kw = min(self.wave.max_power_kw, self.grid.max_export_kw)

        def sea(state: tuple[Any, ...], noise: Any) -> tuple[Any, Any]:
            following = (first + second) * state[0] - second * state[1] + noise
            return following, following - state[0]

        def exports_kw(stage: int, state: tuple[Any, ...]) -> Any:
            made_kw = self.wave.output_kw(state[1])
            room_kw = np.minimum(store.power_to_kw(state[0], store.ceiling_kwh, hours), store.max_charge_kw)
            spare_kw = -store.power_to_kw(state[0], store.min_level_kwh, hours)
            wanted_kw = np.linspace(0.0, most_kw, _CONTROLS)[:, None]
            return np.clip(wanted_kw, made_kw - room_kw, made_kw + np.clip(spare_kw, 0.0, store.max_discharge_kw))

        def step(stage: int, state: tuple[Any, ...], export_kw: Any, noise: Any) -> tuple[Any, list[Any]]:
            taken_kw = self.wave.output_kw(state[1]) - export_kw
            level_kwh = store.level_after_kwh(state[0], taken_kw, hours)
            # What the store loses is charged as if exported at full power, or the law would burn power to smooth it.
            lost = 2 * (taken_kw - (level_kwh - state[0]) / hours) / self.wave.max_power_kw
            return (export_kw / self.wave.max_power_kw) ** 2 + lost, [level_kwh]

        return Problem(axes, exports_kw, step, chain=chain_on(axes[1:], sea, Noise.normal(speed.noise_std)))

    def solve(self) -> Solution:
        return solve_stationary(self.problem(), tolerance=_TOLERANCE, max_iterations=100)

    def prepare(self) -> None:
        wave = self.wave.model_dump(exclude={"speed_rad_per_s"})
        store = self.store.model_dump(exclude={"initial_kwh", "reserve_kwh"})
        key = _REVISION, GRID, self.site.control.period_ms, wave, store, self.grid.max_export_kw
        self._solution = self._solution or cached(self.name, key, self.solve)

    def export_kw(self, time_ms: int, level_kwh: float, speed_rad_per_s: float) -> float:
        assert self._solution is not None
        last_speed, last_ms, change = self._last
        periods = (time_ms - last_ms) / self.site.control.period_ms
        # Other readings bring the tracker here too, before the next speed has come.
        if speed_rad_per_s != last_speed or periods > 1.5:
            change = (speed_rad_per_s - last_speed) / max(round(periods), 1) if 0 <= periods < 10 else 0.0
            self._last = speed_rad_per_s, time_ms, change
        return float(self._solution.control(level_kwh, speed_rad_per_s, change))
