"""Driving the closed loop from tests."""

import json
from collections import defaultdict

from controller.cycle.cycle import Cycle
from controller.cycle.savings import Savings, Totals
from controller.cycle.snapshot import Snapshot
from controller.policies import policy_for
from controller.realtime.override_messages import apply_override
from plant_sim.backtest.loop import ClosedLoop, backtest
from plant_sim.backtest.wiring import Wiring
from tests.sites import HOUR_MS, START_MS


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


def shadow_saving(site, policy):
    """What a shadow run shows after watching a plant that runs by its own rule."""
    real, shadow = ClosedLoop(site, "rule"), Cycle(site, policy_for(site, policy), shadow=True)
    meters, savings = Wiring(real.plant), Savings(site, Totals())
    while True:
        shadow.observe(meters.snapshot())
        if shadow.wants_plan:
            if refit := shadow.refit():
                shadow.adopt(refit())
            outlook = shadow.outlook()
            shadow.accept(outlook, shadow.policy.plan(outlook, 60))
        shadow.track()
        savings.record(shadow.decision)
        if real.plant.finished:
            return savings.totals.saving
        real.step()


def backtested_saving(site, policy):
    days = (site.window.to_ms - site.window.from_ms) / (24 * HOUR_MS)
    return days * (backtest(site, "rule").cost_per_day - backtest(site, policy).cost_per_day)


def cycle_of(site, policy="ce"):
    return Cycle(site, policy_for(site, policy))


def readings_at(hour, hold_ms=10_000, **readings):
    return Snapshot(START_MS + round(hour * HOUR_MS), hold_ms, readings)


def seen(hour, level_pct=50, **powers_kw):
    """A snapshot of these powers, and of the level of `cell`."""
    readings = {name: {"power_kw": kw} for name, kw in powers_kw.items()}
    if level_pct is not None:
        readings["cell"] = {"level_pct": level_pct}
    return Snapshot(START_MS + round(hour * HOUR_MS), 10_000, readings)


def send(cycle, device, **message):
    apply_override(cycle.overrides, cycle.site, device, json.dumps(message).encode(), START_MS)


def faults(cycle):
    """The kind and device of each fault at the last decision."""
    return {(fault.kind, fault.device) for fault in cycle.decision.situation.faults}
