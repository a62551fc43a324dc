"""A message for equipment."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Message:
    """Never to be retained: equipment would obey it again at any later time."""

    topic: str
    payload: str
