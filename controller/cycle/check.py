"""The test that every plan must pass before it is used. Each device's `check` states its limits a second time."""

import numpy as np

from controller.devices.base import Device
from controller.devices.claim import Claim, Excesses
from controller.devices.registry import device_for
from controller.errors import PlanError
from controller.model.outlook import IN_SERVICE, Outlook
from controller.model.plan import Plan
from controller.site.learnt_settings import as_learnt
from controller.site.site import Site

# A share of the plan's largest power: above any solver's error, and below a meter's.
_TOLERANCE = 2e-3
# Both costs come from the same powers, so they differ only by rounding: this share of the parts, or of one coin.
_COST_TOLERANCE = 1e-3


def check_plan(site: Site, outlook: Outlook, plan: Plan) -> None:
    """Raise PlanError unless every net balances, every device keeps its limits, and the powers cost `plan.cost`."""
    powers = [power_kw for terminals in plan.terminals_kw.values() for power_kw in terminals.values()]
    if set(plan.terminals_kw) != set(outlook.states) or not np.array_equal(plan.edges_ms, outlook.edges_ms):
        raise PlanError("the check rejects the plan: it is not for these devices and periods")
    if not np.isfinite([*powers, *plan.price_per_kwh.values()]).all():
        raise PlanError("the check rejects the plan: it holds values that are not numbers")
    claims = {
        device_for(name, as_learnt(site.devices[name], state), site): Claim(site, name, plan, outlook)
        for name, state in outlook.states.items()
    }
    tolerance_kw = _TOLERANCE * max(float(np.abs(powers).max()), 1.0)
    for problem, excess_kw in _excesses(claims, plan):
        if (worst_kw := float(np.max(excess_kw))) > tolerance_kw:
            raise PlanError(f"the check rejects the plan: {problem}, by {worst_kw:.3g} kW")
    costs = [_cost(device, claim) for device, claim in claims.items()]
    if not abs(plan.cost - sum(costs)) <= _COST_TOLERANCE * max(sum(map(abs, costs)), 1.0):
        raise PlanError(f"the check rejects the plan: it says it costs {plan.cost:.6g}, but it costs {sum(costs):.6g}")


def _excesses(claims: dict[Device, Claim], plan: Plan) -> Excesses:
    totals_kw = dict(plan.slack_kw)
    for device, claim in claims.items():
        name, power_kw, (lowest_kw, highest_kw) = device.name, claim.power_kw, device.spec.power_range_kw
        for net, terminal_kw in plan.terminals_kw[name].items():
            totals_kw[net] = totals_kw.get(net, 0.0) + terminal_kw
        yield f"{name} passes its power limit", np.maximum(lowest_kw - power_kw, power_kw - highest_kw)
        yield f"{name} has no single first step", np.ptp(power_kw[:, 0])
        if (name, IN_SERVICE) in claim.outlook.series:
            yield f"{name} runs while it is out", np.abs(power_kw) * (claim.series(IN_SERVICE) == 0)
        yield from ((f"{name} {problem}", excess_kw) for problem, excess_kw in device.check(claim))
    yield from ((f"net {net} does not balance", np.abs(total_kw)) for net, total_kw in totals_kw.items())


def _cost(device: Device, claim: Claim) -> float:
    if (cost := device.check_cost(claim)) is None:
        return claim.plan.costs.get(device.name, 0.0)
    return float(claim.plan.probabilities @ (cost + claim.total(device.spec.square_cost * claim.power_kw**2)))
