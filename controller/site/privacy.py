"""Keeping what may be a secret out of the messages about a site file, which reach logs, pages and topics."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

# Whatever stands under these may be a secret, although the manual says to keep secrets elsewhere.
_PRIVATE_KEYS = ("url", "headers", "body", "token", "password", "notify")
_HIDDEN = "..."
# Keys and values, as Python prints them, among which is a private key.
_PRINTED_PRIVATE_KEY = re.compile(rf"""['"]({"|".join(_PRIVATE_KEYS)})\\?['"]: """)
_URL = re.compile(r"""(\b[a-zA-Z][a-zA-Z0-9]{1,19}://)([^\s'"]+)""")
_LIKE_A_KEY = re.compile(r"[a-z_]{1,20}")


def is_private(key: Sequence[str]) -> bool:
    return len(_up_to_private(key)) < len(key) or (bool(key) and _names_secret(key, len(key) - 1))


def _names_secret(key: Sequence[str], at: int) -> bool:
    """A device may be called anything."""
    return key[at] in _PRIVATE_KEYS and (at == 0 or key[at - 1] != "devices")


def _up_to_private(key: Sequence[str]) -> Sequence[str]:
    return next((key[: at + 1] for at in range(len(key)) if _names_secret(key, at)), key)


def shown_key(key: Sequence[str], data: Mapping[str, Any]) -> str:
    """Dotted, and no further than a private key. A strange key beside one may be a piece of it, cut off at a comma."""
    parts: list[str] = []
    parent: Any = data
    for part in _up_to_private(key):
        siblings = parent if isinstance(parent, Mapping) else {}
        beside_secret = parts[-1:] != ["devices"] and any(private in siblings for private in _PRIVATE_KEYS)
        parts.append(_HIDDEN if beside_secret and not _LIKE_A_KEY.fullmatch(part) else part)
        parent = siblings.get(part)
    return ".".join(parts)


def shown_problem(problem: str, data: Mapping[str, Any]) -> str:
    """A feed or its address may have been written where neither belongs, and the problem then quotes it."""
    if _PRINTED_PRIVATE_KEY.search(problem):
        return "these keys and values do not fit here. Check the brackets and the indentation"

    def without_secrets(url: re.Match[str]) -> str:
        is_the_users = url[0].rstrip(".,") in json.dumps(data, default=str, ensure_ascii=False)
        return f"{url[1]}{_HIDDEN}" if is_the_users else url[0]

    return _URL.sub(without_secrets, problem)


def shown_assignment(assignment: str) -> str:
    """Of a `--set` that cannot be understood."""
    private = re.search(rf"\b({'|'.join(_PRIVATE_KEYS)})\b|://", assignment)
    return assignment[: private.end()] + _HIDDEN if private else assignment
