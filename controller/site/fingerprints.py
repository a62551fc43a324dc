"""Telling whether a device's keys in the site file have changed since something was learnt or saved."""

import hashlib
import json
from typing import Any

from controller.site.site import Site, device_key


def written(site: Site, device: str, *keys: str) -> Any:
    """What the site file has for a device, or under some of its keys."""
    data: Any = site.document.data
    for key in (*device_key(device), *keys):
        data = data.get(key) if isinstance(data, dict) else None
    return data


def digest(settings: object) -> str:
    """Tells one set of settings from the few others that it is ever compared with."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode()).hexdigest()[:8]
