"""From a site file's document to a checked `Site`, using the device types, protocols and forms that are registered."""

from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, ValidationError

from controller import limits
from controller.fields import Context, Name, Settings, Texts, WrongKeyError, blame, check_name, quantity
from controller.site.branches import HybridInverterSpec
from controller.site.connections.connection import CommandTerms, Connection, with_binding
from controller.site.connections.presets import with_preset
from controller.site.connections.protocols import PROTOCOLS, native_protocol
from controller.site.control import Control
from controller.site.document import Document, Key
from controller.site.holidays import parse_holidays
from controller.site.location import Location
from controller.site.notify import NotifyAddresses
from controller.site.privacy import is_private
from controller.site.simulation_settings import SimulationSettings, check_simulation
from controller.site.site import Site, Span, device_key
from controller.site.spec import SPEC_TYPES, Spec
from controller.site.validation import check_meters, check_wiring
from controller.site.weather import Weather, WeatherKeys, read_weather
from controller.text import suggest
from controller.timeseries import units

S = TypeVar("S", bound=Settings)

# The version of the site file's keys. A file that names none is in the first.
_FORMAT = 1
# Topics under the site's prefix that a device's name would collide with.
_RESERVED_NAMES = ("plan", "status", "clock", "override", "report")


def _connection_keys() -> frozenset[str]:
    """The keys that any device may have beside those of its type."""
    return frozenset({"preset", *native_protocol().device_keys.model_fields, *PROTOCOLS})


class TopKeys(Settings):
    format: int = _FORMAT
    name: Name
    timezone: str = "UTC"
    holidays: Texts = ()
    currency: str = Field("", max_length=16)
    carbon_price_per_kg: Annotated[float, quantity(units.CARBON_PRICE)] = 0.0
    location: Location | None = None
    weather: WeatherKeys | None = None
    control: Control = Control()
    plant: SimulationSettings = SimulationSettings()
    window: Span | None = None
    notify: NotifyAddresses = ()
    devices: dict[str, Any] = Field(min_length=1)


class GroupKeys(Settings):
    net: Name = "main"
    terminals: dict[Name, Name] = Field(default_factory=dict)
    devices: dict[str, Any] = Field(min_length=1)


def build_site(document: Document, folder: Path, complete_devices: Callable[[Site], Site]) -> Site:
    """Data files are relative to `folder`. `complete_devices` runs once the wiring is checked. Raises InputError."""
    if (written_format := str(document.data.get("format", 1))) != str(_FORMAT):
        raise document.error(
            ("format",), f"this release reads format {_FORMAT}, not {written_format}. Upgrade gridhelm"
        )
    currency = str(document.data.get("currency", ""))
    context = Context(folder, _zone(document), currency=currency, holidays=_holidays(document))
    protocol_settings = {
        kind: _validate(protocol.site_keys, document.data[kind], document, (kind,), context)
        for kind, protocol in PROTOCOLS.items()
        if protocol.site_keys and kind in document.data
    }
    rest = {key: value for key, value in document.data.items() if key not in (*protocol_settings, "holidays")}
    top = _validate(TopKeys, rest, document, (), context)
    written = list(_flatten(top.devices, "", {}, document, (), context))
    if len(written) > limits.DEVICES:
        raise document.error(
            ("devices",), f"{len(written):,} devices are past the limit of {limits.DEVICES:,}. Combine some"
        )
    written = [(name, key, _with_preset(data, document, key), outside) for name, key, data, outside in written]
    devices = {
        name: _wire(_device(data, document, key, context), name.rpartition("/")[0], outside)
        for name, key, data, outside in written
    }
    _move_behind_inverters(devices, document)
    site = Site(
        top.name,
        context.zone,
        top.currency,
        top.carbon_price_per_kg,
        top.control,
        top.window,
        devices,
        document,
        top.location,
        top.plant,
        {
            name: _connection(data, devices[name], document, key, context)
            for name, key, data, _ in written
            if not _connection_keys().isdisjoint(data)
        },
        protocol_settings,
        _weather(top, document, context),
        top.notify,
        context.holidays,
    )
    _check_protocol_settings(site)
    check_wiring(site)
    check_meters(site)
    check_simulation(site.simulation, devices, document)
    site = complete_devices(site)
    for kind in site.protocols:
        if complete := PROTOCOLS[kind].complete:
            site = complete(site)
    return site


def _weather(top: TopKeys, document: Document, context: Context) -> Weather | None:
    try:
        return read_weather(top.weather, top.location, context) if top.weather else None
    except WrongKeyError as error:
        raise document.error(("weather", *filter(None, error.key.split("."))), str(error)) from None


def _check_protocol_settings(site: Site) -> None:
    for kind in site.protocols:
        fields = keys.model_fields if (keys := PROTOCOLS[kind].site_keys) else {}
        needed = [info.alias or name for name, info in fields.items() if info.is_required()]
        if needed and kind not in site.protocol_settings:
            raise site.document.error((kind,), f"a device names it. Add it at the top, with {' and '.join(needed)}")


def _zone(document: Document) -> ZoneInfo:
    name = str(document.data.get("timezone", "UTC"))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = suggest(name, sorted(available_timezones()))
        remedy = remedy if remedy.endswith("?") else "Write it like Europe/Berlin"
        raise document.error(("timezone",), f"{name!r} is not a time zone. {remedy}") from None


def _holidays(document: Document) -> frozenset[date]:
    try:
        return blame("holidays", parse_holidays, document.data.get("holidays", ()))
    except WrongKeyError as error:
        raise document.error(tuple(error.key.split(".")), str(error)) from None


def _flatten(
    devices: dict[str, Any], group: str, outside: dict[str, str], document: Document, parent: Key, context: Context
) -> Iterator[tuple[str, Key, dict[str, Any], dict[str, str]]]:
    """Each device's full name, key and settings, and the outer net behind each terminal of its group."""
    for name, data in devices.items():
        key = (*parent, "devices", name)
        try:
            check_name(name)
        except ValueError as error:
            raise document.error(key, str(error)) from None
        if name in _RESERVED_NAMES and not group:
            raise document.error(key, "this name is one of the site's own topics. Choose another")
        if not isinstance(data, dict):
            raise document.error(key, "expected a device's keys. Write it like {type: load, power: 1 kW}")
        full_name = f"{group}/{name}" if group else name
        if data.get("type") == "group":
            inner = _validate(GroupKeys, _without_type(data), document, key, context)
            terminals = {
                net: _full_net(outer, group, outside) for net, outer in (inner.terminals or {"main": inner.net}).items()
            }
            yield from _flatten(inner.devices, full_name, terminals, document, key, context)
        else:
            yield full_name, key, data, outside


def _without_type(data: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key != "type"}


def _full_net(net: str, group: str, outside: dict[str, str]) -> str:
    return outside.get(net, f"{group}/{net}" if group else net)


def _wire(spec: Spec, group: str, outside: dict[str, str]) -> Spec:
    return spec.model_copy(update={field: _full_net(getattr(spec, field), group, outside) for field in spec.net_fields})


def _move_behind_inverters(devices: dict[str, Spec], document: Document) -> None:
    """Give each hybrid inverter a DC net, with the devices that it names. They must stand beside it in the file."""
    moved: set[str] = set()
    for name, inverter in list(devices.items()):
        if not isinstance(inverter, HybridInverterSpec):
            continue
        group, key = name.rpartition("/")[0], (*device_key(name), "dc")
        beside = {
            other.rpartition("/")[2]: other
            for other, spec in devices.items()
            if other.rpartition("/")[0] == group and spec.type_name in ("renewable", "storage")
        }
        for written in inverter.dc:
            if (member := beside.get(written)) is None:
                remedy = suggest(written, beside) if beside else "Add one"
                raise document.error(key, f"{written[:40]!r} is no renewable or storage beside it. {remedy}")
            if member in moved:
                raise document.error(key, f"{written!r} is behind an inverter already. Name it once")
            if devices[member].net != inverter.to_net:
                raise document.error(key, f"{written!r} is on another net. Give it the net that the inverter goes `to`")
            moved.add(member)
            devices[member] = devices[member].model_copy(update={"net": f"{name}/dc"})
        devices[name] = inverter.model_copy(update={"from_net": f"{name}/dc"})


def _type_name(data: dict[str, Any], document: Document, key: Key) -> str:
    type_name = str(data.get("type", ""))
    if type_name not in SPEC_TYPES:
        problem = f"{type_name!r} is not a device type" if type_name else "this key is missing"
        raise document.error((*key, "type"), f"{problem}. {suggest(type_name, sorted([*SPEC_TYPES, 'group']))}")
    return type_name


def _with_preset(data: dict[str, Any], document: Document, key: Key) -> dict[str, Any]:
    """A device's keys over those of its preset, which may be any of its keys."""
    if "preset" not in data:
        return data
    type_name = _type_name(data, document, key)
    try:
        return blame("preset", with_preset, data["preset"], data, type_name)
    except WrongKeyError as error:
        raise document.error((*key, *error.key.split(".")), str(error)) from None


def _device(data: dict[str, Any], document: Document, key: Key, context: Context) -> Spec:
    type_name = _type_name(data, document, key)
    own = {name: value for name, value in _without_type(data).items() if name not in _connection_keys()}
    known = [info.alias or name for name, info in SPEC_TYPES[type_name].model_fields.items()] + sorted(
        _connection_keys()
    )
    if unknown := [str(name) for name in own if name not in known]:
        raise document.error((*key, unknown[0]), f"unknown key. {suggest(unknown[0], known)}")
    return _validate(SPEC_TYPES[type_name], own, document, key, context)


def _connection(data: dict[str, Any], spec: Spec, document: Document, key: Key, context: Context) -> Connection:
    native = native_protocol()
    keys = {name: value for name, value in data.items() if name in native.device_keys.model_fields}
    terms, command = None, keys.get("command")
    if command and isinstance(command, dict) and command.keys() <= CommandTerms.model_fields.keys():
        terms = _validate(CommandTerms, keys.pop("command"), document, (*key, "command"), context)
    try:
        connection = native.connect(_validate(native.device_keys, keys, document, key, context), spec, terms)
        for kind, protocol in PROTOCOLS.items():
            if kind in data:
                written = _validate(protocol.device_keys, data[kind], document, (*key, kind), context)
                binding = blame(kind, protocol.bind, written, spec)
                connection = blame(kind, with_binding, connection, kind, binding, spec, terms)
        return connection
    except WrongKeyError as error:
        raise document.error((*key, *error.key.split(".")), str(error)) from None


def _validate(schema: type[S], data: dict[str, Any], document: Document, key: Key, context: Context) -> S:
    try:
        return schema.model_validate(data, context=context)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = (*key, *map(str, error["loc"]))
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, WrongKeyError):
        key = (*key, *cause.key.split("."))
    if cause is not None:
        raise document.error(key, str(cause))
    if error["type"] == "missing":
        raise document.error(key, "this key is missing. Add it")
    if error["type"] in ("model_type", "dict_type"):
        raise document.error(key, "expected keys and values here. Write them like {key: value}")
    remedy = error["msg"].replace("Input should", "It should").partition(", unable")[0]
    if is_private(key):
        raise document.error(key, f"it does not fit. {remedy}. Text with braces, commas or colons needs quotes")
    raise document.error(key, f"{str(error['input'])[:40]!r} does not fit. {remedy}")
