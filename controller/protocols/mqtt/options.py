"""What the command line says of the broker. It loads no MQTT library, since the answer may be `off`."""

from dataclasses import replace

from controller.errors import InputError
from controller.protocols.mqtt.credentials import login, tls_context
from controller.realtime.address import Address
from controller.site.payloads import check_topic

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
DEFAULT_DISCOVERY = "homeassistant"
OFF = "off"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


def broker_address(url: str) -> Address:
    """Read `mqtt://HOST:PORT` and check the credentials. Errors never repeat the URL, which may hold one."""
    if "@" in url:
        raise InputError(
            "--broker: credentials in a URL show in the process list. "
            "Set GRIDHELM_MQTT_USERNAME and GRIDHELM_MQTT_PASSWORD instead."
        )
    scheme = url.partition("://")[0]
    if scheme not in _PORTS or (address := Address.parse(url, _PORTS[scheme])) is None:
        raise InputError(f"--broker: expected mqtt://HOST:PORT, like {DEFAULT_BROKER}, or mqtts:// for TLS.")
    login()
    return replace(address, tls=tls_context(scheme == "mqtts") is not None)


def broker_or_none(url: str | None) -> Address | None:
    return None if url is None or url == OFF else broker_address(url)


def discovery_prefix(prefix: str) -> str | None:
    try:
        return None if prefix == OFF else check_topic(prefix)
    except ValueError as error:
        raise InputError(f"--discovery: {error}.") from None
