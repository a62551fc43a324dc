"""The `ocpp` keys: where the server for wallboxes listens, and which wallbox charges a car."""

import ipaddress
from dataclasses import dataclass
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, PlainValidator, model_validator

from controller.devices.ev.charger_bands import charger_in_amperes
from controller.devices.ev.spec import EvSpec
from controller.fields import Power, Settings, Texts, WrongKeyError, quantity
from controller.site.chargers import LEAST_CURRENT_A, Amperes
from controller.site.connections.binding import Binding, Commanding
from controller.site.connections.forms import Secret
from controller.site.connections.setpoints import Setpoint, SetpointKeys
from controller.site.spec import Spec
from controller.timeseries import units

KIND = "ocpp"
# How long a limit holds. Several renewals fit in it, so a short loss of Wi-Fi changes nothing.
LIMIT_LIFE_MS = 120_000

_Current = Annotated[float, quantity(units.CURRENT, zero=False)]


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _endpoint(text: object) -> Endpoint:
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.port and not parts.path:
            return Endpoint(str(ipaddress.ip_address(parts.hostname)), parts.port)
    except ValueError:
        pass
    raise ValueError("expected an IP address of this machine and a port. Write it like 0.0.0.0:8887")


def _current_or_none(text: object) -> float | None:
    return None if text == "none" else units.CURRENT.parse(text)


class ServerKeys(Settings):
    # The port is the one that wallboxes' manuals know from evcc.
    listen: Annotated[Endpoint, PlainValidator(_endpoint)] = Endpoint("127.0.0.1", 8887)
    password: Secret | None = None
    allow_no_password: bool = False
    # The peak of everything but the wallboxes, beside which their fall-back currents must fit.
    other_load_kw: Power | None = None

    @model_validator(mode="after")
    def _is_not_left_open(self) -> Self:
        if not (self.is_loopback or self.password or self.allow_no_password):
            raise WrongKeyError(
                "password",
                'without one, anyone on the network can pose as the wallbox. Add it, like "${OCPP_PASSWORD}", '
                "or set allow_no_password: true",
            )
        return self

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.listen.host).is_loopback


class ProfileKeys(Settings):
    """Each key fixes a part of a limit's form, for a wallbox that accepts forms which it then does not follow."""

    stack_level: int | None = Field(default=None, ge=0)
    kind: Literal["absolute", "relative"] | None = None
    unit: Literal["A", "W"] | None = None
    valid_to: bool | None = None


class WallboxKeys(Settings):
    # The standard allows 48 characters.
    id: str = Field(min_length=1, max_length=48)
    connector: int = Field(default=1, ge=1)
    phases: int = Field(ge=1, le=3)
    voltage_v: Annotated[float, quantity(units.VOLTAGE, zero=False)] = 230.0
    # The least that the pilot signal can offer a car.
    min_current_a: _Current = LEAST_CURRENT_A
    current_step_a: _Current = 0.1
    # Where it is not stated, loading the site chooses one that fits the connection.
    default_current_a: Annotated[float | None, PlainValidator(_current_or_none)] = LEAST_CURRENT_A
    level: Literal["wallbox", "none"] = "wallbox"
    profile: ProfileKeys = ProfileKeys()
    tags: Texts = Field(default=(), repr=False)

    @model_validator(mode="after")
    def _can_be_sent(self) -> Self:
        if "/" in self.id or not self.id.isprintable():
            raise WrongKeyError("id", "it is only the last part of the wallbox's server address. Leave out the rest")
        if abs(10 * self.current_step_a - round(10 * self.current_step_a)) > 1e-6:
            raise WrongKeyError("current_step", "OCPP counts in tenths of an ampere. Use 0.1 A or 1 A")
        if self.states_default_current and self.default_current_a and self.default_current_a < self.min_current_a:
            raise WrongKeyError("default_current", "it is below min_current. Raise it, or use 0 A or none")
        return self

    @property
    def states_default_current(self) -> bool:
        return "default_current_a" in self.model_fields_set

    def with_chosen_default(self, current_a: float) -> Self:
        """The current still counts as not stated."""
        return self.model_construct(self.model_fields_set, **(dict(self) | {"default_current_a": current_a}))

    @property
    def kw_per_a(self) -> float:
        return self.phases * self.voltage_v / 1000


def bind(keys: WallboxKeys, spec: Spec) -> Binding:
    if not isinstance(spec, EvSpec):
        raise ValueError(f"a wallbox charges a car, and this is a {spec.type_name}. Use type: ev")
    charger = charger_in_amperes(spec, Amperes(keys.phases, keys.voltage_v, keys.min_current_a, keys.current_step_a))
    readings = {"power_kw", "plugged"} if keys.level == "none" else {"power_kw", "plugged", "level_pct"}
    current = SetpointKeys.model_construct(
        kind="current", phases=keys.phases, min_current_a=keys.min_current_a, timeout_ms=LIMIT_LIFE_MS
    )
    decimals = 1 if keys.current_step_a % 1 else 0
    setpoint = Setpoint(current, 1 / keys.kw_per_a, decimals, 0.0, LIMIT_LIFE_MS // 3, charger=charger)
    return Binding(keys, frozenset(readings), Commanding(timeout_ms=LIMIT_LIFE_MS, setpoint=setpoint))
