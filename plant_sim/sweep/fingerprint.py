"""A digest of everything that a backtest's result depends on, so that a stored result is reused only for the same."""

import dataclasses
import hashlib
import importlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

from controller.cycle.forecasts.custom import forecaster_for
from controller.policies import POLICIES
from controller.policies.custom import CUSTOM_POLICIES
from controller.site.site import Site

# These say where something was read from, which may change while its content does not.
_PLACES = ("document", "source")
_OWN_PACKAGES = ("controller", "forecasting", "plant_sim")


def code_digest() -> str:
    """Of gridhelm's source. A version number would miss the edits in a checkout."""
    return _source_digest(_OWN_PACKAGES)


def plugins_digest(site: Site, policy: str) -> str:
    """Of the source of the other packages that give the site a device type, its forecaster or this policy."""
    kinds: list[type | None] = [*map(type, site.devices.values()), forecaster_for(site)]
    kinds += [] if policy in POLICIES else [CUSTOM_POLICIES.find(policy)]
    packages = {kind.__module__.partition(".")[0] for kind in kinds if kind}
    return _source_digest(tuple(sorted(packages.difference(_OWN_PACKAGES))))


@cache
def _source_digest(packages: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for module in map(importlib.import_module, packages):
        paths = [path for folder in getattr(module, "__path__", ()) for path in Path(folder).rglob("*.py")]
        for path in sorted(paths or [Path(str(module.__file__))], key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def site_digest(site: Site) -> str:
    """Of its settings and of the values in its data files."""
    digest = hashlib.sha256()
    for piece in _pieces(site):
        digest.update(b"%d:%b" % (len(piece), piece))
    return digest.hexdigest()


def _pieces(value: object) -> Iterator[bytes]:
    yield type(value).__qualname__.encode()
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, BaseModel):
        # Some defaults apply only to a key that was left out.
        yield from _pieces([sorted(value.model_fields_set), dict(value)])
    elif dataclasses.is_dataclass(value):
        yield from _pieces([getattr(value, f.name) for f in dataclasses.fields(value) if f.name not in _PLACES])
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple | set | frozenset):
        yield b"%d" % len(value)
        for item in value if isinstance(value, list | tuple) else sorted(value):
            yield from _pieces(item)
    else:
        # Should an object's text hold its address, the cost is only that its results are never reused.
        yield (value.key if isinstance(value, ZoneInfo) else repr(value)).encode()
