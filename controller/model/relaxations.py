"""Convex stand-ins for what is not convex, and how each is tightened until its plan is possible.

Tightening only changes prices in the objective, so the problem is never rebuilt and stays feasible.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from controller.model.outlook import Outlook
from controller.timeseries.calendar import Floats

# A cvxpy expression with one entry for each node. Devices need no import of cvxpy to use one.
Expression = Any
# From this attempt on every node is settled at once, so that repairs end.
_SETTLE_ALL_FROM = 2
_STEEPER = 10.0


@dataclass(frozen=True)
class Repair:
    """What is known after a solve. Arrays are by node."""

    attempt: int
    tolerance_kw: float
    lowest_price: Floats
    typical_price: float
    # A price per kWh above anything that the plan could gain.
    forbidding_price: float


class Relaxation(Protocol):
    def loosen(self, outlook: Outlook) -> None:
        """Forget earlier repairs."""

    def tighten(self, repair: Repair) -> bool:
        """Steer the next solve away from what is impossible in this one. False if all is possible."""


@dataclass
class Exclusion:
    """Two flows that cannot both run, such as charge and discharge. The larger one is kept."""

    flows: tuple[Expression, Expression]
    limits_kw: tuple[float, float]
    penalties: tuple[Expression, Expression]
    # Where running both would pay, the price on each that just cancels the gain.
    overlap_price: Expression | None

    def loosen(self, outlook: Outlook) -> None:
        self.settled = np.zeros(self.penalties[0].size, dtype=bool)
        for penalty in self.penalties:
            penalty.project_and_assign(
                np.zeros(penalty.size) if self.overlap_price is None else self.overlap_price.value
            )

    def overlapping_nodes(self, repair: Repair) -> Any:
        """The unsettled nodes at which both flows run, or whose price was bent to stop them."""
        overlapping = np.minimum(self.flows[0].value, self.flows[1].value) > repair.tolerance_kw
        return ~self.settled & (overlapping | (self.penalties[0].value > 0))

    def nodes_at_risk(self, repair: Repair) -> Any:
        """The overlapping nodes, and those to which the overlap would move: wasting pays at negative prices."""
        if self.overlap_price is not None:
            return self.overlapping_nodes(repair)
        return self.overlapping_nodes(repair) | (~self.settled & (repair.lowest_price < -1e-3 * repair.typical_price))

    def tighten(self, repair: Repair) -> bool:
        if not self.overlapping_nodes(repair).any():
            return False
        nodes = ~self.settled if repair.attempt >= _SETTLE_ALL_FROM else self.nodes_at_risk(repair)
        self.settle(nodes, self.flows[0].value >= self.flows[1].value - repair.tolerance_kw, repair.forbidding_price)
        return True

    def clear_penalties(self, nodes: Any) -> None:
        """At `nodes`, leave the direction to something else."""
        for penalty in self.penalties:
            penalty.value = np.where(nodes, 0.0, penalty.value)

    def settle(self, nodes: Any, first_runs: Any, forbidding_price: float) -> None:
        """At `nodes`, allow only the first flow where `first_runs` and only the second elsewhere."""
        # Where the gain from running both is known, taking just that away is enough, and forbids nothing.
        price = forbidding_price if self.overlap_price is None else 2 * self.overlap_price.value
        for penalty, forbidden in zip(self.penalties, (~first_runs, first_runs), strict=True):
            penalty.value = np.where(nodes, price * forbidden, penalty.value)
        self.settled = self.settled | nodes


@dataclass
class SquareLoss:
    """`loss >= coefficient x flow²`, which is tight while power has a positive price.

    Elsewhere the gap between the loss and its tangent at the last flow is priced, which closes it.
    """

    flow: Expression
    loss: Expression
    coefficient: float
    loss_penalty: Expression
    flow_penalty: Expression

    def loosen(self, outlook: Outlook) -> None:
        self.loss_penalty.value = self.flow_penalty.value = np.zeros(self.loss_penalty.size)

    def tighten(self, repair: Repair) -> bool:
        wasting = self.loss.value - self.coefficient * self.flow.value**2 > repair.tolerance_kw
        if not wasting.any():
            return False
        price = 2 * np.maximum(-repair.lowest_price, 0) + 0.1 * repair.typical_price
        penalty = np.where(repair.lowest_price < 0, np.maximum(self.loss_penalty.value, price), self.loss_penalty.value)
        # Waste that stands in for a breach takes a price as high as a breach's, so it climbs fast.
        steeper = np.minimum(_STEEPER * self.loss_penalty.value + price, repair.forbidding_price)
        self.loss_penalty.value = np.where(wasting, steeper, penalty)
        self.flow_penalty.value = -2 * self.coefficient * self.flow.value * self.loss_penalty.value
        return True


@dataclass
class Transfer:
    """One battery charging from another in the first period, which alone has a tie-break and a margin on purchases.

    The other could buy the energy back a period later without them. So if it happens, discharging bears them too.
    """

    charge: Expression
    discharge: Expression
    price: Expression
    penalty: Expression

    def loosen(self, outlook: Outlook) -> None:
        self.penalty.value = np.zeros(self.penalty.size)

    def tighten(self, repair: Repair) -> bool:
        if self.penalty.value[0] or min(self.charge.value[0], self.discharge.value[0]) <= repair.tolerance_kw:
            return False
        self.penalty.value = self.price.value
        return True
