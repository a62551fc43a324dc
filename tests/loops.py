"""Driving the closed loop from tests."""

from collections import defaultdict

from plant_sim.backtest import ClosedLoop


def run(site, policy="robust"):
    """The result, and each device's real power in each of the plant's steps."""
    loop, powers = ClosedLoop(site, policy), defaultdict(list)
    while not loop.plant.finished:
        loop.step()
        for name, device in loop.plant.equipment.items():
            powers[name].append(device.power_kw)
    return loop.result(), powers


def decide(cycle, snapshot):
    """One whole cycle: the commanded power of each device."""
    cycle.observe(snapshot)
    if cycle.wants_plan:
        outlook = cycle.outlook()
        cycle.accept(outlook, cycle.policy.plan(outlook, 60))
    return {name: command.power_kw for name, command in cycle.track().items()}
