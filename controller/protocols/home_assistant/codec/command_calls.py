"""From a command to the calls that carry it out."""

from dataclasses import replace

from controller.cycle.snapshot import Command
from controller.equipment.pacing import OFF_KW, Value
from controller.protocols.home_assistant.keys.calls import Request
from controller.protocols.home_assistant.keys.commands import CallCommand
from controller.site.behaviours import Behaviour, PumpState

RELEASE = Command(None, "")


def as_offered(command: Command, how: CallCommand) -> Command:
    """With the behaviour whose calls it needs, if there are such lists. What the equipment lacks is a release."""
    if command.power_kw is None or not how.keys.behaviours:
        return replace(command, behaviour=None)
    by_sign = Behaviour.CHARGE if command.power_kw > 0 else Behaviour.DISCHARGE
    behaviour = command.behaviour or (by_sign if abs(command.power_kw) > OFF_KW else Behaviour.IDLE)
    return replace(command, behaviour=behaviour) if behaviour in how.keys.behaviours else RELEASE


def requests_for(behaviour: Behaviour | None, value: Value, how: CallCommand) -> list[Request]:
    """A behaviour's power is given in its own direction: charged, discharged or imported."""
    keys, setpoint = how.keys, how.setpoint
    if value is None:
        return []
    if keys.states:
        return [call.request() for call in keys.states[PumpState(str(value))]]
    plain = keys.stop if keys.stop and value in (0.0, "off") else keys.set
    calls = keys.behaviours[behaviour] if behaviour else plain
    if isinstance(value, str):
        return [call.request(value) for call in calls]
    sign = -1 if behaviour in (Behaviour.DISCHARGE, Behaviour.GRID_TARGET) else 1
    return [call.request(setpoint.text(sign * call.scale * setpoint.factor * value)) for call in calls]
