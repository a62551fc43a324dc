"""Dataclasses that hold arrays, as compressed bytes. Unlike a pickle, these cannot run code when read."""

import dataclasses
import io
import json
import math
import sys
import zipfile
import zlib
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.cycle.decision import Decision, Situation
from controller.cycle.overrides import Action, Override
from controller.cycle.snapshot import Command, Fault, FaultKind, Mode
from controller.cycle.steering.write_budget import ActiveCommand
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.site.behaviours import Behaviour, PumpState

_FORMAT = 3
# Formats 1 and 2 were .npz files, and begin like any zip file.
_ZIP_MARK = b"PK"
# Users' state files hold these tags, so a tag never changes, wherever its class moves and whatever it is called.
_CLASSES: dict[str, type] = {
    "action": Action,
    "behaviour": Behaviour,
    "command": Command,
    "decision": Decision,
    "fault": Fault,
    "fault_kind": FaultKind,
    "mode": Mode,
    "moment": Moment,
    "outlook": Outlook,
    "override": Override,
    "pump_state": PumpState,
    "situation": Situation,
    "standing": ActiveCommand,
}
_TAGS = {kind: tag for tag, kind in _CLASSES.items()}
# Nor does the name under which a field is stored.
_STORED_AS = {"purchase_margin": "doubt", "active_commands": "standings"}
_FIELD_OF = {stored: field for field, stored in _STORED_AS.items()}
# Format 1 named each class by its module and its name at the time.
_FORMAT_1_TAGS = {
    ("controller.cycle.decision", "Decision"): "decision",
    ("controller.cycle.decision", "Situation"): "situation",
    ("controller.cycle.overrides", "Action"): "action",
    ("controller.cycle.overrides", "Override"): "override",
    ("controller.cycle.snapshot", "Command"): "command",
    ("controller.cycle.snapshot", "Fault"): "fault",
    ("controller.cycle.snapshot", "FaultKind"): "fault_kind",
    ("controller.cycle.snapshot", "Mode"): "mode",
    ("controller.network.offers", "Moment"): "moment",
    ("controller.network.outlook", "Outlook"): "outlook",
}


def pack(value: object) -> bytes:
    """A line of JSON, and then the bytes of each array, all compressed together."""
    arrays: dict[str, Any] = {}
    tree = _flatten(value, arrays)
    layout = [[array.dtype.str, array.shape] for array in arrays.values()]
    heading = json.dumps({"format": _FORMAT, "value": tree, "arrays": layout}, separators=(",", ":"))
    return zlib.compress(b"".join([heading.encode(), b"\n", *map(_shuffled, arrays.values())]), 9)


def unpack(packed: bytes) -> Any:
    """Raises ValueError if it is damaged, or is of classes that this release does not have."""
    try:
        tree, arrays = _open_npz(packed) if packed.startswith(_ZIP_MARK) else _open(packed)
        if tree["format"] not in range(1, _FORMAT + 1):
            raise ValueError(f"its format is {tree['format']}, and this release reads up to {_FORMAT}")
        return _raise(tree["value"], arrays)
    except (LookupError, TypeError, AttributeError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(str(error)) from None


def _shuffled(array: NDArray[Any]) -> bytes:
    """Every number's first byte, then every second one, and so on. Like bytes side by side compress far better."""
    if array.dtype.hasobject:
        raise TypeError("an array of objects cannot be packed")
    return np.frombuffer(array.tobytes(), np.uint8).reshape(-1, array.itemsize).T.tobytes()


def _open(packed: bytes) -> tuple[Any, dict[str, Any]]:
    stream = io.BytesIO(zlib.decompress(packed))
    tree = json.loads(stream.readline())
    arrays: dict[str, Any] = {}
    for type_name, shape in tree.get("arrays", ()):
        kind, size = np.dtype(type_name), math.prod(shape)
        planes = np.frombuffer(stream.read(size * kind.itemsize), np.uint8).reshape(kind.itemsize, size)
        array = np.frombuffer(planes.T.tobytes(), kind).reshape(shape)
        # Single precision is only a way to store less.
        arrays[str(len(arrays))] = array.astype(np.float64 if kind == np.float32 else kind)
    return tree, arrays


def _open_npz(packed: bytes) -> tuple[Any, dict[str, Any]]:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return json.loads(arrays["tree"].tobytes()), dict(arrays)


def _flatten(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, Enum):
        return {"tag": _TAGS[type(value)], "member": value.value}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        arrays[key := str(len(arrays))] = value
        return {"array": key}
    if dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value) if field.init)
        stored = {_STORED_AS.get(name, name): _flatten(getattr(value, name), arrays) for name in fields}
        return {**_name(type(value)), "fields": stored}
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
    kind = _class(node)
    if issubclass(kind, Enum):
        return kind(node["member"])
    return kind(**{_FIELD_OF.get(field, field): _raise(value, arrays) for field, value in node["fields"].items()})


def _name(kind: type) -> dict[str, Any]:
    """A plugin's policy may have an outlook of its own, which only the plugin's module can name."""
    if kind not in _TAGS and issubclass(kind, Outlook):
        return {"class": [kind.__module__, kind.__name__]}
    return {"tag": _TAGS[kind]}


def _class(node: Mapping[str, Any]) -> type:
    if "tag" in node:
        return _CLASSES[node["tag"]]
    module, name = node["class"]
    if tag := _FORMAT_1_TAGS.get((module, name)):
        return _CLASSES[tag]
    # Nothing is imported on a file's say-so.
    kind = getattr(sys.modules[module], name)
    if not issubclass(kind, Outlook):
        raise ValueError(f"{module}.{name} is not a class that is recorded")
    return kind
