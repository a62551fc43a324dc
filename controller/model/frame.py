"""The vocabulary in which a device states its variables, limits and costs."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from controller.model.offers import Priority
from controller.model.outlook import IN_SERVICE, Outlook
from controller.model.relaxations import Exclusion, Expression, Relaxation, SquareLoss
from controller.model.scales import Scales, waste_share
from controller.model.tree import Tree
from controller.timeseries.calendar import Floats

# Gives values by scenario and period, or anything that broadcasts to that.
Source = Callable[[Outlook], Floats | float]

# Tangents that stand in for a square while integers are chosen: the error is under 0.2 % of its range.
_TANGENTS = 13
# A shortfall that lasts weighs like a single one after this many hours.
_LASTING_H = 12.0


@dataclass(frozen=True)
class Slack:
    """A wish that may be missed. `weight` turns a node's amount into kWh; `total` sums up a scenario's row."""

    device: str
    kind: str
    unit: str
    tier: Priority
    amount: Expression
    weight: float
    total: Callable[[Floats], Floats]
    # Within a tier, the lower rank is missed first.
    rank: int = 0


class Frame:
    """One problem under construction. Every expression has an entry for each node of the tree.

    A problem is built once and solved for many outlooks, so whatever varies enters through `given`.
    While `choosing`, the problem is a linear one with integers, over a single scenario.
    """

    def __init__(self, outlook: Outlook, scales: Callable[[Outlook], Scales], choosing: bool) -> None:
        self.tree = Tree(outlook.periods, outlook.probabilities)
        self.period_ms = outlook.period_ms
        self.period_h = outlook.period_h
        self.rolling = outlook.rolling
        self.choosing = choosing
        self.scales = scales
        self.unit_kw = scales(outlook).power_kw
        self.reach_kw = scales(outlook).reach_kw
        # The keys of the outlook's series, some of which are there only at times.
        self.series_keys = frozenset(outlook.series)
        self.fallible = {device for device, field in outlook.series if field == IN_SERVICE}

        self.constraints: list[Any] = []
        self.parameters: list[tuple[Expression, Source]] = []
        self.costs: list[Expression] = []
        self.scenario_costs: list[Expression] = []
        self.credits: list[Expression] = []
        self.nudges: list[Expression] = []
        self.emissions: list[Expression] = []
        self.slacks: list[Slack] = []
        self.relaxations: list[Relaxation] = []
        # Relaxations that change the integer choices, and so are tightened first.
        self.recourses: list[Relaxation] = []
        self.choices: dict[str, Expression] = {}
        self.traces: dict[str, dict[str, Callable[[], Floats]]] = defaultdict(dict)
        self.worths: dict[tuple[str, str], tuple[Any, Expression | None]] = {}
        # Flows that concern other devices too: `import`, `export`, `generation`, `flexible`, and the
        # batteries' `charge` and `discharge`.
        self.flows: dict[str, list[Expression]] = defaultdict(list)
        # Each variable whose square is spent, with the money that a square of one costs in a period.
        self.squares: list[tuple[Expression, float]] = []
        self.chosen: Mapping[str, Floats] = {}

    def variable(self, lowest: float = 0.0, highest: float = math.inf, unit: float | None = None) -> Expression:
        """A decision between fixed bounds. `unit` is its usual size, if that is not the site's power."""
        unit = unit or self.unit_kw
        return unit * cp.Variable(self.tree.size, bounds=[lowest / unit, highest / unit])

    def given(self, source: Source) -> Expression:
        """Numbers that `source` reads from each outlook. They may multiply a decision, but not each other."""
        parameter = self.adjustable()
        self.parameters.append((parameter, source))
        return parameter

    def adjustable(self) -> Expression:
        """Numbers that a relaxation sets itself."""
        return cp.Parameter(self.tree.size)

    def in_service(self, device: str) -> Expression | None:
        """1 while the device works and 0 while it is out; None if it works in every scenario."""
        return self.given(lambda o: o.series[device, IN_SERVICE]) if device in self.fallible else None

    def times(self, factor: Expression, expression: Expression) -> Expression:
        """The product, node by node."""
        return cp.multiply(factor, expression)

    def previous(self, expression: Expression, first: Callable[[Outlook], float] | None = None) -> Expression:
        """The value one period earlier; before the first period it is `first`, or zero."""
        shifted = self.tree.shift @ expression
        return shifted if first is None else shifted + self.given(lambda o: o.only_at(0, first(o)))

    def require(self, *constraints: Any) -> None:
        self.constraints.extend(constraints)

    def spend(self, per_hour: Expression) -> None:
        """Count real money, which the plan's `cost` reports."""
        self.costs.append(self.period_h * per_hour)

    def spend_square(self, coefficient: float, power: Expression, lowest: float, highest: float) -> None:
        """Spend `coefficient x power²` an hour."""
        if not coefficient:
            return
        if self.choosing:
            self.spend(coefficient * self._above_square(power, lowest, highest))
        else:
            scaled = cp.Variable(self.tree.size)
            self.require(scaled == power / self.unit_kw)
            self.squares.append((scaled, coefficient * self.unit_kw**2 * self.period_h))

    def peak_of(self, values: Expression, periods: slice) -> Expression:
        """By scenario: a decision that is no less than zero, nor than the values in some periods."""
        peak = self.unit_kw * cp.Variable((len(self.tree.probabilities), 1), nonneg=True)
        paths = self.tree.paths[:, periods]
        self.require(cp.reshape(values[paths.ravel()], paths.shape, order="C") <= peak)
        return peak[:, 0]

    def spend_on_peak(
        self, price: float, excess: Expression, periods: slice, floors: Sequence[Expression] = ()
    ) -> None:
        """Spend `price` once in each scenario on the highest positive `excess` in some periods, or a higher floor."""
        peak = self.peak_of(excess, periods)
        self.require(*(peak >= floor for floor in floors))
        self.scenario_costs.append(price * peak)

    def nudge(self, per_hour: Expression) -> None:
        """Count a tie-break or a penalty, which steers the plan and is no part of its `cost`."""
        self.nudges.append(self.period_h * per_hour)

    def credit(self, money: Expression) -> None:
        """Count what something left over is worth later. It is no part of the plan's `cost` either."""
        self.credits.append(-money)

    def first_step_tie(self) -> Expression:
        """A price, in the first period only, too small to outweigh a real difference."""
        return self.given(lambda o: o.only_at(0, self.scales(o).tie_per_kwh if o.rolling else 0.0))

    def first_step_margin(self) -> Expression:
        """What buying now costs on top, for relying on a forecast."""
        return self.given(lambda o: o.only_at(0, o.purchase_margin * self.scales(o).typical_per_kwh))

    def discourage_waste(self, throughput: Expression, round_trip: float) -> None:
        """Break ties against sending power round a loop that returns `round_trip` of it."""
        price = self.given(lambda o: self.scales(o).tie_per_kwh * waste_share(o, round_trip))
        self.nudge(self.times(price, throughput))

    def emit(self, kg_per_hour: Expression) -> None:
        self.emissions.append(self.period_h * kg_per_hour)

    def missed_power(self, device: str, kind: str, tier: Priority) -> Expression:
        """Power by which a limit or a balance is missed."""
        slack = Slack(device, kind, "kWh", tier, self.variable(), self.period_h, lambda kw: kw.sum(1) * self.period_h)
        return self._slack(slack)

    def missed_energy(self, device: str, kind: str, tier: Priority, rank: int = 0) -> Expression:
        """Energy that is lacking when it falls due. Within a tier, the lower `rank` is missed first."""
        return self._slack(Slack(device, kind, "kWh", tier, self.variable(), 1.0, lambda kwh: kwh.sum(1), rank))

    def missed_level(
        self, device: str, kind: str, tier: Priority, unit: str = "kWh", kwh_per_unit: float = 1.0
    ) -> Expression:
        """A distance from a wanted level, which weighs more the longer it lasts. It is reported times hours."""
        amount = self.variable(unit=self.unit_kw / kwh_per_unit)
        weight = kwh_per_unit * self.period_h / _LASTING_H
        return self._slack(
            Slack(device, kind, f"{unit}·h", tier, amount, weight, lambda gap: gap.sum(1) * self.period_h)
        )

    def _slack(self, slack: Slack) -> Expression:
        self.slacks.append(slack)
        return slack.amount

    def exclude(
        self, flows: tuple[Expression, Expression], limits_kw: tuple[float, float], overlap_price: Source | None = None
    ) -> None:
        """Never run both flows at once. `overlap_price` is half of what a kWh of both would gain."""
        penalties = self.adjustable(), self.adjustable()
        self.nudge(self.times(penalties[0], flows[0]) + self.times(penalties[1], flows[1]))
        limits_kw = min(limits_kw[0], self.reach_kw), min(limits_kw[1], self.reach_kw)
        self.relaxations.append(
            Exclusion(flows, limits_kw, penalties, self.given(overlap_price) if overlap_price else None)
        )

    def square_loss(self, coefficient: float, flow: Expression, lowest: float, highest: float) -> Expression:
        """A loss of `coefficient x flow²`."""
        if self.choosing:
            loss = coefficient * self._above_square(flow, lowest, highest)
        else:
            size_kw = max(-lowest, highest)
            share = cp.Variable(self.tree.size)
            self.require(cp.square(flow / size_kw) <= share)
            loss = coefficient * size_kw**2 * share
            relaxation = SquareLoss(flow, loss, coefficient, self.adjustable(), self.adjustable())
            self.nudge(self.times(relaxation.loss_penalty, loss) + self.times(relaxation.flow_penalty, flow))
            self.relaxations.append(relaxation)
            self.discourage_waste(loss, round_trip=0.0)
        # The chord closes the convex hull, and holds the flow within its range.
        self.require(loss <= coefficient * ((lowest + highest) * flow - lowest * highest))
        return loss

    def _above_square(self, value: Expression, lowest: float, highest: float) -> Expression:
        square = self.variable(unit=self.unit_kw**2)
        if highest - lowest < math.inf:
            points = np.linspace(lowest, highest, _TANGENTS)
        else:
            # With no range to divide, each tangent is a fixed ratio beyond the last, which errs by up to 6 %.
            sizes = self.reach_kw * np.geomspace(1e-4, 1.0, 20)
            points = np.unique(np.clip(np.append(-sizes, sizes), lowest, highest))
        self.require(*(square >= 2 * point * value - point**2 for point in points))
        return square

    def binary(self, whole_periods: int | None = None) -> Expression:
        """A decision that is 0 or 1. Only the function passed to `choose` may make one.

        After `whole_periods` of a rolling plan it may lie between, which is far quicker to solve.
        """
        if whole_periods is None or not self.rolling or whole_periods >= self.tree.size:
            return cp.Variable(self.tree.size, boolean=True)
        later = cp.Variable(self.tree.size - whole_periods, bounds=[0.0, 1.0])
        return cp.hstack([cp.Variable(whole_periods, boolean=True), later])

    def choose(self, key: str, build: Callable[[], Expression]) -> Expression:
        """An integer choice: `build` makes it on the expected scenario, and every scenario is given the result."""
        self.choices[key] = build() if self.choosing else self.given(lambda _: self.chosen[key])
        return self.choices[key]

    def trace(self, device: str, name: str, expression: Expression) -> None:
        """Keep an expression's values in the plan."""
        self.traces[device][name] = lambda: expression.value

    def carry(
        self, device: str, balance: Any, final_worth: Expression | None = None, name: str = "worth_per_kwh"
    ) -> None:
        """Require `level == previous level + inflow`, and trace the worth of a kWh from its dual as `name`."""
        self.require(balance)
        self.worths[device, name] = balance, final_worth
