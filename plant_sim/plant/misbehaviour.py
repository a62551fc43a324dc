"""What the site file's faults do to one device in the plant's present step."""

from plant_sim.plant.devices.base import Equipment
from plant_sim.plant.faults import Faults
from plant_sim.plant.interval import Interval
from plant_sim.plant.orders import Order

# Below a watt, a device that may fall asleep has nothing to do.
_IDLE_KW = 1e-3


class Misbehaviour:
    def __init__(self, device: Equipment, faults: Faults) -> None:
        # Whether it sends no readings, and whether it runs by its own rule whatever it is told.
        self.is_silent = self.is_deaf = False
        # The power that it is stuck at, under a command or without one.
        self.stuck_kw: float | None = None
        self._device, self._faults = device, faults
        # After a restart it has forgotten that it was under remote control, until it is released and taken again.
        self._has_lost_mode = False

    def begin(self, step: Interval, is_released: bool) -> None:
        device = self._device
        offline, restart, asleep, ignoring, stuck = (
            self._faults.striking(kind, step, device.name)
            for kind in ("offline", "restart", "asleep", "ignored_command", "stuck")
        )
        self._has_lost_mode = bool(restart) or (self._has_lost_mode and not is_released)
        is_idle = bool(asleep) and max(abs(device.power_kw), abs(device.stance(step, None).power_kw)) < _IDLE_KW
        self.is_silent = bool(offline or restart) or is_idle
        self.is_deaf = self.is_silent or bool(ignoring) or self._has_lost_mode
        if restart and device.spec.commanded:
            self.stuck_kw = 0.0
        elif stuck is None or not device.spec.commanded:
            self.stuck_kw = None
        elif stuck.power_kw is not None or self.stuck_kw is None:
            self.stuck_kw = device.power_kw if stuck.power_kw is None else stuck.power_kw
        device.suffer(self._faults, step)

    def order(self, given: Order | None) -> Order | None:
        """What it acts on."""
        if self.stuck_kw is not None:
            return Order.fixed(self.stuck_kw)
        return None if self.is_deaf else given
