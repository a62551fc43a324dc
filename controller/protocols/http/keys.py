"""A device's `http` keys: a local meter that answers a request with its readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

from pydantic import Field

from controller.fields import Duration, Settings, Texts, WrongKeyError, blame
from controller.site.connections.binding import Binding
from controller.site.connections.forms import Secret, Url
from controller.site.connections.protocols import Protocol
from controller.site.connections.sums import PartKeys, Parts, Sum, SumKeys, conversion, reading_named, resolve_sum
from controller.site.spec import Spec

# Meters measure about once a second, and their small processors suffer from being asked much more often.
_SHORTEST_GAP_MS = 500


class PathKeys(PartKeys):
    bare_key: ClassVar[str] = "path"

    path: str = ""


class PathReading(PathKeys, SumKeys):
    plus: Parts[PathKeys] = ()
    minus: Parts[PathKeys] = ()


class RequestKeys(Settings):
    """Devices that agree in all of these share one request."""

    url: Url
    # Quick enough to follow a kettle.
    every_ms: Duration = 2000
    # A meter on weak Wi-Fi can take seconds.
    timeout_ms: Duration = 5000
    auth: Literal["basic", "digest", "bearer"] = "basic"
    username: str = Field("admin", pattern=r"^[^:\x00-\x1f]+$")
    password: Secret | None = None
    if_refused: str = "Check its `password` and `auth`, and that its local API is on"


class MeterKeys(RequestKeys):
    # Keys of the answer that must be true for its readings to count.
    valid: Texts = ()
    readings: dict[str, PathReading] = Field(min_length=1)


@dataclass(frozen=True)
class PolledDevice:
    request: RequestKeys
    valid: tuple[str, ...]
    sums: Mapping[str, Sum[PathKeys]]


def _bind(keys: MeterKeys, spec: Spec) -> Binding:
    if keys.every_ms < _SHORTEST_GAP_MS:
        raise WrongKeyError("every", f"a meter must be left {_SHORTEST_GAP_MS / 1000:g} s between requests. Raise it")
    sums = {}
    for key, written in keys.readings.items():
        reading = blame(f"readings.{key}", reading_named, key, spec)
        sums[reading] = blame(f"readings.{key}", _sum, written, reading, spec)
    request = RequestKeys.model_construct(**{name: getattr(keys, name) for name in RequestKeys.model_fields})
    return Binding(PolledDevice(request, keys.valid, sums), frozenset(sums))


def _sum(keys: PathReading, reading: str, spec: Spec) -> Sum[PathKeys]:
    blame("unit", conversion, keys.unit, reading, spec)
    return resolve_sum(keys, (keys, *keys.plus), keys.minus, reading, spec)


HTTP = Protocol(MeterKeys, _bind)
