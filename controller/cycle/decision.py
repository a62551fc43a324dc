"""From a situation to commands. A decision keeps all that it rested on, so that it can be made again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from controller.cycle.energy_rules import settle_within_rules
from controller.cycle.overrides import Override
from controller.cycle.phases.loading import EXPORT, IMPORT, narrowed, passes_the_fuse
from controller.cycle.phases.sharing import held_to
from controller.cycle.snapshot import Command, Fault, Mode
from controller.cycle.steering.command_choice import store_command, within_budget
from controller.cycle.steering.command_context import CommandContext
from controller.cycle.steering.heat_pump import HeatPump
from controller.cycle.steering.nearest_behaviour import follows_meter, outcome_kw
from controller.cycle.steering.write_budget import ActiveCommand
from controller.devices.network import Network
from controller.devices.storage.device import Storage
from controller.devices.thermal.device import ThermalLoad
from controller.model.held_power import SCHEDULED_KW, held_offer
from controller.model.offers import BranchFlow, Moment, Offer, Priority, Step, clamp
from controller.model.plan import Plan

# A hundredth of a kW is as fine as equipment follows.
SAME_POWER_KW = 0.01
# Among a released store's values: how much more than now it is expected to take, if the sun has that to spare.
SPARE_KW = "spare_kw"
# Among a device's values while its meter differs from its commands, and it has not yet been released for that.
IS_ASTRAY = "is_astray"
# Among a store's values while a released one follows the grid's meter: the power with which that one holds it at zero.
RELEASED_STORE_KW = "released_store_kw"


@dataclass(frozen=True)
class Situation:
    time_ms: int
    mode: Mode
    # Why the mode is not the best one, and within that why this period has no plan of its own.
    trouble: str
    failure: str
    moments: Mapping[str, Moment]
    states: Mapping[str, Mapping[str, float]]
    left_out: Mapping[str, str]
    probes_kw: Mapping[str, float]
    faults: tuple[Fault, ...]
    overrides: tuple[Override, ...]
    # Whether its commands were only proposed.
    shadow: bool = False
    # For the devices that are steered. The others are given the tracker's power.
    active_commands: Mapping[str, ActiveCommand] = field(default_factory=dict)


@dataclass(frozen=True)
class Decision:
    situation: Situation
    # What each device is expected to take; empty while all are released.
    powers_kw: Mapping[str, float]
    commands: Mapping[str, Command]
    # What each device that is astray would take if it obeyed. It follows from the rest, so it is not recorded.
    obeying_kw: dict[str, float] = field(default_factory=dict, init=False, compare=False)


def guided(name: str, moment: Moment, plan: Plan | None, tie_per_kwh: float) -> Moment:
    """The moment with the plan's figures for its time, if the plan has any."""
    period = plan.period_at(moment.time_ms) if plan else None
    # Beside a released store that follows the meter, a store cannot keep to a plan.
    if plan is None or period is None or name not in plan.terminals_kw or RELEASED_STORE_KW in moment.values:
        return moment
    arrays = {"power_kw": plan.power_kw(name), **plan.traces.get(name, {})}
    planned = {key: float(plan.probabilities @ values[:, period]) for key, values in arrays.items()}
    values = moment.values
    if "forced_kw" in values:
        planned.pop(SCHEDULED_KW, None)
    elif SCHEDULED_KW in planned:
        values = {**values, "forced_kw": planned[SCHEDULED_KW]}
    return Moment(moment.time_ms, moment.hold_ms, values, planned, tie_per_kwh)


def unguided(moment: Moment) -> Moment:
    """The moment as it was before `guided`."""
    from_the_plan = ("forced_kw",) if SCHEDULED_KW in (moment.planned or {}) else ()
    values = {key: value for key, value in moment.values.items() if key not in from_the_plan}
    return Moment(moment.time_ms, moment.hold_ms, values)


def decide(network: Network, situation: Situation) -> Decision:
    """A command for every device that takes one. The devices must be in the situation's states."""
    commanded = {name: device for name, device in network.devices.items() if device.spec.commanded}
    if situation.mode in (Mode.RELEASED, Mode.PAUSED):
        return Decision(situation, {}, dict.fromkeys(commanded, Command(None, situation.trouble or "paused")))
    offers = {name: _offer(network, situation, name) for name in network.devices}
    offers |= _outranked(situation, offers)
    # A device that is astray is still told what it should do, and the others are told what it does.
    astray = [name for name in commanded if IS_ASTRAY in situation.moments[name].values]
    obeying_kw, commands = _settle(network, situation, offers, astray) if astray else ({}, {})
    offers |= {name: _as_measured(situation.moments[name]) for name in astray if isinstance(offers[name], Offer)}
    powers_kw, obeyed = _settle(network, situation, offers, [name for name in commanded if name not in astray])
    commands |= obeyed
    decision = Decision(situation, powers_kw, {name: commands[name] for name in commanded})
    decision.obeying_kw.update((name, obeying_kw[name]) for name in astray)
    return decision


def _settle(
    network: Network, situation: Situation, offers: Mapping[str, Offer | BranchFlow], names: Sequence[str]
) -> tuple[dict[str, float], dict[str, Command]]:
    """What every device is expected to take, and the commands for those that are named."""
    powers_kw = settle_within_rules(network, situation.moments, offers)
    _lift_caps(network, situation, powers_kw)
    commands, allowed_kw = {}, dict(powers_kw)
    for name in names:
        if name in situation.probes_kw:
            probe_kw = _safe_probe_kw(network, situation, offers, powers_kw, name)
            commands[name] = Command(probe_kw, f"a test, because {situation.left_out[name]}")
        elif name in situation.left_out:
            commands[name] = Command(None, situation.left_out[name])
        else:
            allowed_kw[name] = _allowed_kw(network, situation, offers, allowed_kw, name)
            setpoint_kw = network.devices[name].setpoint_kw(situation.moments[name], allowed_kw[name])
            reason = _reason(situation.moments[name], powers_kw[name], situation.failure)
            commands[name] = Command(setpoint_kw if np.isfinite(setpoint_kw) else None, reason)
    if situation.active_commands:
        _steer(network, situation, offers, powers_kw, commands)
    return powers_kw, commands


def _steer(
    network: Network,
    situation: Situation,
    offers: Mapping[str, Offer | BranchFlow],
    powers_kw: dict[str, float],
    commands: dict[str, Command],
) -> None:
    """Turn the tracker's powers into commands that the equipment takes, and amend the powers to what those give."""
    moments, devices = situation.moments, network.devices
    steered = (name for name in commands if name in situation.active_commands and commands[name].power_kw is not None)
    active_commands = {name: situation.active_commands[name] for name in steered}
    grids = tuple(grid for grid in network.grids.values() if moments[grid.name].values.get("present", 1.0))
    stores = {name: device for name in active_commands if isinstance(device := devices[name], Storage)}
    importing_most = any(-powers_kw[g.name] > g.import_limit_kw(moments[g.name]) - SAME_POWER_KW for g in grids)
    exporting_most = any(powers_kw[g.name] > g.limits_kw(moments[g.name])[1] - SAME_POWER_KW for g in grids)
    held = _steer_heat_pumps(network, situation, offers, commands)
    for name in active_commands.keys() - stores.keys() - held.keys():
        wanted_kw = commands[name].power_kw
        at_limit = exporting_most if devices[name].spec.power_range_kw[0] < 0 else importing_most
        at_limit = at_limit or passes_the_fuse(network.phases, moments, powers_kw, name)
        commands[name] = within_budget(devices[name], moments[name], active_commands[name], commands[name], at_limit)
        if commands[name].power_kw != wanted_kw and wanted_kw == powers_kw[name]:
            held[name] = Offer(moments[name].values.get("power_kw", 0.0))
    if held:
        powers_kw |= settle_within_rules(network, moments, {**offers, **held})
    is_meter_taken = False
    for name in _by_claim_to_the_meter(stores, active_commands, powers_kw):
        store = stores[name]
        seen, source = moments, _source(moments[name], powers_kw[name], situation.failure)
        if name in situation.probes_kw:
            probe_kw, source = commands[name].power_kw or 0.0, commands[name].reason
            if grids:
                powers_kw[grids[0].name] += powers_kw[name] - probe_kw
            powers_kw[name] = probe_kw
            seen = {**moments, name: _forced(moments[name], powers_kw[name])}
        if grids and (phases := network.phases):
            seen = {**seen, phases.grid: narrowed(phases, moments[phases.grid], powers_kw, name)}
        is_new_plan = active_commands[name].since_ms < network.site.period_start_ms(situation.time_ms)
        may_follow = not (is_meter_taken or RELEASED_STORE_KW in moments[name].values)
        context = CommandContext(
            store, grids, seen, dict(powers_kw), active_commands[name].command, is_new_plan, may_follow
        )
        commands[name] = store_command(context, active_commands[name], source)
        is_meter_taken = is_meter_taken or follows_meter(store, commands[name])
        if grids:
            powers_kw[name] = outcome_kw(context, commands[name])
            powers_kw[grids[0].name] += context.tracked_kw - powers_kw[name]


def _by_claim_to_the_meter(
    stores: Mapping[str, Storage], active_commands: Mapping[str, ActiveCommand], powers_kw: Mapping[str, float]
) -> list[str]:
    """Only one may follow the grid's meter. It should be one that commands could not replace, and that has work."""

    def claim(name: str) -> tuple[bool, ...]:
        store, active = stores[name], active_commands[name]
        is_busy = abs(powers_kw[name]) > SAME_POWER_KW
        return store.has_one_speed, active.writes_left is not None, is_busy, follows_meter(store, active.command)

    return sorted(stores, key=claim, reverse=True)


def _steer_heat_pumps(
    network: Network, situation: Situation, offers: Mapping[str, Offer | BranchFlow], commands: dict[str, Command]
) -> dict[str, Offer]:
    """Give its command to each that takes no power, and return what those are then expected to take."""
    held: dict[str, Offer] = {}

    def fits(name: str, power_kw: float, tier: Priority) -> bool:
        trial = {**offers, **held, name: Offer(power_kw, less=(Step(0.0, tier),))}
        return not power_kw or settle_within_rules(network, situation.moments, trial)[name] > power_kw - SAME_POWER_KW

    for name, active in situation.active_commands.items():
        device, moment = network.devices[name], situation.moments[name]
        is_commanded = name in commands and name not in situation.left_out
        if isinstance(device, ThermalLoad) and network.site.has_thermostat(name) and is_commanded:
            # A shadow run's heat pump has no meter to show what its thermostat does.
            metered_kw = None if situation.shadow else moment.values.get("power_kw")
            source = _source(moment, 0.0, situation.failure)
            commands[name] = HeatPump(device, moment, active, metered_kw).command(partial(fits, name), source)
            expected_kw = commands[name].power_kw
            held[name] = Offer((metered_kw or 0.0) if expected_kw is None else expected_kw)
    return held


def _forced(moment: Moment, power_kw: float) -> Moment:
    return moment.with_values({"forced_kw": power_kw})


def _offer(network: Network, situation: Situation, name: str) -> Offer | BranchFlow:
    moment, device = situation.moments[name], network.devices[name]
    if name in situation.left_out and len(device.spec.nets) == 1:
        return _as_measured(moment)
    offer = device.offer(moment)
    if not isinstance(offer, Offer):
        return offer
    if "forced_kw" in moment.values and not device.offers_forced_power:
        return held_offer(offer, moment.values["forced_kw"])
    if (released_kw := moment.values.get(RELEASED_STORE_KW)) is None:
        return offer
    # To trade, or to oppose a store that holds the grid at zero, would only pass energy between the two.
    offer = replace(offer, may_buy=False, may_sell=False)
    return held_to(offer, 0.0, EXPORT if released_kw > 0 else IMPORT) if released_kw else offer


def _outranked(situation: Situation, offers: Mapping[str, Offer | BranchFlow]) -> dict[str, Offer]:
    """The offers of cars that must give way altogether to one of higher priority that wants power.

    Without a plan nothing tells whether that car can afford to wait, so even an urgent need yields to its wish.
    """
    cars = {name: o for name, o in offers.items() if isinstance(o, Offer) and o.rank is not None and o.power_kw > 0}
    highest = max((offer.rank or 0 for offer in cars.values()), default=0)
    return {
        name: replace(offer, less=tuple(replace(step, tier=min(step.tier, Priority.WISH)) for step in offer.less))
        for name, offer in cars.items()
        if (offer.rank or 0) < highest and situation.moments[name].planned is None
    }


def _as_measured(moment: Moment) -> Offer:
    """The device does as it likes, and the others work around it."""
    return Offer(moment.values.get("power_kw", 0.0))


def _lift_caps(network: Network, situation: Situation, powers_kw: dict[str, float]) -> None:
    """Let released stores have what they are expected to take of the power that is curtailed beside them."""
    for store in situation.left_out:
        if not (spare_kw := situation.moments[store].values.get(SPARE_KW)):
            continue
        net = network.nets[store]
        for name, device in network.devices.items():
            if name not in situation.left_out and network.nets[name] == net:
                lift_kw = clamp(device.curtailed_kw(situation.moments[name], powers_kw[name]), 0.0, spare_kw)
                powers_kw[name] -= lift_kw
                powers_kw[store] += lift_kw
                spare_kw -= lift_kw


def _safe_probe_kw(
    network: Network,
    situation: Situation,
    offers: Mapping[str, Offer | BranchFlow],
    powers_kw: Mapping[str, float],
    name: str,
) -> float:
    """As much of the test command as the limits allow, if it were followed while the others keep to theirs."""
    probing = _forced(situation.moments[name], situation.probes_kw[name])
    return _alone_kw(network, situation, {**offers, name: network.devices[name].offer(probing)}, powers_kw, name)


def _allowed_kw(
    network: Network,
    situation: Situation,
    offers: Mapping[str, Offer | BranchFlow],
    powers_kw: Mapping[str, float],
    name: str,
) -> float:
    """More than its power for a device that takes less than it is allowed, if the limits would hold even so."""
    offer = offers[name]
    allowance = offer.allowance(powers_kw[name]) if isinstance(offer, Offer) and offer.allowance else None
    if allowance is None:
        return powers_kw[name]
    return max(_alone_kw(network, situation, {**offers, name: allowance}, powers_kw, name), powers_kw[name])


def _alone_kw(
    network: Network,
    situation: Situation,
    offers: Mapping[str, Offer | BranchFlow],
    powers_kw: Mapping[str, float],
    name: str,
) -> float:
    """What a device gets of its offer while every other that is commanded keeps to its power."""
    fixed = {
        other: Offer(powers_kw[other])
        for other, offer in offers.items()
        if other != name and isinstance(offer, Offer) and network.devices[other].spec.commanded
    }
    return settle_within_rules(network, situation.moments, {**offers, **fixed})[name]


def _source(moment: Moment, power_kw: float, failure: str) -> str:
    if "forced_kw" in moment.values and SCHEDULED_KW not in (moment.planned or {}):
        return "override" if abs(power_kw - moment.values["forced_kw"]) < SAME_POWER_KW else "override, within limits"
    if moment.planned is None:
        return f"rule, because {failure}" if failure else "rule"
    return f"last good plan, because {failure}" if failure else "plan"


def _reason(moment: Moment, power_kw: float, failure: str) -> str:
    source = _source(moment, power_kw, failure)
    if "forced_kw" in moment.values or moment.planned is None:
        return source
    as_planned = abs(power_kw - moment.planned["power_kw"]) < SAME_POWER_KW
    return source if as_planned else f"{source}, adjusted to the readings"
