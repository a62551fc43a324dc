"""The command for a device whose equipment has a loop of its own, takes only some commands, or takes only a few."""

from dataclasses import replace

from controller.cycle.snapshot import Command
from controller.cycle.steering.command_context import CommandContext
from controller.cycle.steering.envelope import ENVELOPES, Envelope, envelope_for
from controller.cycle.steering.nearest_behaviour import (
    RELEASE,
    breaches,
    may_pass_max_cycles,
    nearest,
    outcome_kw,
    with_outcome,
)
from controller.cycle.steering.write_budget import ActiveCommand, is_same_write, kind_of
from controller.devices.base import Device
from controller.model.offers import Moment
from controller.site.behaviours import Behaviour

# Under a budget, a change of this share of the rating is one that matters, and one of less than the second is none.
_LARGE_SHARE = 0.1
_SMALL_SHARE = 0.01

_WISHES = {
    Behaviour.SELF_CONSUMPTION: "self-consumption",
    Behaviour.HOLD: "keep the energy, but take any surplus",
    Behaviour.NO_CHARGE: "cover the load, but sell any surplus",
    Behaviour.IDLE: "rest",
}
_HANDED_OVER = "handed over to its own control"
SAVING = "to save writes"


def store_command(context: CommandContext, active: ActiveCommand, source: str) -> Command:
    """`source` is what the wish comes from, such as the plan."""
    envelope = envelope_for(context)
    command = nearest(context, envelope)
    wish = next((words for behaviour, words in _WISHES.items() if ENVELOPES[behaviour] == envelope), "")
    reason = f"{source}: {wish}" if wish else source
    if not _is_affordable(context, active, envelope, command):
        last = active.command
        ends = envelope.grid_kw is not None or kind_of(last) != kind_of(command)
        must_end = breaches(context, outcome_kw(context, last)) or (ends and _trades(context, last))
        if must_end and (may_pass_max_cycles(context, last) or not may_pass_max_cycles(context, RELEASE)):
            return Command(None, f"{reason}; released {SAVING}")
        return replace(with_outcome(last, outcome_kw(context, last)), reason=f"{reason}; left as it is {SAVING}")
    if command.power_kw is None:
        return Command(None, f"{reason}; {_HANDED_OVER}")
    return replace(command, reason=reason)


def _trades(context: CommandContext, command: Command) -> bool:
    """Whether it has the store buy or sell more than a little."""
    power_kw = outcome_kw(context, command)
    traded_kw = min(abs(power_kw), abs(power_kw - context.surplus_kw))
    return power_kw * (power_kw - context.surplus_kw) > 0 and traded_kw > _LARGE_SHARE * context.store.rating_kw


def _is_affordable(context: CommandContext, active: ActiveCommand, envelope: Envelope, command: Command) -> bool:
    most, last = context.store.site.max_per_day(context.store.name), active.command
    if most is None or command.power_kw is None or is_same_write(command, last):
        return True
    last_kw, turns = outcome_kw(context, last), kind_of(command) != kind_of(last)
    large = abs(outcome_kw(context, command) - last_kw) > _LARGE_SHARE * context.store.rating_kw
    planned = context.is_new_plan or turns or "forced_kw" in context.moment.values
    # Clipped sun changes all day, so following it must not use up the writes that trades need.
    follows_sun = (
        context.clipped_kw > context.band_kw
        and not _trades(context, command)
        and "forced_kw" not in context.moment.values
    )
    begins_trade = envelope.grid_kw is None and planned and large and not follows_sun
    ends_trade = envelope.grid_kw is not None and _trades(context, last)
    # A reserve is kept by stopping the store.
    keeps_reserve = last_kw < context.store.reach_kw(context.moment)[1] - context.band_kw
    needed = begins_trade or ends_trade or keeps_reserve or breaches(context, last_kw)
    needed = needed or may_pass_max_cycles(context, last)
    return active.affords(context.moment.time_ms, most, needed, turns and context.is_new_plan)


def within_budget(device: Device, moment: Moment, active: ActiveCommand, command: Command, at_limit: bool) -> Command:
    """For any device but a store. While the grid is `at_limit`, taking less is always worth a write."""
    most, last = device.site.max_per_day(device.name), active.command
    if most is None or command.power_kw is None:
        return command
    change_kw = command.power_kw - (moment.values.get("power_kw", 0.0) if last.power_kw is None else last.power_kw)
    turns = kind_of(command) != kind_of(last)
    if not turns and abs(change_kw) < _SMALL_SHARE * device.rating_kw:
        return replace(last, reason=command.reason)
    is_new_plan = active.since_ms < device.site.period_start_ms(moment.time_ms)
    gives_way = at_limit and (last.power_kw is None or abs(command.power_kw) < abs(last.power_kw))
    large = turns or abs(change_kw) > _LARGE_SHARE * device.rating_kw
    if active.affords(moment.time_ms, most, gives_way or (is_new_plan and large), is_turn=False):
        return command
    if active.is_spent and large and not gives_way:
        return replace(RELEASE, reason=f"{command.reason}; released {SAVING}")
    return replace(last, reason=f"{command.reason}; left as it is {SAVING}")
