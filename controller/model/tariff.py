"""The bill for the power that a site imports, which is negative while it exports."""

from typing import NamedTuple, Protocol

import numpy as np

from controller.model import Values
from controller.timeseries.calendar import HOUR_MS, Floats, Instants


class Charge(Protocol):
    """A part of the bill that depends on more than one period's power."""

    def cost(self, import_kw: Floats, hours: float) -> Floats:
        """What powers by scenario and period add to the bill so far, by scenario."""


class Tariff(NamedTuple):
    buy_per_kwh: Values
    sell_per_kwh: Values
    square_cost: float = 0.0
    charges: tuple[Charge, ...] = ()

    def per_hour(self, import_kw: Values) -> Values:
        """Without the `charges`."""
        buy, sell = self.buy_per_kwh, self.sell_per_kwh
        return np.maximum(import_kw, 0.0) * (buy - sell) + import_kw * (sell + self.square_cost * import_kw)

    def cost(self, import_kw: Floats, hours: float) -> Floats:
        """The whole bill, by scenario."""
        energy: Floats = hours * self.per_hour(import_kw).sum(axis=1)
        return sum((charge.cost(import_kw, hours) for charge in self.charges), energy)


class Block(NamedTuple):
    """A tier's two prices, for the energy that it counts in a day or a month. A bonus is a negative price."""

    threshold_kwh: float
    within_per_kwh: float
    beyond_per_kwh: float

    def cost(self, counted_kwh: Values) -> Values:
        return self.within_per_kwh * counted_kwh + self._step_per_kwh(counted_kwh) * (counted_kwh - self.threshold_kwh)

    def marginal_per_kwh(self, counted_kwh: Values) -> Values:
        return self.within_per_kwh + self._step_per_kwh(counted_kwh)

    def _step_per_kwh(self, counted_kwh: Values) -> Values:
        # A product, since `np.where` would slow down every reading.
        return (self.beyond_per_kwh - self.within_per_kwh) * (counted_kwh >= self.threshold_kwh)


class TierCharge(NamedTuple):
    """A tier over a plan's periods. `sign` is 1 for import and -1 for export."""

    block: Block
    sign: int
    # By period: the share of it that counts, and the number of its day or month.
    shares: Floats
    spans: Instants
    # In the first day or month, before the plan begins.
    counted_kwh: float

    def counts_kwh(self, import_kw: Floats, hours: float) -> tuple[Floats, Floats]:
        """The count of each period's day or month, at the period's start and at its end."""
        energy_kwh = hours * self.shares * np.maximum(self.sign * import_kw, 0.0)
        before_kwh = energy_kwh.cumsum(axis=1) - energy_kwh
        before_kwh = before_kwh - before_kwh[:, self.spans.searchsorted(self.spans)]
        before_kwh += self.counted_kwh * (self.spans == self.spans[0])
        return before_kwh, before_kwh + energy_kwh

    def cost(self, import_kw: Floats, hours: float) -> Floats:
        before_kwh, after_kwh = self.counts_kwh(import_kw, hours)
        return np.asarray((self.block.cost(after_kwh) - self.block.cost(before_kwh)).sum(axis=1))


class DemandBill(NamedTuple):
    """A demand charge over a plan's periods. A month, or a year, costs for the mean of its `peaks` highest days."""

    price_per_kw: float
    peaks: int
    # By month: the least that is billed, and the ratchet's share of the plan's peaks in the `ratchet_months` before.
    floors_kw: Floats
    ratchet_shares: Floats
    ratchet_months: int
    # The edges of the meter's intervals, from the plan's start.
    edges_ms: Instants
    # By interval: 1 if it is billed, and the numbers of its day and of its month.
    counts: Floats
    days: Instants
    months: Instants
    # Before the plan begins: the first interval's energy, the peaks of the first day and then of its month's other
    # days, and the peak that is paid for already.
    so_far_kwh: float
    days_kw: Floats
    paid_kw: float

    def cost(self, import_kw: Floats, hours: float) -> Floats:
        drawn_kwh, periods, edges_h = hours * np.maximum(import_kw, 0.0), import_kw.shape[1], self.edges_ms / HOUR_MS
        # The meter's reading at each edge: that at the end of the edge's period, less what is still to come in it.
        places = np.clip(edges_h / hours, 0, periods)
        within = np.minimum(places.astype(int), periods - 1)
        energy_kwh = np.diff(drawn_kwh.cumsum(axis=1)[:, within] - (within + 1 - places) * drawn_kwh[:, within])
        energy_kwh[:, 0] += self.so_far_kwh
        _, firsts = np.unique(self.days, return_index=True)
        days_kw = np.maximum.reduceat(self.counts * energy_kwh / np.diff(edges_h), firsts, axis=1)
        days_kw[:, 0] = np.maximum(days_kw[:, 0], self.days_kw[0])
        days_kw = np.hstack([days_kw, np.tile(self.days_kw[1:], (len(days_kw), 1))])
        months = np.append(self.months[firsts], np.full(len(self.days_kw) - 1, self.months[0]))
        peaks_kw = [np.sort(days_kw[:, months == month])[:, -self.peaks :].sum(axis=1) for month in np.unique(months)]
        means_kw = np.divide(peaks_kw, self.peaks)
        billed_kw = np.maximum(means_kw, self.floors_kw[:, None])
        for back in range(1, min(self.ratchet_months + 1, len(means_kw))):
            billed_kw[back:] = np.maximum(billed_kw[back:], self.ratchet_shares[back:, None] * means_kw[:-back])
        return np.asarray(self.price_per_kw * (billed_kw.sum(axis=0) - self.paid_kw))
