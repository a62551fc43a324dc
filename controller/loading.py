"""Loading a site. Importing this module registers the keys of the built-in devices, protocols and feeds with `site`."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from controller.devices.site_keys import complete_devices
from controller.feeds.keys import FEED_FORM
from controller.protocols.home_assistant.keys.device import HOME_ASSISTANT
from controller.protocols.http.keys import HTTP
from controller.protocols.modbus.keys.device import MODBUS
from controller.protocols.mqtt.keys.device import MQTT
from controller.protocols.ocpp.protocol import OCPP
from controller.site.connections.protocols import register_native_protocol, register_protocol
from controller.site.document import Document, read_document
from controller.site.loading import build_site
from controller.site.pandas_series import with_series_checked
from controller.site.series_forms import register_live_form
from controller.site.site import Site

register_native_protocol(MQTT)
register_protocol("modbus", MODBUS)
register_protocol("home_assistant", HOME_ASSISTANT)
register_protocol("http", HTTP)
register_protocol("ocpp", OCPP)
register_live_form(FEED_FORM)


def load_site(path: str | Path, overrides: Sequence[str] = ()) -> Site:
    """Read a site file. Each override is a `dotted.key=value`. Raises InputError."""
    load_plugins()
    return build_site(read_document(Path(path), overrides), Path(path).parent, complete_devices)


def make_site(settings: Mapping[str, Any], folder: str | Path = ".") -> Site:
    """Build a site from a mapping with the site file's keys. A series may be a pandas Series.

    Data files are relative to `folder`. Raises InputError.
    """
    load_plugins()
    document = Document("site", dict(settings))
    document.data = with_series_checked(document.data, document)
    return build_site(document, Path(folder), complete_devices)


@cache
def load_plugins() -> None:
    """Import the modules in which other packages define device types."""
    for entry in entry_points(group="gridhelm.devices"):
        entry.load()
