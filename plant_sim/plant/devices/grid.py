"""The grid tie and its meter. It supplies whatever is drawn, and what passes its limit is a breach."""

import math

from controller.devices.grid.spec import GridSpec
from controller.devices.loads.spec import ImbalanceSpec
from controller.site.simulation_settings import Fault
from controller.site.site import Site
from plant_sim.plant.bill import DemandRegister, TierRegister
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, Give, Rank, Stance
from plant_sim.plant.faults import Faults
from plant_sim.plant.interval import Interval

# What a control box says while it sets no limit.
_NO_LIMIT_KW = 1e6


class Grid(Equipment[GridSpec], spec=GridSpec):
    def __init__(self, name: str, spec: GridSpec, site: Site) -> None:
        super().__init__(name, spec, site)
        self._is_beside_imbalance = any(isinstance(other, ImbalanceSpec) for other in site.devices.values())
        self._tiers = [TierRegister(tier, site.zone, spec.billing_day) for tier in spec.tiers]
        self._demands = [DemandRegister(charge, site, spec.billing_day) for charge in spec.demand_charges]
        self._dimmings = [f for f in site.simulation.faults if f.kind == "dimming" and f.device in (None, name)]
        # The operator's order in this step, and how far the phases are past their fuse.
        self.dimming: Fault | None = None
        self.fuse_excess_kw = 0.0

    @property
    def _ordered_kw(self) -> tuple[float, float]:
        """The operator's limits on import and export. Equipment that runs by its own rule knows nothing of them."""
        if (order := self.dimming) is None:
            return math.inf, math.inf
        if _is_a_contact(order):
            return self.spec.dimmed_import_kw, math.inf
        import_kw, export_kw = (math.inf if kw is None else kw for kw in (order.max_import_kw, order.max_export_kw))
        return import_kw, export_kw

    def readings(self, time_ms: int) -> dict[str, float]:
        readings = super().readings(time_ms) | ({} if self.derating is None else {"present": self.derating})
        is_closed = self.dimming is not None and _is_a_contact(self.dimming)
        if any(map(_is_a_contact, self._dimmings)) or self.spec.failsafe_import_kw is not None:
            readings["dimmed"] = float(is_closed)
        if not all(map(_is_a_contact, self._dimmings)):
            readings["max_import_kw"], readings["max_export_kw"] = (min(kw, _NO_LIMIT_KW) for kw in self._ordered_kw)
        return readings

    def suffer(self, faults: Faults, step: Interval) -> None:
        if "grid_outage" in faults.kinds:
            self.derating = 0.0 if faults.striking("grid_outage", step, self.name) else 1.0
        self.dimming = faults.striking("dimming", step, self.name)

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        if self.derating == 0:
            return Stance(0.0)
        # No load, battery or generator knows of the import limit by itself. A tie that allows no import is no supply,
        # and a priced imbalance is by definition what the grid's limits leave over.
        lowest_kw = -math.inf if self.spec.max_import_kw and not self._is_beside_imbalance else -self.spec.max_import_kw
        limits = Give(Rank.GRID, lowest_kw, self.spec.max_export_kw, step.mean(self.spec.buy_per_kwh))
        return Stance(0.0, (limits, Give(Rank.OVERLOAD, -math.inf, math.inf)))

    def marginal_price(self, step: Interval) -> float | None:
        if self.power_kw < 0:
            carbon = self.site.carbon_price_per_kg * step.mean(self.spec.emissions_kg_per_kwh)
            return step.mean(self.spec.buy_per_kwh) + carbon
        if not self.power_kw:
            return None
        return step.mean(self.spec.sell_per_kwh) if self._pays_for_export(step) else 0.0

    def _pays_for_export(self, step: Interval) -> bool:
        market = self.spec.sell_unless_negative_per_kwh
        return market is None or step.mean(market) >= 0

    def advance(self, step: Interval, books: Books) -> None:
        spec, import_kw = self.spec, max(-self.power_kw, 0.0)
        books.cost -= (self.marginal_price(step) or 0.0) * self.power_kw * step.hours
        books.emissions_kg += step.mean(spec.emissions_kg_per_kwh) * import_kw * step.hours
        most_in_kw, most_out_kw = map(min, (spec.max_import_kw, spec.max_export_kw), self._ordered_kw)
        books.breach(max(import_kw - most_in_kw, self.power_kw - most_out_kw, self.fuse_excess_kw), step.hours)
        for register in self._tiers:
            if not register.tier.is_export_bonus or self._pays_for_export(step):
                books.cost += register.charge(step, self.power_kw)
        for demand in self._demands:
            books.cost += demand.charge(step, import_kw)


def _is_a_contact(dimming: Fault) -> bool:
    return dimming.max_import_kw is None and dimming.max_export_kw is None
