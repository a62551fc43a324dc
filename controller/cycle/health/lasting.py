"""A condition that counts only once it has lasted, and ends only once it has been gone for a while."""


class Lasting:
    def __init__(self, begins_ms: int, ends_ms: int) -> None:
        self.stands = False
        self._begins_ms, self._ends_ms = begins_ms, ends_ms
        # How long the condition has been at odds with `stands`.
        self._changed_ms = 0

    def update(self, holds: bool, elapsed_ms: int) -> bool:
        self._changed_ms = 0 if holds == self.stands else self._changed_ms + elapsed_ms
        if self._changed_ms >= (self._ends_ms if self.stands else self._begins_ms):
            self.stands, self._changed_ms = holds, 0
        return self.stands
