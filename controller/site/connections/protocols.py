"""Where protocols register their keys of the site file. `controller.loading` registers the built-in ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from controller.fields import Settings
from controller.site.connections.binding import Binding
from controller.site.connections.connection import CommandTerms, Connection
from controller.site.site import Site
from controller.site.spec import Spec


@dataclass(frozen=True)
class Protocol:
    """A protocol's part of the site file. Its module must not import the protocol's libraries."""

    # What a device writes under the protocol's name, after its preset is filled in. The JSON schema is made from it.
    device_keys: type[Settings]
    # Given those keys and the device. Raises WrongKeyError, with a key inside the protocol's own.
    bind: Callable[[Any, Spec], Binding]
    # What the top of the site file may have under the same name, such as a server's address. It is optional there, and
    # becomes `Site.protocol_settings[name]`.
    site_keys: type[Settings] | None = None
    # Fills in defaults that depend on the whole site. It is called last, and only if a device names the protocol.
    complete: Callable[[Site], Site] | None = None


@dataclass(frozen=True)
class NativeProtocol:
    """The protocol whose keys stand directly in a device. Other protocols add their bindings to its `Connection`."""

    device_keys: type[Settings]
    # Given those keys, the device, and a `command` that has no topic. Raises WrongKeyError.
    connect: Callable[[Any, Spec, CommandTerms | None], Connection]


_native: NativeProtocol | None = None
# By the name that each has in the site file.
PROTOCOLS: dict[str, Protocol] = {}


def register_protocol(name: str, protocol: Protocol) -> None:
    PROTOCOLS[name] = protocol


def register_native_protocol(protocol: NativeProtocol) -> None:
    global _native
    _native = protocol


def native_protocol() -> NativeProtocol:
    if _native is None:
        raise RuntimeError("no protocols are registered. Load the site with controller.loading")
    return _native
