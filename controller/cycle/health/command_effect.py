"""For a device that has no power meter: whether its commands show in its temperature or its state of charge."""

from controller.devices.base import Device
from controller.model.expectations import VISIBLE_CHANGES
from controller.model.offers import Moment
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS

# A command is judged once it should have made this many visible changes, and has stood for longer than a bath runs.
_VISIBLE_CHANGES = 2.0
_LEAST_MS = 25 * MINUTE_MS


class CommandEffect:
    def __init__(self, device: Device) -> None:
        self._device = device
        self.restart()

    def restart(self) -> None:
        # Since the command began to push the reading one way: how far that should have gone, and for how long.
        self._expected, self._lasted_ms = 0.0, 0
        # The reading, signed so that the command raises it: where it began, and its lowest since.
        self._first = self._lowest = 0.0

    def observe(self, before: Moment, now: Moment, command_kw: float, elapsed_ms: int) -> bool | None:
        """True once the reading moves the way that the command pushes it, and False if it has gone the other way."""
        changes = self._device.expected_changes(before, command_kw, elapsed_ms / HOUR_MS, is_held=True)
        reading, change = next(iter(changes.items()), ("", None))
        if change is None or not command_kw or abs(change.amount) <= change.error or change.amount * self._expected < 0:
            self.restart()
            return None
        sign = 1 if change.amount > 0 else -1
        if not self._lasted_ms:
            self._first = self._lowest = sign * before.values[reading]
        self._expected += change.amount - sign * change.error
        self._lasted_ms += elapsed_ms
        value = sign * now.values[reading]
        self._lowest = min(self._lowest, value)
        if value > self._lowest:
            self.restart()
            return True
        is_due = self._lasted_ms >= _LEAST_MS and abs(self._expected) > _VISIBLE_CHANGES * VISIBLE_CHANGES[reading]
        # A reading that has not moved at all may be frozen, which is another fault.
        if is_due and value < self._first:
            self.restart()
            return False
        return None
