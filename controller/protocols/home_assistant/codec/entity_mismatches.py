"""Where a device's calls do not fit the entities that Home Assistant has. Finding that takes no call."""

from controller.protocols.home_assistant.codec.entities import UNIT, Entities, missing
from controller.protocols.home_assistant.keys.calls import NUMBERS, Call, domain_of
from controller.protocols.home_assistant.keys.commands import CallKeys
from controller.site.connections.setpoints import PLACEHOLDER
from controller.site.payloads import as_number
from controller.text import suggest

_COMMAND_UNITS = ("W", "kW", "MW", "%", "A")


def first_mismatch(keys: CallKeys, entities: Entities) -> str:
    """The first, with its remedy, or nothing. A command whose release would fail must not begin."""
    return next(filter(None, (_misfit(call, keys, entities) for _, call in keys.calls())), "")


def _misfit(call: Call, keys: CallKeys, entities: Entities) -> str:
    for name in filter(None, (call.entity, call.expect.entity if call.expect else None)):
        if name not in entities:
            return missing(name)
    if call.entity is None or call.setting is None:
        return ""
    attributes = entities[call.entity].attributes
    if call.takes_value:
        unit, stated = "A" if keys.kind == "current" else keys.unit, attributes.get(UNIT)
        # A scale is how a site file converts to what gridhelm has no unit for.
        is_plain = call.setting == PLACEHOLDER and abs(call.scale) == 1
        if is_plain and stated in _COMMAND_UNITS and stated != unit:
            return f"{call.entity} is in {stated}, and the command in {unit}. Change the command's `unit` or `as`"
        return ""
    if domain_of(call.entity) in NUMBERS:
        lowest, highest = as_number(attributes.get("min")), as_number(attributes.get("max"))
        if lowest is not None and highest is not None and not lowest <= float(call.setting) <= highest:
            return f"{call.entity} cannot be {call.setting}. Give it a value from {lowest:g} to {highest:g}"
    options = attributes.get("options")
    if isinstance(options, list) and options and call.setting not in options:
        return f"{call.entity} has no option {call.setting!r}. {suggest(call.setting, map(str, options))}"
    return ""
