"""The power that a car really takes, which its own charger, the cold or a nearly full battery may hold down."""

from collections.abc import Mapping

from controller.site.chargers import Charger
from controller.timeseries.calendar import MINUTE_MS

# Within this share of what it is allowed, a car follows. Mains voltage alone varies by 5 %.
_FOLLOWS_SHARE = 0.9
# Longer than a wallbox's pause, a change of phases and the car's own ramp.
_PATIENCE_MS = 4 * MINUTE_MS
# Below this a wallbox is only powering itself, and the car is full, asleep or on a timer of its own.
_IDLE_KW = 0.2
# A car on one or two of three phases takes that share of any current, to within this.
_PHASE_SHARE = 0.04
# A wallbox whose least power and steps are not stated may still have them. These are 6 A and 1 A on three phases.
_USUAL_LEAST_KW = 4.2
_USUAL_STEP_KW = 0.7
# A rise that is worth a new plan.
_REPLAN_RATIO = 1.1


class ChargeAcceptance:
    """Keeps `takes_kw`, the most that it takes or 0 for its rating, and `is_idle`, for a car that takes nothing."""

    def __init__(self, state: dict[str, float], charger: Charger) -> None:
        self._state, self._charger = state, charger
        self._allowed_kw = 0.0
        self._best_kw = 0.0
        # For how long it has taken less than it is allowed, and the most that it took in that time.
        self._short_ms, self._short_kw = 0, 0.0

    def arrive(self) -> None:
        """A limit that came only as it filled is gone, so it is expected to take the most that it took last time."""
        if self._state["takes_kw"]:
            self._set(max(self._best_kw, self._state["takes_kw"]))
        self._state["is_idle"] = self._best_kw = self._allowed_kw = 0.0
        self._short_ms = 0

    def allow(self, power_kw: float) -> None:
        """Note the command that is being sent."""
        self._allowed_kw = min(power_kw, self._charger.most_kw)

    def observe(self, power_kw: float | None, elapsed_ms: int, has_room: bool) -> bool:
        """True if it has learnt something that the plan should know."""
        state, allowed_kw, self._allowed_kw = self._state, self._allowed_kw, 0.0
        if power_kw is None or not elapsed_ms:
            return False
        was_idle, took_kw = state["is_idle"], state["takes_kw"]
        self._best_kw = max(self._best_kw, power_kw)
        if power_kw > _IDLE_KW:
            state["is_idle"] = 0.0
        if took_kw and power_kw > took_kw:
            self._set(power_kw)
        if has_room and allowed_kw > 2 * _IDLE_KW and power_kw < _FOLLOWS_SHARE * allowed_kw:
            self._fall_short(power_kw, allowed_kw, elapsed_ms)
        else:
            self._short_ms = 0
        before_kw, now_kw = took_kw or self._charger.most_kw, state["takes_kw"] or self._charger.most_kw
        return state["is_idle"] != was_idle or max(before_kw, now_kw) > _REPLAN_RATIO * min(before_kw, now_kw)

    def _fall_short(self, power_kw: float, allowed_kw: float, elapsed_ms: int) -> None:
        self._short_kw = max(self._short_kw, power_kw) if self._short_ms else power_kw
        self._short_ms += elapsed_ms
        if self._short_ms < _PATIENCE_MS:
            return
        self._short_ms, share = 0, self._short_kw / allowed_kw
        had_all = allowed_kw >= _FOLLOWS_SHARE * self._charger.most_kw
        on_fewer_phases = min(abs(share - 1 / 3), abs(share - 2 / 3)) < _PHASE_SHARE
        if self._short_kw <= _IDLE_KW:
            if had_all or self._charger.least_kw or allowed_kw >= _USUAL_LEAST_KW:
                self._state["is_idle"] = 1.0
        elif had_all or (allowed_kw - self._short_kw > _USUAL_STEP_KW and not on_fewer_phases):
            self._set(self._short_kw)

    def _set(self, takes_kw: float) -> None:
        self._state["takes_kw"] = takes_kw if takes_kw < _FOLLOWS_SHARE * self._charger.most_kw else 0.0

    def save(self) -> dict[str, float]:
        return {"uptake/best_kw": round(self._best_kw, 2)}

    def restore(self, saved: Mapping[str, float]) -> None:
        """Call it once the state is restored."""
        self._best_kw, self._allowed_kw, self._short_ms = saved.get("uptake/best_kw", 0.0), 0.0, 0
        self._set(self._state["takes_kw"])
