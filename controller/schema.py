"""The site file's JSON Schema, for editors. It is made from the models that load the file, so it follows them.

It checks keys and shapes. Units and ranges are left to `gridhelm check`.
"""

import types
import typing
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BeforeValidator

from controller.feeds.keys import FeedForm
from controller.feeds.origin import named_shapes
from controller.feeds.sources import price_sources
from controller.fields import Settings, WindowKeys
from controller.loading import load_plugins
from controller.protocols.mqtt.keys.device import MqttKeys
from controller.protocols.mqtt.keys.readings import ReadingKeys, TermKeys
from controller.site.connections.forms import Shorthand
from controller.site.connections.presets import load_preset, preset_names
from controller.site.connections.protocols import PROTOCOLS
from controller.site.file_series import FileForm
from controller.site.loading import GroupKeys, TopKeys
from controller.site.series_forms import DailyForm
from controller.site.simulated import PROCESSES
from controller.site.spec import SPEC_TYPES
from controller.timeseries.calendar import DailyWindow
from controller.timeseries.series import Series

Schema = dict[str, Any]

_SCALAR: Schema = {"type": ["string", "number", "boolean"]}
_DEVICES: Schema = {"type": "object", "minProperties": 1, "additionalProperties": {"$ref": "#/definitions/device"}}


def site_schema() -> Schema:
    load_plugins()
    top = _object(TopKeys)
    top["properties"]["devices"] = _DEVICES
    top["properties"] |= {kind: _object(one.site_keys) for kind, one in PROTOCOLS.items() if one.site_keys}
    definitions = {"device": _device(), "series": _series(), **_connection()}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "gridhelm site",
        **top,
        "definitions": definitions,
    }


def _device() -> Schema:
    kinds = {"group": _object(GroupKeys)}
    kinds["group"]["properties"]["devices"] = _DEVICES
    for name, spec in SPEC_TYPES.items():
        kinds[name] = _object(spec)
        kinds[name]["properties"] |= {key: {"$ref": f"#/definitions/{key}"} for key in _connection()}
    for kind in kinds.values():
        kind["properties"]["type"] = True
    return {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"enum": sorted(kinds)}},
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": kind}
            for name, kind in kinds.items()
        ],
    }


def _connection() -> Schema:
    """A device's keys may complete a preset's, or take them away, so none is required."""
    keys = _object(MqttKeys)["properties"]
    keys["command"]["anyOf"][0].pop("required")
    keys["readings"] = {"type": "object", "additionalProperties": {"anyOf": [_object(ReadingKeys), {"const": "none"}]}}
    keys |= {kind: _over_preset(_object(protocol.device_keys)) for kind, protocol in PROTOCOLS.items()}
    systems = [
        {
            "type": "object",
            "required": ["system"],
            "additionalProperties": False,
            "properties": {"system": {"const": system}, "model": {"enum": list(preset.models)}}
            | {key: {**_SCALAR, "description": meaning} for key, meaning in preset.parameters.items()},
        }
        for name, preset in zip(preset_names(), map(load_preset, preset_names()), strict=True)
        for system in sorted({name, name.removesuffix(f"_{preset.link}")})
    ]
    removable = {key: {"anyOf": [schema, {"const": "none"}]} for key, schema in keys.items()}
    return removable | {"preset": {"anyOf": [{"enum": preset_names()}, *systems]}}


def _over_preset(schema: Schema) -> Schema:
    """The same, with no key required and `none` allowed for each, at any depth."""

    def removable(inner: Schema) -> Schema:
        return {"anyOf": [_over_preset(inner), {"const": "none"}]}

    loose = {key: value for key, value in schema.items() if key != "required"}
    if "anyOf" in schema:
        loose["anyOf"] = [_over_preset(one) for one in schema["anyOf"]]
    if "properties" in schema:
        loose["properties"] = {key: removable(inner) for key, inner in schema["properties"].items()}
    if schema.get("additionalProperties"):
        loose["additionalProperties"] = removable(schema["additionalProperties"])
    return loose


def _series() -> Schema:
    feed = _object(FeedForm)
    feed["properties"]["shape"]["anyOf"][0] = {"enum": list(named_shapes())}
    feed["properties"]["source"] = {"enum": list(price_sources())}
    # A source brings its own shape.
    feed["anyOf"] = [{"required": feed.pop("required")}, {"required": ["source", "zone"]}]
    processes = {name: _object(model) for name, model in PROCESSES.items()}
    for name, process in processes.items():
        process["properties"]["simulate"] = {"const": name}
    forms = [_object(DailyForm), _object(FileForm), feed]
    for form in forms:
        form["properties"]["add"] = {"$ref": "#/definitions/series"}
    return {"anyOf": [_SCALAR, *forms, *processes.values()]}


def _object(model: type[Settings]) -> Schema:
    fields = {info.alias or name: info for name, info in model.model_fields.items()}
    schema = {
        "type": "object",
        "additionalProperties": False,
        "properties": {key: _annotated(info.annotation, info.metadata) for key, info in fields.items()},
        "required": [key for key, info in fields.items() if info.is_required()],
    }
    may_be_bare = model is TermKeys or issubclass(model, Shorthand)
    return {"anyOf": [schema, {"type": "string"}]} if may_be_bare else schema


def _annotated(annotation: Any, metadata: Sequence[object]) -> Schema:
    schema = _of(annotation)
    if schema.get("type") == "array" and any(isinstance(part, BeforeValidator) for part in metadata):
        return {"anyOf": [schema, schema["items"]]}
    return schema


def _of(annotation: Any) -> Schema:
    origin, parts = get_origin(annotation), [part for part in get_args(annotation) if part is not type(None)]
    if origin is Annotated:
        return _annotated(parts[0], parts[1:])
    if origin in (typing.Union, types.UnionType):
        return {"anyOf": [_of(part) for part in parts]}
    if origin is Literal:
        return {"enum": parts}
    if origin in (list, tuple, set, frozenset):
        return {"type": "array", "items": _of(parts[0])}
    if origin in (dict, Mapping):
        return {"type": "object", "additionalProperties": _of(parts[1])}
    if annotation is DailyWindow:
        return _object(WindowKeys)
    if isinstance(annotation, type) and issubclass(annotation, Series):
        return {"$ref": "#/definitions/series"}
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return _object(annotation)
    return {bool: {"type": "boolean"}, str: _SCALAR, int: _SCALAR, float: _SCALAR}.get(annotation, {})
