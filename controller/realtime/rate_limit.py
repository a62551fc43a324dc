"""A limit on how often something may happen."""

import math


class RateLimit:
    """A token bucket: up to `burst` at once, and then one in each `every_ms`, on the caller's clock."""

    def __init__(self, burst: int, every_ms: float) -> None:
        self._burst, self._every_ms = burst, every_ms
        self._left, self._counted_ms = float(burst), -math.inf

    def has_room(self, now_ms: float) -> bool:
        self._left = min(self._left + max(now_ms - self._counted_ms, 0) / self._every_ms, self._burst)
        self._counted_ms = now_ms
        return self._left >= 1

    def take(self, now_ms: float) -> bool:
        allowed = self.has_room(now_ms)
        if allowed:
            self._left -= 1
        return allowed
