"""Dataclasses that hold arrays, as compressed bytes. Unlike a pickle, these cannot run code when read."""

import dataclasses
import io
import json
import sys
import zipfile
import zlib
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from controller.network.outlook import Outlook

_FORMAT = 1
_OWN_PACKAGES = ("controller", "forecasting")


def pack(value: object) -> bytes:
    """An .npz file: each array under its number, and under `tree` the rest as JSON."""
    arrays: dict[str, Any] = {}
    tree = json.dumps({"format": _FORMAT, "value": _flatten(value, arrays)})
    packed = io.BytesIO()
    np.savez_compressed(packed, allow_pickle=False, tree=np.frombuffer(tree.encode(), np.uint8), **arrays)
    return packed.getvalue()


def unpack(packed: bytes) -> Any:
    """Raises ValueError if it is damaged, or is of classes that this release does not have."""
    try:
        with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
            tree = json.loads(arrays["tree"].tobytes())
            if tree["format"] != _FORMAT:
                raise ValueError(f"its format is {tree['format']}, not {_FORMAT}")
            return _raise(tree["value"], arrays)
    except (LookupError, TypeError, AttributeError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(str(error)) from None


def _flatten(value: Any, arrays: dict[str, Any]) -> Any:
    kind = [type(value).__module__, type(value).__name__]
    if isinstance(value, Enum):
        return {"class": kind, "member": value.value}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        arrays[key := str(len(arrays))] = value
        return {"array": key}
    if dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value) if field.init)
        return {"class": kind, "fields": {name: _flatten(getattr(value, name), arrays) for name in fields}}
    if isinstance(value, Mapping):
        return {"items": [_flatten(item, arrays) for item in value.items()]}
    return [_flatten(item, arrays) for item in value] if isinstance(value, tuple | list) else value


def _raise(node: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(node, list):
        return tuple(_raise(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "items" in node:
        return dict(_raise(node["items"], arrays))
    module, name = node["class"]
    # Nothing is imported on a file's say-so.
    kind = getattr(sys.modules[module], name)
    if kind.__module__.partition(".")[0] in _OWN_PACKAGES or issubclass(kind, Outlook):
        if issubclass(kind, Enum):
            return kind(node["member"])
        if dataclasses.is_dataclass(kind):
            return kind(**{field: _raise(value, arrays) for field, value in node["fields"].items()})  # type: ignore[operator]
    raise ValueError(f"{module}.{name} is not a class that is recorded")
