"""A device's `command`: on which topic it goes, as what, and how often."""

from dataclasses import dataclass

from pydantic import Field

from controller.fields import Settings, WrongKeyError
from controller.protocols.setpoints import resolve_setpoint
from controller.site.behaviours import ANY_POWER, Behaviour, PumpState
from controller.site.connections.setpoints import PLACEHOLDER, Setpoint, SetpointKeys
from controller.site.payloads import Topic
from controller.site.spec import Spec

_STATES = {"mode": ("normal", "hold", "charge"), "switch": ("on", "off"), "sg_ready": tuple(map(str, PumpState))}


_BEHAVIOURS = {
    "mode": frozenset({Behaviour.SELF_CONSUMPTION, Behaviour.HOLD, Behaviour.FULL_CHARGE}),
    "grid_target": frozenset({Behaviour.GRID_TARGET}),
}


class PhaseSwitch(Settings):
    """Where a wallbox is told to use one phase or three."""

    topic: Topic
    one: str = "1"
    three: str = "3"
    release: str | None = None


class Enable(Settings):
    """For a wallbox that is paused by a message of its own, and not by a current of zero."""

    topic: Topic
    on: str = "true"
    off: str = "false"


class CommandKeys(SetpointKeys):
    topic: Topic
    payload: str = PLACEHOLDER
    words: dict[str, str] = Field(default_factory=dict)
    release: str | None = None
    release_topic: Topic | None = None
    phase_switch: PhaseSwitch | None = None
    enable: Enable | None = None

    SWITCH_REMEDY = "Add `phase_switch: {topic: TOPIC}`, or remove the car's `switch_phases`"

    @property
    def can_switch_phases(self) -> bool:
        return self.phase_switch is not None


@dataclass(frozen=True)
class Output(Setpoint):
    keys: CommandKeys
    release: str | None

    @property
    def behaviours(self) -> frozenset[Behaviour]:
        return _BEHAVIOURS.get(self.keys.kind, ANY_POWER)

    def payload(self, value: float | str) -> str:
        if isinstance(value, str):
            return self.keys.payload.replace(PLACEHOLDER, self.keys.words.get(value, value))
        return self.keys.payload.replace(PLACEHOLDER, self.text(value))


def resolve_output(keys: CommandKeys, spec: Spec) -> Output:
    setpoint = resolve_setpoint(keys, spec)
    states = _STATES.get(keys.kind, ())
    if unknown := [word for word in keys.words if word not in states]:
        remedy = f"Use {', '.join(states)}" if states else "Only a mode, a switch or sg_ready has words"
        raise WrongKeyError("words", f"{unknown[0]!r} is not a state of this command. {remedy}")
    if PLACEHOLDER not in keys.payload:
        raise WrongKeyError("payload", f"it does not say where the value goes. Put {PLACEHOLDER} in it")
    for key, value in (("phase_switch", keys.phase_switch), ("enable", keys.enable)):
        if value and not setpoint.charger:
            raise WrongKeyError(key, "only a car's command `as: current` has it. Remove this key")
    release = keys.release
    if release in states:
        release = keys.payload.replace(PLACEHOLDER, keys.words.get(release, release))
    return Output(**vars(setpoint), release=release)
