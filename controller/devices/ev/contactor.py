"""A wallbox's starts, stops and changes of phases, which wear its contactor and send some cars to sleep."""

from controller.site.chargers import Charger
from controller.timeseries.calendar import MINUTE_MS

# At most two starts and two stops an hour. It is a little short, so that a plan's quarter hours can be followed.
_HOLD_MS = 14 * MINUTE_MS
# A car that would be late waits only for as long as a kettle runs.
_URGENT_HOLD_MS = 3 * MINUTE_MS


class Contactor:
    """Keeps `phases_on`, which is 0 while it is off, and `switched_ms`."""

    def __init__(self, state: dict[str, float]) -> None:
        self._state = state

    @property
    def phases(self) -> int:
        return int(self._state["phases_on"])

    def arrive(self) -> None:
        self._state.update(phases_on=0.0, switched_ms=0.0)

    def is_held(self, time_ms: int, urgent: bool) -> bool:
        return 0 <= time_ms - self._state["switched_ms"] < (_URGENT_HOLD_MS if urgent else _HOLD_MS)

    def note(self, time_ms: int, charger: Charger, power_kw: float) -> None:
        """Note the command that is being sent."""
        phases = charger.band_at(power_kw).phases if power_kw > 0 else 0
        if charger.least_kw and phases != self.phases:
            self._state.update(phases_on=float(phases), switched_ms=float(time_ms))
