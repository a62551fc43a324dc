"""`linear`: a wave converter's store sends the grid power in proportion to its level."""

from collections.abc import Mapping
from typing import cast

from controller.devices.grid.spec import GridSpec
from controller.devices.storage.spec import StorageSpec
from controller.devices.wave.spec import WaveSpec
from controller.model.offers import Moment
from controller.model.plan import Plan
from controller.policies.base import Guidance, Policy
from controller.policies.requirements import Requirements
from controller.site.site import Site


class Linear(Policy):
    name = "linear"
    plans = False

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        roles = Requirements(site, self.name, ("wave", "storage", "grid"))
        self._names = roles.one("wave"), roles.one("storage"), roles.one("grid")
        self.wave, self.store, self.grid = cast(
            tuple[WaveSpec, StorageSpec, GridSpec], tuple(site.devices[name] for name in self._names)
        )

    def export_kw(self, time_ms: int, level_kwh: float, speed_rad_per_s: float) -> float:
        usable_kwh = max(self.store.ceiling_kwh - self.store.min_level_kwh, 1e-9)
        return self.wave.max_power_kw * max(level_kwh - self.store.min_level_kwh, 0.0) / usable_kwh

    def steer(self, moments: Mapping[str, Moment], plan: Plan | None) -> Guidance:
        wave, store, grid = self._names
        if not moments.keys() >= set(self._names) or "level_pct" not in moments[store].values:
            return {}
        speed = moments[wave].values["speed_rad_per_s"]
        level_kwh = moments[store].values["level_pct"] / 100 * self.store.capacity_kwh
        export_kw = min(self.export_kw(moments[wave].time_ms, level_kwh, speed), self.grid.max_export_kw)
        return {
            store: {"power_kw": float(self.wave.output_kw(speed)) - export_kw, "worth_per_kwh": 0.0},
            grid: {"power_kw": export_kw},
        }
