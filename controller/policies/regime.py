"""`regime` and `regime_filtered`: a generator holds a store near a target that depends on the regime."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from controller.devices.generator.spec import GeneratorSpec
from controller.devices.storage.spec import StorageSpec
from controller.dp.switching import SwitchingLaw
from controller.model.offers import Moment, clamp
from controller.model.plan import Plan
from controller.policies.base import Guidance, Policy
from controller.policies.requirements import Requirements
from controller.site.regimes import switching_rates
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS, Floats
from forecasting.regimes import Regimes


class RegimeFiltered(Policy):
    """Infers the regime from the first load's power."""

    name = "regime_filtered"
    plans = False

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        roles = Requirements(
            site, self.name, ("load", "renewable", "storage", "generator", "grid", "dump_load", "imbalance")
        )
        self._store, self._generator = roles.one("storage"), roles.one("generator")
        if (settings := site.control.regime_law) is None or not roles.all("load"):
            problem = f"{self.name} needs it, and a load to watch. The example site `regimes` shows both"
            raise site.document.error(("control", "regime_law"), problem)
        self._demand = roles.all("load")[0]

        def each(field: str) -> Floats:
            return np.array([getattr(regime, field) for regime in settings.regimes.values()])

        self.model = Regimes(switching_rates(settings.regimes), each("demand_kw"), each("demand_noise_kw"))
        weights = each("level_weight"), each("generator_weight")
        self.law = SwitchingLaw.solve(
            self.model.rates, settings.discount_per_h, *weights, each("target_kwh"), each("net_load_kw")
        )
        self._chances = self.model.stationary
        # The demand's last reading and its time, and its energy and hours since the filter's last step.
        self._last: tuple[float, int] | None = None
        self._kwh = self._hours = 0.0

    def chances(self, demand: Moment) -> Floats:
        """The chance of each regime now. The filter takes a step once a period, on the mean demand."""
        period_h = self.site.control.period_ms / HOUR_MS
        if self._last is not None:
            hours = (demand.time_ms - self._last[1]) / HOUR_MS
            if 0 <= hours <= 2 * period_h:
                self._kwh, self._hours = self._kwh + self._last[0] * hours, self._hours + hours
            else:
                self._chances, self._kwh, self._hours = self.model.stationary, 0.0, 0.0
        self._last = demand.values["power_kw"], demand.time_ms
        if self._hours >= 0.999 * period_h:
            self._chances = self.model.filtered(self._chances, self._kwh / self._hours, period_h)
            self._kwh = self._hours = 0.0
        return self._chances

    def steer(self, moments: Mapping[str, Moment], plan: Plan | None) -> Guidance:
        chances = self.chances(moments[self._demand])
        if (
            self._generator not in moments
            or self._store not in moments
            or "level_pct" not in moments[self._store].values
        ):
            return {}
        store = cast(StorageSpec, self.site.devices[self._store])
        generator = cast(GeneratorSpec, self.site.devices[self._generator])
        level_kwh = moments[self._store].values["level_pct"] / 100 * store.capacity_kwh
        output_kw = clamp(float(self.law.control(level_kwh, chances)), 0.0, generator.max_power_kw)
        on = output_kw > generator.min_power_kw / 2
        # The store stays on its own rule, so it takes up the difference, and the tracker holds every limit.
        return {self._generator: {"power_kw": -output_kw * on, "on": float(on)}}


class Regime(RegimeFiltered):
    """Is told the regime by the first load's `regime` reading, and infers it while that is missing."""

    name = "regime"

    def chances(self, demand: Moment) -> Floats:
        inferred, told = super().chances(demand), demand.values.get("regime", -1)
        return np.eye(len(inferred))[int(told)] if told in range(len(inferred)) else inferred
