"""How much to import, and how much to curtail, once the battery has its power."""

from typing import NamedTuple

import numpy as np

from controller.model import Values
from controller.model.tariff import Tariff


class GridLimits(NamedTuple):
    """Of the grid, or of a generator as a grid that takes nothing. Past them, power costs `penalty_per_kwh` more."""

    max_import_kw: float
    max_export_kw: float
    square_cost: float
    penalty_per_kwh: float


def cheapest(
    limits: GridLimits, buy: Values, sell: Values, wanted_kw: Values, free_kw: Values
) -> tuple[Values, Values]:
    """The cost an hour of `wanted_kw` when up to `free_kw` may be used or curtailed, and the import.

    Whatever the prices, the cheapest import is the cheapest of those above zero or of those below it.
    """
    max_import_kw, max_export_kw, square_cost, penalty_per_kwh = limits
    tariff, least_kw, curvature = Tariff(buy, sell, square_cost), wanted_kw - free_kw, max(2 * square_cost, 1e-12)
    importing = np.minimum(np.maximum(-buy / curvature, 0.0), max_import_kw)
    exporting = np.maximum(np.minimum(-sell / curvature, 0.0) - (sell == 0) * max_export_kw, -max_export_kw)
    first = np.minimum(np.maximum(importing, least_kw), wanted_kw)
    second = np.minimum(np.maximum(exporting, least_kw), wanted_kw)
    first_cost, second_cost = tariff.per_hour(first), tariff.per_hour(second)
    beyond_kw = np.maximum(np.maximum(least_kw - max_import_kw, -max_export_kw - wanted_kw), 0.0)
    cost = np.minimum(first_cost, second_cost) + penalty_per_kwh * beyond_kw
    return cost, second + (first_cost < second_cost) * (first - second)
