"""The connection to the grid: its tariff and its limits."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from controller.devices.grid.tariff_spec import DemandCharge, EnergyTier
from controller.fields import Power, WrongKeyError, site_key
from controller.site.fuse import CURRENTS, Fuse
from controller.site.series_forms import Emissions, Prices, series_of
from controller.site.site import Site
from controller.site.spec import Fallible
from controller.timeseries import units
from controller.timeseries.calendar import MINUTE_MS, DailyWindow, Floats, Instants
from controller.timeseries.series import Constant, Series

# Each tier adds variables to every period of the problem. No known tariff has more than five.
_MOST_TIERS = 12
# So does each demand charge. This allows three windows in each of four seasons.
_MOST_DEMAND_CHARGES = 12
# A fuse melts within seconds at this many times its rating, so more is a wrong unit.
_LARGEST_OVERLOAD = 5.0


def _listed(written: Any, info: ValidationInfo) -> Any:
    """A sole demand charge, or its bare price, is parsed here so that a mistake is reported at the key as written."""
    if isinstance(written, list | tuple):
        return written
    if written is None:
        return ()
    if not isinstance(written, dict | DemandCharge):
        if units.POWER_PRICE.parse(written) < 0:
            raise ValueError(f"{written} must be zero or more. Write it like {units.POWER_PRICE.example}")
        written = {"price": written}
    return (DemandCharge.model_validate(written, context=info.context),)


class GridSpec(Fallible):
    type_name = "grid"
    absorbs_mismatch = True
    drawn_as = "grid"
    readings = ("present", "max_import_kw", "max_export_kw", "dimmed", *CURRENTS)
    forecast_of = ("buy_per_kwh", "sell_per_kwh")
    commanded = False

    buy_per_kwh: Prices = Constant(0.0)
    sell_per_kwh: Prices = Constant(0.0)
    sell_unless_negative_per_kwh: Annotated[Series | None, series_of(units.PRICE, "price")] = None
    max_import_kw: Power = math.inf
    max_export_kw: Power = math.inf
    # While the reading `dimmed` is true. The default is what German operators must leave a site with one such device.
    dimmed_import_kw: Power = 4.2
    # While no fresh reading gives a limit.
    failsafe_import_kw: Power | None = None
    fuse: Fuse | None = None
    tiers: tuple[EnergyTier, ...] = Field((), max_length=_MOST_TIERS)
    demand_charges: Annotated[tuple[DemandCharge, ...], BeforeValidator(_listed)] = Field((), alias="demand_charge")
    billing_day: int = 1
    forecast: Annotated[Series | None, series_of(units.PRICE, "forecast")] = None
    emissions_kg_per_kwh: Emissions = Constant(0.0)

    @field_validator("demand_charges")
    @classmethod
    def _without_free_charges(cls, charges: tuple[DemandCharge, ...]) -> tuple[DemandCharge, ...]:
        if len(charges) > _MOST_DEMAND_CHARGES:
            raise ValueError(f"{len(charges)} charges are past the limit of {_MOST_DEMAND_CHARGES}. Combine some")
        return tuple(charge for charge in charges if charge.price_per_kw)

    @field_validator("billing_day")
    @classmethod
    def _is_in_every_month(cls, day: int) -> int:
        if not 1 <= day <= 28:
            raise ValueError(f"{day} is not a day that every month has. Use 1 to 28")
        return day

    @model_validator(mode="after")
    def _import_has_a_price(self) -> Self:
        if self.max_import_kw and "buy_per_kwh" not in self.model_fields_set:
            raise WrongKeyError("buy", "this key is missing. Add it, like 0.30 /kWh, or set max_import to 0 kW")
        return self

    @model_validator(mode="after")
    def _tariff_can_apply(self) -> Self:
        pays_for_export = "sell_per_kwh" in self.model_fields_set or any(tier.is_export_bonus for tier in self.tiers)
        if self.sell_unless_negative_per_kwh is not None and not pays_for_export:
            raise WrongKeyError("sell_unless_negative", "it only says when `sell` is paid. Add sell, like 0.07 /kWh")
        for at, tier in enumerate(self.tiers):
            if not (self.max_import_kw if tier.flow == "import" else self.max_export_kw):
                problem = f"max_{tier.flow} is 0 kW, so this tier never applies. Remove it, or raise the limit"
                raise WrongKeyError(f"tiers.{at}.flow", problem)
        return self

    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        if self.fuse:
            # Every planner then keeps to the sum of the phases.
            whole_kw = self.fuse.phases * self.fuse.phase_kw
            vars(self).update({key: min(getattr(self, key), whole_kw) for key in ("max_import_kw", "max_export_kw")})
        for key in sorted(self.model_fields_set & {"dimmed_import_kw", "failsafe_import_kw"}):
            if (getattr(self, key) or 0.0) > self.max_import_kw:
                problem = f"it is above the {self.max_import_kw:g} kW that the grid may ever import. Lower it"
                raise WrongKeyError(site_key(key), problem)
        return self

    def limits_kw(self, readings: Mapping[str, float]) -> tuple[float, float]:
        """The most that it may import and export, with those readings."""
        dimmed_kw = self.dimmed_import_kw if readings.get("dimmed") else math.inf
        return (
            min(self.max_import_kw, readings.get("max_import_kw", math.inf), dimmed_kw),
            min(self.max_export_kw, readings.get("max_export_kw", math.inf)),
        )

    def reading_range(self, reading: str) -> tuple[float, float]:
        if reading in CURRENTS and self.fuse:
            return -_LARGEST_OVERLOAD * self.fuse.current_a, _LARGEST_OVERLOAD * self.fuse.current_a
        lowest, highest = super().reading_range(reading)
        return (0.0, highest) if reading in ("max_import_kw", "max_export_kw") else (lowest, highest)

    @property
    def demand_charge_per_kw(self) -> float:
        """What a kW costs that raises every peak."""
        return sum(charge.price_per_kw for charge in self.demand_charges)

    @property
    def has_demand_charge(self) -> bool:
        return bool(self.demand_charges)

    @property
    def stated_limits_kw(self) -> tuple[float, ...]:
        return self.max_import_kw, self.max_export_kw

    @property
    def can_supply(self) -> bool:
        return self.max_import_kw > 0

    @property
    def daily_windows(self) -> list[DailyWindow]:
        parts: list[EnergyTier | DemandCharge] = [*self.tiers, *self.demand_charges]
        return [*super().daily_windows, *(part.window for part in parts if part.window)]

    def count_name(self, tier: EnergyTier) -> str:
        """Tiers that count the same energy have the same. State files keep it."""
        is_gated = tier.is_export_bonus and self.sell_unless_negative_per_kwh is not None
        window = f"_{tier.window.from_ms // MINUTE_MS}_{tier.window.to_ms // MINUTE_MS}" if tier.window else ""
        return f"{'paid_' if is_gated else ''}{tier.flow}_{tier.per}{window}"

    def paid_shares(self, edges_ms: Instants) -> Floats:
        """The share of the time between each two even edges in which export is paid."""
        periods, series = len(edges_ms) - 1, self.sell_unless_negative_per_kwh
        if series is None:
            return np.ones(periods)
        period_ms = int(edges_ms[1] - edges_ms[0])
        step_ms = math.gcd(period_ms, series.step_ms)
        step_ms = period_ms if step_ms < MINUTE_MS else step_ms
        negative = series.means(np.arange(edges_ms[0], edges_ms[0] + periods * period_ms + 1, step_ms)) < 0
        shares: Floats = 1 - negative.reshape(periods, -1).mean(axis=1)
        return shares


def has_yearly_charge(site: Site) -> bool:
    return any(charge.per == "year" for grid in grids_of(site).values() for charge in grid.demand_charges)


def grids_of(site: Site) -> dict[str, GridSpec]:
    return {name: spec for name, spec in site.devices.items() if isinstance(spec, GridSpec)}
