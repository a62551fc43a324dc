"""What the rest of a site asks for the power that a battery takes, directly or through a hybrid inverter."""

from typing import NamedTuple

import numpy as np

from controller.model import Values
from controller.model.inverter import Inverter
from controller.planning.single_battery.cheapest_import import GridLimits
from controller.planning.single_battery.problem import LoadAndPrices
from controller.timeseries.calendar import Floats


class SupplyCurve(NamedTuple):
    """By scenario and period: from `least_kw` the power rises through each of `widths_kw`, at ascending `prices`."""

    least_kw: Floats
    widths_kw: Floats
    prices: Floats


def supply_curve(
    terms: LoadAndPrices, limits: GridLimits, inverter: Inverter, sun_price: Floats, reach_kw: float
) -> SupplyCurve | None:
    """None if it is not convex. `reach_kw` stands in for no limit."""
    penalty = limits.penalty_per_kwh
    # With everything giving least, the ways to find more power: export less, use the sun, and import.
    ac = _ranked(
        -terms.fixed_kw - reach_kw - limits.max_export_kw,
        (reach_kw, terms.sell - penalty),
        (limits.max_export_kw, terms.sell),
        (terms.free_kw, sun_price),
        (limits.max_import_kw, terms.buy),
        (reach_kw, terms.buy + penalty),
    )
    if inverter == Inverter():
        return ac
    edges_kw = np.concatenate([ac.least_kw[..., None], ac.widths_kw], axis=-1).cumsum(axis=-1)
    ac_out_kw, ac_in_kw = inverter.to_ac_kw(np.array([inverter.most_out_kw, -inverter.most_in_kw]))
    out_kw = np.diff(edges_kw.clip(-ac_out_kw, 0.0)) / inverter.efficiency
    in_kw = np.diff(edges_kw.clip(0.0, -ac_in_kw)) * inverter.backward_efficiency
    out_prices, in_prices = ac.prices * inverter.efficiency, ac.prices / inverter.backward_efficiency
    # At a negative price the inverter would rather run both ways at once.
    dearest_out = out_prices.max(axis=-1, where=out_kw > 0, initial=-np.inf)
    if ((in_prices < dearest_out[..., None]) & (in_kw > 0)).any():
        return None
    beyond = np.abs(in_prices).max() + penalty
    ways: list[tuple[Values, Values]] = []
    for widths_kw, prices in ((out_kw, out_prices), (in_kw, in_prices)):
        ways += zip(np.moveaxis(widths_kw, -1, 0), np.moveaxis(prices, -1, 0), strict=True)
    ways += [(reach_kw, -beyond), (reach_kw, beyond), (terms.sun_kw - terms.firm_kw, sun_price)]
    return _ranked(terms.firm_kw - out_kw.sum(axis=-1) - reach_kw, *ways)


def _ranked(least_kw: Floats, *ways: tuple[Values, Values]) -> SupplyCurve:
    """Each way has a width and a price."""
    widths_kw, prices = np.empty((2, *least_kw.shape, len(ways)))
    for at, way in enumerate(ways):
        widths_kw[..., at], prices[..., at] = way
    order = np.argsort(prices, axis=-1, kind="stable")
    return SupplyCurve(least_kw, np.take_along_axis(widths_kw, order, -1), np.take_along_axis(prices, order, -1))
