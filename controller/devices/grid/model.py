"""The connection to the grid, with its tariff. Power into it is export."""

import math
from collections.abc import Callable, Mapping, Sequence

from controller.devices.base import Device
from controller.devices.grid.billing import BillingCalendar
from controller.devices.grid.peak_charge import PeakCharge
from controller.devices.grid.peak_meter import BILLING_DAY_KEY, PeakMeter, in_present_order
from controller.devices.grid.spec import GridSpec
from controller.devices.grid.tiers import Tiers
from controller.model import Values
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment
from controller.model.outlook import IN_SERVICE, Outlook
from controller.site.fuse import CURRENTS
from controller.site.site import Site
from controller.timeseries.calendar import Floats

# Among the values of a grid that has no meter: what the tracker last expected of it.
EXPECTED_KW = "expected_kw"
SELL_GATE = "sell_unless_negative_per_kwh"
_FLOWS = "import", "export"
LIMITS = "max_import_kw", "max_export_kw"
# A limit that moves by less than this share is left to the tracker until the next plan.
_REPLAN_SHARE = 0.1


class GridModel(Device[GridSpec]):
    latches = ("present", "max_import_kw", "max_export_kw", "dimmed")
    verbs = ("exporting", "importing")

    def __init__(self, name: str, spec: GridSpec, site: Site) -> None:
        self._meters: list[PeakMeter | Tiers] = []
        super().__init__(name, spec, site)
        calendar = BillingCalendar(site.zone, spec.billing_day, site.holidays)
        self.peak_meters = [
            PeakMeter(one, place, calendar, self.state) for place, one in enumerate(spec.demand_charges)
        ]
        self._peak_charges = [PeakCharge(name, meter) for meter in self.peak_meters]
        self._tiers = Tiers(name, spec, calendar, self.state) if spec.tiers else None
        self._meters = [*self.peak_meters, self._tiers] if self._tiers else [*self.peak_meters]
        self.state |= self.opening_state()
        self._planned_limits_kw = spec.max_import_kw, spec.max_export_kw

    def opening_state(self) -> dict[str, float]:
        # Every grid has the first demand charge's keys, which `PeakKeys` explains.
        state = {"month": -1.0, "peak_kw": 0.0, "quarter_ms": 0.0, "quarter_kwh": 0.0}
        return state | {key: value for meter in self._meters for key, value in meter.opening_state().items()}

    def infer(self, values: Mapping[str, float]) -> Mapping[str, float]:
        return {"sell_per_kwh": 0.0} if values.get(SELL_GATE, 0.0) < 0 and "sell_per_kwh" in values else {}

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        power_kw = moment.values.get("power_kw", moment.values.get(EXPECTED_KW, 0.0))
        for meter in self._meters:
            meter.count(moment.time_ms - elapsed_ms, moment.time_ms, -power_kw)
        pairs = zip(self.limits_kw(moment), self._planned_limits_kw, strict=True)
        if all(math.isclose(now_kw, planned_kw, rel_tol=_REPLAN_SHARE) for now_kw, planned_kw in pairs):
            return False
        self._planned_limits_kw = self.limits_kw(moment)
        return True

    def limits_kw(self, moment: Moment) -> tuple[float, float]:
        """The most that it may import and export now."""
        return self.spec.limits_kw(moment.values)

    def save(self) -> dict[str, float]:
        saved = self.state | {key: value for meter in self._meters for key, value in meter.save().items()}
        return saved | {BILLING_DAY_KEY: self.spec.billing_day} if self.spec.billing_day > 1 else saved

    def restore(self, saved: Mapping[str, float]) -> None:
        saved = in_present_order(saved, self.peak_meters)
        super().restore(saved)
        for meter in self._meters:
            meter.restore(saved)

    def forget(self, days: range) -> None:
        for meter in self._meters:
            meter.forget(days)

    def terms(self, outlook: Outlook, power_kw: Floats | None = None) -> GridTerms:
        """By scenario and period. Tiers depend on what flows, so they are applied only along a plan's `power_kw`."""

        def series(field: str, otherwise: float) -> Values:
            return outlook.series.get((self.name, field), otherwise)

        terms = self._terms(series, [series(key, getattr(self.spec, key)) for key in LIMITS], series(IN_SERVICE, 1.0))
        if self._tiers is None or power_kw is None:
            return terms
        return terms.with_surcharges(*(self._tiers.marginals_per_kwh(flow, outlook, -power_kw) for flow in _FLOWS))

    def terms_now(self, moment: Moment) -> GridTerms:
        """With the prices of one more kWh each way, tiers included."""
        terms, is_paid = self._untiered_terms(moment), moment.values.get(SELL_GATE, 0.0) >= 0
        if self._tiers is None:
            return terms
        return terms.with_surcharges(*(self._tiers.marginal_per_kwh(flow, moment.time_ms, is_paid) for flow in _FLOWS))

    def _untiered_terms(self, moment: Moment) -> GridTerms:
        return self._terms(moment.values.get, self.limits_kw(moment), moment.values.get("present", 1.0))

    def _terms(self, read: Callable[[str, float], Values], limits_kw: Sequence[Values], works: Values) -> GridTerms:
        prices = read("buy_per_kwh", math.nan), read("sell_per_kwh", math.nan), read("emissions_kg_per_kwh", 0.0)
        return GridTerms(
            *prices, self.site.carbon_price_per_kg, limits_kw[0], limits_kw[1], works, self.spec.square_cost
        )

    @property
    def _import_tie_break(self) -> float:
        """In a tie, leave the grid alone as the rule would; but under a demand charge keep the stores full."""
        return -0.5 if self.spec.demand_charges else 1.0

    def cost_per_h(self, moment: Moment, power_kw: float) -> float:
        return float(self._untiered_terms(moment).tariff().per_hour(-power_kw))

    def cost_of_change(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        return sum(meter.cost_of_change(before, after) for meter in self._meters)

    def excess_kw(self, moment: Moment) -> float:
        values, (import_kw, export_kw) = moment.values, self.limits_kw(moment)
        power_kw = values.get("power_kw", 0.0)
        excess_kw = max(-power_kw - import_kw, power_kw - export_kw)
        if fuse := self.spec.fuse:
            largest_a = max(abs(values.get(reading, 0.0)) for reading in CURRENTS)
            return max(excess_kw, (largest_a - fuse.current_a) * fuse.voltage_v / 1000)
        return excess_kw
