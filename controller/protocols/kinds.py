"""The kinds of link, and which of them a site needs."""

from pkgutil import resolve_name

from controller.errors import InputError
from controller.feeds.updates import Feeds
from controller.protocols.link import Link, LinkContext
from controller.protocols.mqtt.codec.encoder import check_commandable as check_native_commands
from controller.site.connections.binding import NATIVE
from controller.site.site import Site

# By the protocol's key in the site file: a `Link`, or a function with the same arguments that gives one. They are
# named and not imported, so that a site loads only the libraries that it uses.
LINK_KINDS = {
    NATIVE: "controller.protocols.mqtt.link:mqtt_link",
    "modbus": "controller.protocols.modbus.link:ModbusLink",
    "home_assistant": "controller.protocols.home_assistant.link:HomeAssistantLink",
    "http": "controller.protocols.http.link:HttpLink",
    "ocpp": "controller.protocols.ocpp.link:OcppLink",
}


def make_link(kind: str, site: Site, context: LinkContext) -> Link:
    link: Link = resolve_name(LINK_KINDS[kind])(site, context)
    return link


def check_commandable(site: Site) -> None:
    """Refuse to command equipment that a dead controller would leave stuck, unless the site file accepts that."""
    check_native_commands(site)
    for name, connection in site.connections.items():
        for binding in connection.bindings.values():
            if (terms := binding.commanding) and terms.timeout_ms is None and not terms.allow_no_timeout:
                raise site.device_error(
                    name,
                    "command",
                    "this equipment has no timeout of its own, so it keeps its last command from a crash of gridhelm "
                    "until the next start. To accept that, set `command: {allow_no_timeout: true}`",
                )


def broker_users(site: Site) -> list[str]:
    """The devices and feeds for which the site file names something on the broker."""
    feeds = Feeds(site)
    devices = [name for name, connection in site.connections.items() if connection.inputs or connection.output]
    return devices + [name for name in feeds.series if name not in feeds.polled]


def check_needs_no_broker(site: Site) -> None:
    if users := broker_users(site):
        raise InputError(f"--broker off: {users[0]} is on MQTT. Give the broker's address, like mqtt://HOST:PORT.")
    if not site.protocols:
        raise InputError(
            "--broker off: no device names another protocol, so nothing could be read. "
            "Give each device a `preset`, or give the broker's address."
        )
