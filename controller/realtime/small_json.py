"""The small JSON objects that others send: commands, ticks and overrides."""

import json
import re
from itertools import accumulate
from typing import Any

# Longer than any command, tick or override, and short enough that parsing garbage costs nothing.
_LONGEST_JSON = 4096
# All of them are flat, but a sender may add keys of its own.
_DEEPEST_JSON = 4
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?')


def json_object(payload: bytes) -> dict[str, Any]:
    """A small JSON object in which every number is a float. Raises ValueError."""
    if len(payload) > _LONGEST_JSON:
        raise ValueError(f"expected at most {_LONGEST_JSON:,} bytes")
    steps = (1 if byte in b"[{" else -1 for byte in _STRING.sub(b"", payload) if byte in b"[{]}")
    if max(accumulate(steps), default=0) > _DEEPEST_JSON:
        raise ValueError(f"expected JSON nested at most {_DEEPEST_JSON} deep")
    try:
        # A very long integer overflows to infinity this way.
        message = json.loads(payload.decode(), parse_int=float)
    except ValueError:
        message = None
    if not isinstance(message, dict):
        raise ValueError("expected a JSON object")
    return message
