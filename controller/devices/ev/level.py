"""A car's level, from readings that may be late, stuck or absent, and the share of the energy that it keeps."""

from collections.abc import Mapping

from controller.devices.ev.spec import EvSpec
from controller.model.offers import clamp

_NO_READING = -1.0
# The site file's efficiency weighs like this much charging, which is a few steps of a level in whole per cents.
_STATED_KWH = 2.0
# About five charges. Losses change with the season.
_REMEMBERED_KWH = 100.0
# At 6 A in the cold a car keeps about this share. Less than that is a wrong reading.
_LEAST_KEPT_SHARE = 0.7
# A change of level that is further than this from the count is another car or a late reading, and teaches nothing.
_DOUBTFUL_SHARE = 0.35
_READING_STEP = 0.02


class LevelEstimate:
    """The last reading that was news, and the energy that was metered since. Keeps `level_kwh` and `kept_share`."""

    def __init__(self, state: dict[str, float], spec: EvSpec) -> None:
        self._state, self._spec = state, spec
        self._reading_pct = _NO_READING
        # By the site file's efficiency, since the reading last changed.
        self._counted_kwh = 0.0
        # The first reading of a stay may be from before the journey, so nothing is learnt until it has moved.
        self._has_moved = self._is_new_stay = False
        self._all_counted_kwh = self._all_gained_kwh = 0.0

    def arrive(self, expected_kwh: float) -> None:
        """A reading that is just what it was when the car left is from before the journey, or frozen, and no news."""
        self._state["level_kwh"] = expected_kwh
        self._counted_kwh, self._has_moved, self._is_new_stay = 0.0, False, True

    def count(self, stated_kwh: float) -> None:
        """Add what it should have stored by the site file."""
        self._counted_kwh += stated_kwh
        level_kwh = self._state["level_kwh"] + self._state["kept_share"] * stated_kwh
        self._state["level_kwh"] = min(level_kwh, self._spec.capacity_kwh)

    def lose_count(self) -> None:
        """Some time has passed without a power reading."""
        self._has_moved = False

    def read(self, level_pct: float) -> None:
        if level_pct == self._reading_pct:
            return
        capacity_kwh = self._spec.capacity_kwh
        if self._has_moved:
            self._learn((level_pct - self._reading_pct) / 100 * capacity_kwh)
        self._has_moved, self._is_new_stay = self._reading_pct != _NO_READING and not self._is_new_stay, False
        self._reading_pct, self._counted_kwh = level_pct, 0.0
        self._state["level_kwh"] = level_pct / 100 * capacity_kwh

    def _learn(self, gained_kwh: float) -> None:
        counted_kwh = self._counted_kwh
        if abs(gained_kwh - counted_kwh) > _DOUBTFUL_SHARE * counted_kwh + _READING_STEP * self._spec.capacity_kwh:
            return
        fading = _REMEMBERED_KWH / max(self._all_counted_kwh + counted_kwh, _REMEMBERED_KWH)
        self._all_counted_kwh = fading * (self._all_counted_kwh + counted_kwh)
        self._all_gained_kwh = fading * (self._all_gained_kwh + gained_kwh)
        share = (self._all_gained_kwh + _STATED_KWH) / (self._all_counted_kwh + _STATED_KWH)
        self._state["kept_share"] = clamp(share, _LEAST_KEPT_SHARE, 1 / self._spec.charge_efficiency)

    def forget(self) -> None:
        self._all_counted_kwh, self._all_gained_kwh, self._state["kept_share"] = 0.0, 0.0, 1.0

    def save(self) -> dict[str, float]:
        return {
            "level/reading_pct": self._reading_pct,
            "level/counted_kwh": self._all_counted_kwh,
            "level/gained_kwh": self._all_gained_kwh,
            "level/capacity_kwh": self._spec.capacity_kwh,
            "level/efficiency": self._spec.charge_efficiency,
        }

    def restore(self, saved: Mapping[str, float]) -> None:
        """Call it once the state is restored. What was learnt against other settings is dropped."""
        spec = self._spec
        self._reading_pct, self._counted_kwh = saved.get("level/reading_pct", _NO_READING), 0.0
        self._has_moved = False
        self._all_counted_kwh = saved.get("level/counted_kwh", 0.0)
        self._all_gained_kwh = saved.get("level/gained_kwh", 0.0)
        capacity_kwh = saved.get("level/capacity_kwh", spec.capacity_kwh)
        self._state["level_kwh"] *= spec.capacity_kwh / capacity_kwh
        if (capacity_kwh, saved.get("level/efficiency", spec.charge_efficiency)) != (
            spec.capacity_kwh,
            spec.charge_efficiency,
        ):
            self.forget()
