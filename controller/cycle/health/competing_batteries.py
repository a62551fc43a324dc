"""Batteries that each drive the same meter to zero, and so may pass energy from one to the other without end."""

from collections.abc import Collection, Mapping

from controller.cycle.health.lasting import Lasting
from controller.cycle.health.recent_commands import RecentCommands
from controller.cycle.snapshot import Fault, FaultKind
from controller.devices.network import Network
from controller.devices.storage.device import Storage
from controller.model.offers import Moment
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS

# Below this share of its rating, a battery's power may be its inverter's own use.
_IDLE_SHARE = 0.05
# Longer than two inverters take to settle after a change of command.
_PATIENCE_MS = 3 * MINUTE_MS
# A released battery that has moved is expected to do so again for this long.
_ACTIVE_MS = HOUR_MS


class CompetingBatteries:
    def __init__(self, network: Network, commands: Mapping[str, RecentCommands]) -> None:
        stores = {name: device for name, device in network.devices.items() if isinstance(device, Storage)}
        self._stores = stores if len(stores) > 1 else {}
        self._grids = network.grids
        self._commands = commands
        self._circulating = Lasting(_PATIENCE_MS, _PATIENCE_MS)
        self._moved_ms: dict[str, int] = {}
        self._fault: Fault | None = None

    def observe(self, moments: Mapping[str, Moment], elapsed_ms: int) -> list[Fault]:
        powers_kw = {
            name: power_kw
            for name, store in self._stores.items()
            if abs(power_kw := moments[name].values.get("power_kw", 0.0)) > _IDLE_SHARE * store.rating_kw
            if not self._commands[name].is_a_power
        }
        self._moved_ms |= {name: moments[name].time_ms for name in powers_kw}
        is_circulating = bool(powers_kw) and min(powers_kw.values()) < 0 < max(powers_kw.values())
        if not self._circulating.update(is_circulating, elapsed_ms):
            self._fault = None
        elif self._fault is None:
            names = sorted(powers_kw)
            message = f"{' and '.join(names)} each follow the grid's meter, so one is charging from the other"
            self._fault = Fault(FaultKind.COMPETING_BATTERIES, message, names[-1])
        return [self._fault] if self._fault else []

    def beside_released(self, moments: Mapping[str, Moment], released: Collection[str]) -> dict[str, float]:
        """The stores that share the meter with a released one which follows it, each with that one's power.

        The power is 0 while the grid's is not, since the released store is then not what moves the others.
        """
        active = [
            name
            for name in self._stores.keys() & released
            if self._stores[name].follows_grid_meter and name in self._moved_ms
            if 0 <= moments[name].time_ms - self._moved_ms[name] < _ACTIVE_MS
        ]
        if not active:
            return {}
        power_kw = sum(moments[name].values.get("power_kw", 0.0) for name in active)
        grid_kw = sum(moments[name].values.get("power_kw", 0.0) for name in self._grids)
        idle_kw = _IDLE_SHARE * max(self._stores[name].rating_kw for name in active)
        return dict.fromkeys(
            self._stores.keys() - released, power_kw if abs(grid_kw) < idle_kw < abs(power_kw) else 0.0
        )
