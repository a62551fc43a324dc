"""What the grid asks and allows."""

from typing import NamedTuple

import numpy as np

from controller.model import Values
from controller.model.tariff import Charge, Tariff
from controller.timeseries.calendar import Floats


class GridTerms(NamedTuple):
    """For the present, or for each scenario and period of a plan.

    The grid's device makes them, with unpaid hours, live limits and outages applied. Nothing else reads the raw series.
    """

    # NaN while a live price has not arrived.
    buy_per_kwh: Values
    sell_per_kwh: Values
    emissions_kg_per_kwh: Values
    carbon_price_per_kg: float
    max_import_kw: Values
    max_export_kw: Values
    # 1 while it works, and 0 while it is out.
    in_service: Values = 1.0
    square_cost: float = 0.0

    @property
    def import_per_kwh(self) -> Values:
        """What a kWh of import costs with its carbon."""
        return self.buy_per_kwh + self.carbon_price_per_kg * self.emissions_kg_per_kwh

    def tariff(self, *charges: Charge) -> Tariff:
        return Tariff(self.import_per_kwh, self.sell_per_kwh, self.square_cost, charges)

    def emitted_kg(self, import_kw: Floats, hours: float) -> Floats:
        """By scenario."""
        return np.asarray(hours * (self.emissions_kg_per_kwh * np.maximum(import_kw, 0.0)).sum(axis=1))

    def with_surcharges(self, import_per_kwh: Values, export_per_kwh: Values) -> "GridTerms":
        """With what tiers add to the cost of one more kWh each way."""
        return GridTerms(self.buy_per_kwh + import_per_kwh, self.sell_per_kwh - export_per_kwh, *self[2:])
