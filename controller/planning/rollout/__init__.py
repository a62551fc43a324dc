"""From any solver's powers to a plan: what the batteries will really do, their levels, the cost and the shortfalls."""

import numpy as np

from controller.devices.network import Network
from controller.devices.storage.device import Storage
from controller.model.outlook import Outlook
from controller.model.plan import Plan, Powers, Shortfall
from controller.planning.rollout.early_finish import with_early_finish
from controller.planning.rollout.following import as_followed


def roll_out(network: Network, outlook: Outlook, powers: Powers) -> Plan:
    for store in network.planned(Storage, outlook):
        powers = as_followed(network, outlook, powers, store)
        if (earlier := with_early_finish(network, outlook, powers, store)) is not powers:
            powers = as_followed(network, outlook, earlier, store)
    return plan_of(network, outlook, powers)


def plan_of(network: Network, outlook: Outlook, powers: Powers) -> Plan:
    """The plan that has exactly these powers."""
    chances, tolerance_kwh = outlook.probabilities, network.scales(outlook).tolerance_kw * outlook.period_h
    costs, emissions_kg, traces = dict(powers.costs), dict(powers.emissions_kg), dict(powers.traces)
    missed_kwh = {
        (net, kind): sign * outlook.period_h * slack_kw
        for net, slack_kw in powers.slack_kw.items()
        for kind, sign in (("spilled", 1), ("unserved", -1))
    }
    for name in outlook.states:
        if outcome := network.devices[name].outcome(outlook, powers.power_kw(name)):
            costs[name], emissions_kg[name] = float(chances @ outcome.cost), float(chances @ outcome.emissions_kg)
            traces |= {name: {**outcome.traces, **traces.get(name, {})}} if outcome.traces else {}
            missed_kwh |= {(name, kind): kwh for kind, kwh in outcome.missed_kwh.items()}
    # A solver may know of more than the powers show, such as a breach on one phase.
    shortfalls = {(shortfall.device, shortfall.kind): shortfall for shortfall in powers.shortfalls}
    for key, kwh in missed_kwh.items():
        amount = float(chances @ np.where(kwh > tolerance_kwh, kwh, 0.0).sum(axis=1))
        if amount > (shortfalls[key].amount if key in shortfalls else 0.0):
            shortfalls[key] = Shortfall(*key, amount, "kWh")
    return Plan(
        edges_ms=outlook.edges_ms,
        probabilities=chances,
        cost=float(sum(costs.values())),
        emissions_kg=float(sum(emissions_kg.values())),
        terminals_kw={name: powers.terminals_kw[name] for name in outlook.states},
        traces=traces,
        price_per_kwh=powers.price_per_kwh,
        slack_kw=powers.slack_kw,
        shortfalls=tuple(shortfalls.values()),
        estimated=outlook.estimated,
        costs=costs,
    )
