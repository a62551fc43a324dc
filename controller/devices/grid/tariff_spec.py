"""The parts of a tariff that depend on more than the moment: tiers of energy, and a charge for the peak."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controller.fields import Duration, Energy, Power, PowerCost, Settings, Window, WrongKeyError, quantity
from controller.site.connections.forms import Shorthand
from controller.timeseries import units
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS, QUARTER_MS, DailyWindow, Floats, Instants

# Tariffs average three to five days, and each day adds a row to every period of the problem.
_MOST_PEAKS = 10


class EnergyTier(Settings):
    """`add` joins the price of the `first` kWh that flow in the window in each day or month, or of those `beyond`."""

    flow: Literal["import", "export"]
    per: Literal["day", "month"]
    first_kwh: Energy | None = None
    beyond_kwh: Annotated[float, quantity(units.ENERGY)] | None = None
    window: Window | None = None
    add_per_kwh: Annotated[float, quantity(units.PRICE, signed=True)]

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if self.first_kwh is None and self.beyond_kwh is None:
            raise WrongKeyError("first", "this key is missing. Give either first or beyond, like first: 15 kWh")
        if self.first_kwh is not None and self.beyond_kwh is not None:
            raise WrongKeyError("beyond", "a tier has either first or beyond. Write a second tier for the other")
        return self

    @property
    def threshold_kwh(self) -> float:
        return self.first_kwh or self.beyond_kwh or 0.0

    @property
    def is_export_bonus(self) -> bool:
        return self.flow == "export" and self.add_per_kwh > 0


class DemandCharge(Shorthand):
    """A month costs `price` for each kW of its peak, and for no less than `min_power`.

    The peak is the mean of the `peaks` highest days. A day counts with its highest mean import over an
    `interval` of the clock within `window`.
    """

    bare_key = "price"

    price_per_kw: PowerCost
    min_power_kw: Power = 0.0
    window: Window | None = None
    interval_ms: Duration = QUARTER_MS
    peaks: int = Field(1, ge=1, le=_MOST_PEAKS)

    @model_validator(mode="after")
    def _fits_the_clock(self) -> Self:
        if HOUR_MS % self.interval_ms or self.interval_ms % MINUTE_MS:
            raise WrongKeyError("interval", "it must be whole minutes that divide an hour. Use 15 min, 30 min or 1 h")
        if self.window and (self.window.from_ms % self.interval_ms or self.window.to_ms % self.interval_ms):
            minutes = self.interval_ms // MINUTE_MS
            raise WrongKeyError("window", f"it cuts an interval of {minutes} min. Move its ends, or change interval")
        return self


def open_shares(window: DailyWindow | None, edges_ms: Instants) -> Floats:
    """The share of the time between each two edges in which the window is open. No window is always open."""
    if window is None:
        return np.ones(len(edges_ms) - 1)
    open_ms = np.zeros(len(edges_ms))
    for opens_ms, closes_ms in window.spans(int(edges_ms[0]), int(edges_ms[-1])):
        open_ms += np.clip(edges_ms - opens_ms, 0, closes_ms - opens_ms)
    shares: Floats = np.diff(open_ms) / np.diff(edges_ms)
    return shares
