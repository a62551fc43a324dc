"""A device's `command` on Home Assistant: which calls bring about what."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from controller.fields import Duration, WrongKeyError
from controller.protocols.home_assistant.keys.calls import NUMBERS, SWITCHES, Call, Calls, domain_of
from controller.protocols.setpoints import resolve_setpoint
from controller.site.behaviours import ANY_POWER, WITH_POWER, Behaviour, PumpState
from controller.site.connections.binding import Commanding
from controller.site.connections.setpoints import PLACEHOLDER, Setpoint, SetpointKeys
from controller.site.spec import Spec


class CallKeys(SetpointKeys):
    kind: Literal["power", "current", "limit", "switch", "sg_ready", "temperature"] = Field("power", alias="as")
    set: Calls = ()
    # In place of `set`, for zero or off.
    stop: Calls = ()
    behaviours: dict[Behaviour, Calls] = Field(default_factory=dict)
    # For `as: sg_ready`, in place of `set`.
    states: dict[PumpState, Calls] = Field(default_factory=dict)
    # Before every command and at every repeat, for a timer.
    refresh: Calls = ()
    release: Calls = ()
    # Twice the 30 s at which Home Assistant's integrations usually poll their equipment.
    read_back_within_ms: Duration = 60_000

    def calls(self) -> Iterator[tuple[str, Call]]:
        """Every call, with the key of its list."""
        lists = {"set": self.set, "stop": self.stop, "refresh": self.refresh, "release": self.release}
        lists |= {f"behaviours.{behaviour}": calls for behaviour, calls in self.behaviours.items()}
        lists |= {f"states.{state}": calls for state, calls in self.states.items()}
        return ((key, call) for key, calls in lists.items() for call in calls)


@dataclass(frozen=True)
class CallCommand:
    keys: CallKeys
    setpoint: Setpoint

    @property
    def commanding(self) -> Commanding:
        keys = self.keys
        behaviours = frozenset(keys.behaviours) or ANY_POWER
        return Commanding(
            behaviours, keys.timeout_ms, keys.max_per_day, keys.allow_no_timeout, self.setpoint, bool(keys.behaviours)
        )


def resolve_command(keys: CallKeys, spec: Spec) -> CallCommand:
    """Raises WrongKeyError."""
    if keys.kind == "sg_ready" or keys.states:
        _check_states(keys)
    elif bool(keys.set) == bool(keys.behaviours):
        raise WrongKeyError("set", "give either the calls that `set` a value, or a store's `behaviours`")
    if keys.timeout_ms is None and not keys.release:
        raise WrongKeyError("release", "nothing hands this equipment back. Add the calls that do, or its `timeout`")
    _check_values(keys)
    if keys.behaviours:
        return CallCommand(keys, resolve_setpoint(_for_behaviours(keys, spec), spec))
    has_fixed_calls = keys.states or (keys.kind == "switch" and keys.stop)
    if not any(call.takes_value for call in keys.set) and not has_fixed_calls:
        raise WrongKeyError("set", f'no call says where the value goes. Put "{PLACEHOLDER}" in one')
    return CallCommand(keys, resolve_setpoint(keys, spec))


def _check_states(keys: CallKeys) -> None:
    if keys.kind != "sg_ready":
        raise WrongKeyError("states", "only `as: sg_ready` has them. Add that, or use `set`")
    for key, is_given in (("set", keys.set), ("stop", keys.stop), ("behaviours", keys.behaviours)):
        if is_given:
            raise WrongKeyError(key, "sg_ready takes its calls from `states`. Remove this key")
    if lacking := [state for state in PumpState if not keys.states.get(state)]:
        raise WrongKeyError("states", f"{lacking[0]} has no calls. Give those of block, normal and boost")


def _check_values(keys: CallKeys) -> None:
    valued = ("set", "stop", *(f"behaviours.{behaviour}" for behaviour in WITH_POWER))
    for key, call in keys.calls():
        if not call.takes_value:
            continue
        name = call.entity or call.action
        if key not in valued:
            raise WrongKeyError(key, f"there is no power here to give to {name}. Give it a fixed `value`")
        if call.setting and keys.kind == "temperature" and domain_of(call.entity or "") in ("climate", "water_heater"):
            action = f"{domain_of(call.entity or '')}.set_temperature"
            remedy = f'Add `action: {action}` and `data: {{temperature: "{PLACEHOLDER}"}}`'
            raise WrongKeyError(key, f"the state of {name} is its mode, and not its temperature. {remedy}")
        if call.setting and domain_of(call.entity or "") in (NUMBERS if keys.kind == "switch" else SWITCHES):
            remedy = "Give it a fixed `value`, or change `as`"
            raise WrongKeyError(key, f"{name} cannot be set to a {keys.kind}. {remedy}")


def _for_behaviours(keys: CallKeys, spec: Spec) -> CallKeys:
    """Each behaviour says which way its power goes, and modes alone need no unit."""
    if spec.type_name != "storage":
        raise WrongKeyError("behaviours", "only a storage has them. Use `set`")
    for key, is_given in (("positive", keys.positive), ("stop", keys.stop), ("as", keys.kind != "power")):
        if is_given:
            raise WrongKeyError(key, "it goes with `set`, and not with `behaviours`. Remove this key")
    for behaviour, calls in keys.behaviours.items():
        if not calls:
            raise WrongKeyError(f"behaviours.{behaviour}", "it has no calls. Add them, or remove it")
        if behaviour in WITH_POWER and not any(call.takes_value for call in calls):
            remedy = f'Put "{PLACEHOLDER}" in one' + (", or name it full_charge" if behaviour == "charge" else "")
            raise WrongKeyError(f"behaviours.{behaviour}", f"no call says where the power goes. {remedy}")
    if Behaviour.GRID_TARGET in keys.behaviours and keys.unit == "%":
        raise WrongKeyError("unit", "a grid target is not a share of the store's rating. Use W or kW")
    has_power = not keys.behaviours.keys().isdisjoint(WITH_POWER)
    return keys.model_copy(update={"positive": "charge", "unit": keys.unit if has_power else "W"})
