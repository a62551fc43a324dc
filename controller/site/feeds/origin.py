"""Where a feed comes from, and how its messages are laid out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FeedOrigin:
    topics: tuple[str, ...]
