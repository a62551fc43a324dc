"""From an envelope to the nearest thing that a store's equipment can do."""

from collections.abc import Iterator

from controller.cycle.snapshot import Command
from controller.cycle.steering.command_context import CommandContext
from controller.cycle.steering.envelope import ENVELOPES, Envelope
from controller.devices.storage.device import Storage
from controller.model.offers import clamp
from controller.site.behaviours import FOLLOWS_ITS_METER, Behaviour

RELEASE = Command(None, "")

# A command, and the power that it comes to.
Option = tuple[Command, float]


def nearest(context: CommandContext, envelope: Envelope) -> Command:
    """Without its reason. It is a release where the equipment's own control does what is wanted."""
    _, usual_kw, highest_kw = context.store.reach_kw(context.moment)
    if not context.may_follow_meter and envelope.grid_kw is not None:
        # It takes its share, and leaves the rest to the store that follows the meter.
        envelope = Envelope.fixed(clamp(context.tracked_kw, envelope.least_kw, envelope.most_kw))
    wanted_kw = clamp(clamp(envelope.power_kw(context.surplus_kw), usual_kw, highest_kw), *context.allowed_kw)
    options = [(command, outcome_kw(context, command)) for command in _options(context, envelope, wanted_kw)]
    options = [option for option in options if not may_pass_max_cycles(context, option[0])] or options
    if not context.may_follow_meter:
        options = _without_following(context, options, wanted_kw)
    options = [option for option in options if not breaches(context, option[1])] or options
    least_kw = min(abs(power_kw - wanted_kw) for _, power_kw in options)
    command, power_kw = next(option for option in options if abs(option[1] - wanted_kw) <= least_kw + context.band_kw)
    return with_outcome(command, power_kw)


def follows_meter(store: Storage, command: Command) -> bool:
    return store.follows_grid_meter if command.power_kw is None else command.behaviour in FOLLOWS_ITS_METER


def _without_following(context: CommandContext, options: list[Option], wanted_kw: float) -> list[Option]:
    """Equipment that has only modes is at least kept from discharging, so that it cannot feed the other store."""
    fixed = [option for option in options if not follows_meter(context.store, option[0])]
    at_power = Behaviour.CHARGE if wanted_kw >= 0 else Behaviour.DISCHARGE
    if at_power in context.behaviours:
        return fixed
    holding = [option for option in options if option[0].behaviour is Behaviour.HOLD]
    return fixed + holding or options


def may_pass_max_cycles(context: CommandContext, command: Command) -> bool:
    """Whether, under a command, some load could take the store past `max_cycles` before the next reading."""
    spec, limit_kw = context.store.spec, context.store.cycle_limit_kw(context.moment)
    if limit_kw >= spec.max_discharge_kw:
        return False
    is_unknown = command.power_kw is None and not spec.own_control
    return is_unknown or _envelope_of(context, command).least_kw < -limit_kw - 1e-6


def breaches(context: CommandContext, power_kw: float) -> bool:
    """Rounding aside, whether the store at that power takes the grid further past a limit than it must be."""
    return abs(clamp(power_kw, *context.allowed_kw) - power_kw) > 1e-3


def with_outcome(command: Command, power_kw: float) -> Command:
    """A command that leaves the power to the equipment says what that comes to now."""
    if command.is_a_power:
        return command
    return Command(power_kw, command.reason, command.behaviour, command.grid_kw)


def outcome_kw(context: CommandContext, command: Command) -> float:
    """The store's power under a command, with the load as it is."""
    return clamp(_envelope_of(context, command).power_kw(context.surplus_kw), *context.own_reach_kw)


def _envelope_of(context: CommandContext, command: Command) -> Envelope:
    if command.power_kw is None:
        own = context.store.spec.own_control
        return ENVELOPES[Behaviour(own)] if own else Envelope.fixed(context.moment.values.get("power_kw", 0.0))
    if command.behaviour is Behaviour.GRID_TARGET:
        return Envelope(command.grid_kw)
    if command.behaviour is Behaviour.FULL_CHARGE:
        return Envelope.fixed(context.store.spec.max_charge_kw)
    if command.behaviour is None or command.is_a_power:
        return Envelope.fixed(command.power_kw)
    return ENVELOPES[command.behaviour]


def _options(context: CommandContext, envelope: Envelope, wanted_kw: float) -> Iterator[Command]:
    """Best first: what is the envelope itself, then what needs no new command, then what needs the fewest."""
    can = context.behaviours
    active = [RELEASE] if context.store.spec.own_control else []
    active += [Command(0.0, "", behaviour) for behaviour in (*ENVELOPES, Behaviour.FULL_CHARGE) if behaviour in can]
    if Behaviour.GRID_TARGET in can and context.grids:
        active.append(Command(0.0, "", Behaviour.GRID_TARGET, envelope.grid_kw or 0.0))
    yield from (command for command in active if _envelope_of(context, command) == envelope)
    at_power = Behaviour.CHARGE if wanted_kw >= 0 else Behaviour.DISCHARGE
    # A mode that follows the load gives a fixed power only by chance, and only for now.
    exact = envelope.grid_kw is None and at_power in can
    for command in (context.last, *active):
        is_known = command.power_kw is not None or context.store.spec.own_control
        if is_known and not (exact and _envelope_of(context, command).grid_kw == 0):
            yield command
    # At a limit of the grid, the equipment's own meter holds it far better than a power can.
    at_limit = min(abs(wanted_kw - end_kw) for end_kw in context.allowed_kw) < context.band_kw
    if Behaviour.GRID_TARGET in can and context.grids and (at_limit or at_power not in can):
        yield Command(wanted_kw, "", Behaviour.GRID_TARGET, context.surplus_kw - wanted_kw)
    if at_power in can:
        yield Command(wanted_kw, "", at_power)
    if not active:
        yield RELEASE
