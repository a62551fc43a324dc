"""A digest of everything that a backtest's result depends on, so that a stored result is reused only for the same."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

import controller
import forecasting
import plant_sim
from controller.site.site import Site

# These say where something was read from, which may change while its content does not.
_PLACES = ("document", "source")


@cache
def code_digest() -> str:
    """Of gridhelm's source. A version number would miss the edits in a checkout."""
    digest = hashlib.sha256()
    for package in (controller, forecasting, plant_sim):
        for path in sorted(Path(str(package.__file__)).parent.rglob("*.py"), key=Path.as_posix):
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
