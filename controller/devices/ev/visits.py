"""A car's stays laid over a plan's periods, with what it costs to leave their charging until later."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.model.outlook import Outlook
from controller.model.scales import TIE_SHARE
from controller.timeseries.calendar import HOUR_MS, Floats

# Prices here are shares of the usual price of energy.
# Each hour's wait costs a tie, so that it finishes early where that is free. A solver sees no less.
_WAIT_PER_H = TIE_SHARE / 2
# Charging in the last two hours costs up to a tenth more. That covers a driver who is early or a car that is slow,
# and yields to any night tariff.
_MARGIN_H = 2.0
_MARGIN_PRICE = 0.1
# What a kWh costs that the car leaves without. With 5, 10 and 20, sixteen real drivers lacked 2, 0.8 and 0.2 % of
# their energy more than by charging at once, and saved 20, 13 and 7 %. None of them is in docs/benchmarks.md.
MISSING_PRICE = 12.0


@dataclass(frozen=True)
class Visit:
    arrives_ms: int
    leaves_ms: int
    level_kwh: float
    target_kwh: float


@dataclass(frozen=True)
class VisitPeriods:
    """Each array has one entry for each period."""

    # The share of the period for which the car is there.
    open_share: Floats
    # 0 where a visit begins, and the level starts again from `opening_kwh`.
    carried: Floats
    opening_kwh: Floats
    # In a visit's last period, the level that it must have by then.
    due_kwh: Floats
    # The level from which, at the period's end, full power would just reach the target in time.
    latest_kwh: Floats
    # From the middle of the period: the hours since its visit began, and until it ends.
    hours_since: Floats
    hours_left: Floats

    @classmethod
    def of(cls, visits: Sequence[Visit], outlook: Outlook, level_kwh: float, stored_kw: float) -> "VisitPeriods":
        """`level_kwh` holds until the first visit, and `stored_kw` is the fastest that it rises."""
        edges_ms = outlook.edges_ms
        layout = cls(*np.zeros((7, outlook.periods)))
        layout.carried[1:], layout.opening_kwh[0] = 1.0, level_kwh
        middles_ms = (edges_ms[:-1] + edges_ms[1:]) / 2
        for visit in visits:
            share = np.diff(np.clip(edges_ms, visit.arrives_ms, visit.leaves_ms)) / np.diff(edges_ms)
            # A period that two visits touch belongs to the earlier.
            periods = np.flatnonzero((share > 0) & (layout.open_share == 0))
            if not periods.size:
                continue
            layout.open_share[periods] = share[periods]
            layout.carried[periods[0]], layout.opening_kwh[periods[0]] = 0.0, visit.level_kwh
            hours_beyond = max(visit.leaves_ms - edges_ms[-1], 0) / HOUR_MS
            layout.due_kwh[periods[-1]] = visit.target_kwh - stored_kw * hours_beyond
            hours_after = np.maximum(visit.leaves_ms - edges_ms[periods + 1], 0) / HOUR_MS
            layout.latest_kwh[periods] = visit.target_kwh - stored_kw * hours_after
            layout.hours_since[periods] = (middles_ms[periods] - middles_ms[periods[0]]) / HOUR_MS
            layout.hours_left[periods] = (visit.leaves_ms - middles_ms[periods]) / HOUR_MS
        return layout

    def waiting_price(self, outlook: Outlook, buy: Floats, weight: float = 1.0) -> Floats:
        """By period. It and `buy` are shares of the usual price. A single plan only breaks ties.

        Of two cars, the one with the greater `weight` charges earlier, which leaves later surprises to the other.
        """
        price = weight * _WAIT_PER_H * self.hours_since
        if not outlook.rolling:
            return price
        price += weight * _MARGIN_PRICE * np.clip(1 - self.hours_left / _MARGIN_H, 0.0, 1.0) * (self.open_share > 0)
        if self.open_share[0]:
            # The grid leans against buying now. That must not hold back a car that will find nothing cheaper.
            # At a dearer time it would only draw a battery's energy into the car.
            under_way = np.cumprod(self.carried[1:] * self.open_share[1:] > 0) > 0
            is_cheapest = buy[0] <= buy[1:][under_way].min(initial=np.inf) + _MARGIN_PRICE
            price[1:][under_way] += 2 * TIE_SHARE + (outlook.purchase_margin if is_cheapest else 0.0)
        return price
