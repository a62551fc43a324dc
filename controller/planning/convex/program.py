"""The optimisation problem: every device's costs and limits, and a balance at every net."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from controller.devices.base import Device
from controller.devices.network import Network
from controller.model.frame import Frame, Slack
from controller.model.offers import Priority
from controller.model.outlook import IN_SERVICE, Outlook
from controller.model.plan import Powers, Shortfall
from controller.model.relaxations import Expression, Repair, Transfer
from controller.model.scales import FIRST_PENALTY, NOISE_SHARE
from controller.planning.convex.solvers import ConvexSolver
from controller.timeseries.calendar import Floats

# Each graver kind of shortfall costs this many times more. Counting only the kinds that the site has
# keeps the problem well conditioned.
_PENALTY_STEP = 10.0
# Each higher rank within a kind costs this many times more. Under a fuse, a kWh for a car on one phase can displace
# three for a car on all phases, and charging losses add to that.
_RANK_STEP = 4.0
# With more than five ranks the steps shrink to span no more than this, or the solver would lose sight of the prices.
_RANK_SPAN = _RANK_STEP**4
# During an outage, load lost now costs this many times the dearest energy more than load lost at the
# horizon's end: enough for the solver to see, and too little to reorder the penalties.
_SOONER_PENALTY = 10.0

# Advice for whoever writes a model by hand. A site with a thousand devices has that many terms.
warnings.filterwarnings("ignore", message=".*too many subexpressions")


def price_unit(network: Network, outlook: Outlook) -> float:
    """A power of ten near the site's prices, in which the solver counts money."""
    return 10.0 ** round(math.log10(network.scales(outlook).typical_per_kwh))


class Program:
    """Built once for a shape of outlook, then loaded and solved for each outlook of that shape."""

    def __init__(self, network: Network, outlook: Outlook, choosing: bool) -> None:
        self._network = network
        self.frame = frame = Frame(outlook, network.scales, choosing)
        # The objective is about one for each node, whatever the units.
        self._money = price_unit(network, outlook) * frame.unit_kw * frame.period_h / len(outlook.probabilities)
        devices = [network.devices[name] for name in outlook.states]
        self._terminals = {}
        # Costs and emissions that the rollout cannot work out from powers: the device, the list and the place.
        self._entries: list[tuple[str, str, int]] = []
        self._entered = dict.fromkeys(("costs", "squares", "scenario_costs", "emissions"), 0)
        for device in devices:
            self._terminals[device.name] = dict(zip(device.spec.nets, device.terminals(frame), strict=True))
            self._note_entries(device)
        for device in devices:
            device.couple(frame)
            self._note_entries(device)
        if frame.rolling and not choosing and len(frame.flows["charge"]) > 1:
            self._watch_transfers()
        firm_nets = {device.spec.net for device in devices if device.balances_its_net(frame)}
        self._slacks = {
            net: frame.missed_power(net, "spilled", Priority.UNSERVED) - self._unserved(net)
            for net in network.site.nets
            if net not in firm_nets
        }
        self._balances = self._balance()
        self._duals: Mapping[int, Floats] = {}
        self._dearest = cp.Parameter(nonneg=True)
        self._penalties = _penalties(frame.slacks)
        self._risk = network.site.control.risk if len(outlook.probabilities) > 1 else None
        mean_share = 1 - self._risk.weight if self._risk else 1.0
        squares = [(scaled, mean_share * cost * frame.tree.weights / self._money) for scaled, cost in frame.squares]
        self.solver = ConvexSolver(squares, network.site.control.solver)
        self.objective = cp.Minimize(self._total() / self._money)
        self.problem = cp.Problem(self.objective, frame.constraints)

    def _note_entries(self, device: Device) -> None:
        """Those that it has just added."""
        for ledger, before in self._entered.items():
            self._entered[ledger] = now = len(getattr(self.frame, ledger))
            if type(device).outcome is Device.outcome:
                self._entries += [(device.name, ledger, place) for place in range(before, now)]

    def _amount(self, ledger: str, place: int) -> float:
        tree, entry = self.frame.tree, getattr(self.frame, ledger)[place]
        if ledger == "squares":
            scaled, price = entry
            return float(price * tree.weights @ scaled.value**2)
        return float((tree.probabilities if ledger == "scenario_costs" else tree.weights) @ entry.value)

    def _watch_transfers(self) -> None:
        frame = self.frame
        price = frame.first_step_tie() + frame.first_step_margin()
        transfer = Transfer(_add(frame.flows["charge"]), _add(frame.flows["discharge"]), price, frame.adjustable())
        frame.nudge(frame.times(transfer.penalty, transfer.discharge))
        frame.relaxations.append(transfer)

    def _unserved(self, net: str) -> Expression:
        """An outage that is under way may end at any time, so the load is served for as long as can be."""
        frame = self.frame

        def price(outlook: Outlook) -> Floats:
            out_now = any(not outlook.series[device, IN_SERVICE][0, 0] for device in frame.fallible)
            dearest = self._network.scales(outlook).dearest_per_kwh
            return np.linspace(out_now * _SOONER_PENALTY * dearest, 0.0, outlook.periods)

        unserved = frame.missed_power(net, "unserved", Priority.UNSERVED)
        if frame.rolling and frame.fallible:
            frame.nudge(frame.times(frame.given(price), unserved))
        return unserved

    def _balance(self) -> dict[str, Any]:
        powers: dict[str, list[Expression]] = defaultdict(list, {net: [slack] for net, slack in self._slacks.items()})
        for terminals in self._terminals.values():
            for net, power in terminals.items():
                powers[net].append(power)
        balances = {net: _add(terms) / self.frame.unit_kw == 0 for net, terms in powers.items()}
        self.frame.require(*balances.values())
        return balances

    def _total(self) -> Expression:
        frame, tree = self.frame, self.frame.tree
        missed = [self._dearest * (self._penalties[s.tier, s.rank] * s.weight * s.amount) for s in frame.slacks]
        # Penalties stay out of the risk measure: they already outweigh money, and would swamp its solver.
        steering = _add([tree.weights @ term for term in frame.nudges + missed])
        money = frame.costs + frame.credits
        mean = _add([tree.weights @ term for term in money] + [tree.probabilities @ c for c in frame.scenario_costs])
        if (risk := self._risk) is None:
            return steering + mean
        worst = self._value_at_risk(money + [cost * cp.square(scaled) for scaled, cost in frame.squares], risk.worst)
        return steering + (worst if risk.weight == 1 else (1 - risk.weight) * mean + risk.weight * worst)

    def _value_at_risk(self, by_node: list[Expression], share: float) -> Expression:
        """The mean cost of the worst `share` of outcomes, in the form of Rockafellar and Uryasev."""
        frame, tree = self.frame, self.frame.tree
        nodes = _add([cp.Constant(np.zeros(tree.size)), *by_node])
        totals = _add(
            [cp.sum(cp.reshape(nodes[tree.paths.ravel()], tree.paths.shape, order="C"), axis=1), *frame.scenario_costs]
        )
        threshold, excess = cp.Variable(), cp.Variable(len(tree.probabilities), nonneg=True)
        frame.require(totals / self._money <= threshold + excess)
        return self._money * (threshold + tree.probabilities @ excess / share)

    def load(self, outlook: Outlook, chosen: Mapping[str, Floats]) -> None:
        """Set every parameter from `outlook`, and the integer choices from `chosen`."""
        self.frame.chosen = chosen
        for parameter, source in self.frame.parameters:
            parameter.project_and_assign(self.frame.tree.nodes(source(outlook)))
        self._dearest.value = self._network.scales(outlook).dearest_per_kwh
        for relaxation in self.frame.relaxations + self.frame.recourses:
            relaxation.loosen(outlook)

    def solve(self, deadline_s: float) -> None:
        """Solve the convex problem by `deadline_s` on the monotonic clock. Raises PlanError."""
        self._duals = self.solver.run(self.problem, deadline_s)

    def repair(self, outlook: Outlook, attempt: int) -> Repair:
        """What the relaxations need to know about the last solve."""
        return Repair(
            attempt,
            NOISE_SHARE * self.frame.unit_kw,
            np.min(list(self._prices().values()), axis=0),
            self._network.scales(outlook).typical_per_kwh,
            3 * self._dearest.value * max(self._penalties.values(), default=FIRST_PENALTY),
        )

    def _prices(self) -> dict[str, Floats]:
        frame = self.frame
        per_dual = self._money / (frame.unit_kw * frame.period_h * frame.tree.weights)
        return {net: per_dual * self._duals[balance.id] for net, balance in self._balances.items()}

    def powers(self) -> Powers:
        """The last solve's result."""
        frame, tree = self.frame, self.frame.tree
        traces = {
            device: {name: read()[tree.paths] for name, read in reads.items()} for device, reads in frame.traces.items()
        }
        for (device, name), (balance, final_worth) in frame.worths.items():
            # What the next period would pay for one more kWh, which ignores this period's own limits.
            worth = tree.shift.T @ self._duals[balance.id] * self._money / tree.weights
            worth = worth if final_worth is None else worth + final_worth.value
            traces.setdefault(device, {})[name] = worth[tree.paths]
        costs: dict[str, float] = defaultdict(float)
        emissions_kg: dict[str, float] = defaultdict(float)
        for device, ledger, place in self._entries:
            (emissions_kg if ledger == "emissions" else costs)[device] += self._amount(ledger, place)
        return Powers(
            costs=costs,
            emissions_kg=emissions_kg,
            terminals_kw={
                device: {net: power.value[tree.paths] for net, power in terminals.items()}
                for device, terminals in self._terminals.items()
            },
            traces=traces,
            price_per_kwh={net: prices[tree.paths] for net, prices in self._prices().items()},
            slack_kw={net: slack.value[tree.paths] for net, slack in self._slacks.items()},
            shortfalls=self._shortfalls(),
        )

    def _shortfalls(self) -> tuple[Shortfall, ...]:
        tree = self.frame.tree
        totals: dict[tuple[str, str, str], float] = defaultdict(float)
        for slack in self.frame.slacks:
            amounts = slack.amount.value
            amounts = np.where(amounts > NOISE_SHARE * self.frame.unit_kw, amounts, 0.0)
            totals[slack.device, slack.kind, slack.unit] += float(tree.probabilities @ slack.total(amounts[tree.paths]))
        return tuple(Shortfall(device, kind, amount, unit) for (device, kind, unit), amount in totals.items() if amount)


def _penalties(slacks: list[Slack]) -> dict[tuple[Priority, int], float]:
    """By tier and rank: what a missed kWh costs, as a multiple of the dearest energy."""
    penalties: dict[tuple[Priority, int], float] = {}
    lowest = FIRST_PENALTY
    for tier in sorted({slack.tier for slack in slacks}):
        ranks = sorted({slack.rank for slack in slacks if slack.tier == tier})
        step = min(_RANK_STEP, _RANK_SPAN ** (1 / max(len(ranks) - 1, 1)))
        penalties |= {(tier, rank): lowest * step**place for place, rank in enumerate(ranks)}
        lowest = _PENALTY_STEP * penalties[tier, ranks[-1]]
    return penalties


def _add(terms: list[Expression]) -> Expression:
    """The sum, in pairs: adding one at a time takes cvxpy quadratic time."""
    while len(terms) > 1:
        terms = [a + b for a, b in zip(terms[::2], terms[1::2], strict=False)] + terms[len(terms) & ~1 :]
    return terms[0] if terms else cp.Constant(0.0)
