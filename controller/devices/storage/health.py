"""What the health monitor may expect of a working battery."""

from collections.abc import Mapping

from controller.devices.storage.model import StorageModel
from controller.model.expectations import ExpectedChange
from controller.model.offers import Moment, clamp
from controller.site.behaviours import PumpState

# Within these shares of its capacity from full and from empty, a store may taper off to nothing.
_TAPER_NEAR_FULL = 0.2
_TAPER_NEAR_EMPTY = 0.1
# A test command, as a share of the rating: well clear of a meter's error, and cheap.
_TEST_SHARE = 0.25
# The share of the energy moved that a wrong efficiency or capacity may hide from the state of charge.
_COUNTING_ERROR_SHARE = 0.15
# Power below this share of the rating may be a meter's offset, or the inverter's own use.
_IDLE_SHARE = 0.02
# A state of charge within this share of full or empty may rest there while the cells still take or give a little.
_END_SHARE = 0.02


class StorageHealth(StorageModel):
    @property
    def follows_grid_meter(self) -> bool:
        return self.spec.own_control != "idle"

    def _read_kwh(self, moment: Moment) -> float:
        return moment.values["level_pct"] / 100 * self.spec.capacity_kwh

    def _can_move(self, level_kwh: float) -> tuple[bool, bool]:
        """Whether it is far enough from full to charge at any power, and far enough from empty to discharge."""
        spec = self.spec
        return (
            level_kwh <= spec.ceiling_kwh - _TAPER_NEAR_FULL * spec.capacity_kwh,
            level_kwh >= spec.min_level_kwh + _TAPER_NEAR_EMPTY * spec.capacity_kwh,
        )

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        can_charge, can_discharge = self._can_move(self._read_kwh(moment))
        charge_kw, discharge_kw = self._limits_kw(moment)
        return min(command_kw, charge_kw if can_charge else 0.0), max(command_kw, -discharge_kw if can_discharge else 0)

    def test_kw(self, moment: Moment, failed_kw: float) -> float | None:
        """In the direction that it failed in, if it has room for that. Otherwise toward the middle of its range."""
        spec, level_kwh = self.spec, self._read_kwh(moment)
        if self.has_one_speed:
            return spec.max_charge_kw
        can_charge, can_discharge = self._can_move(level_kwh)
        is_low = level_kwh < (spec.min_level_kwh + spec.ceiling_kwh) / 2
        charges = failed_kw > 0 if failed_kw and can_charge and can_discharge else is_low
        return (1 if charges else -1) * _TEST_SHARE * self.rating_kw

    def expected_changes(
        self, moment: Moment, power_kw: float, hours: float, is_held: bool
    ) -> Mapping[str, ExpectedChange]:
        spec, level_kwh = self.spec, self._read_kwh(moment)
        end_kwh = spec.ceiling_kwh - level_kwh if power_kw > 0 else level_kwh - spec.min_level_kwh
        if abs(power_kw) <= _IDLE_SHARE * self.rating_kw or end_kwh < _END_SHARE * spec.capacity_kwh:
            return {"level_pct": ExpectedChange(0.0, 0.0)}
        after_kwh = clamp(self.battery.level_after_kwh(level_kwh, power_kw, hours), 0.0, spec.capacity_kwh)
        change_pct = 100 * (after_kwh - level_kwh) / spec.capacity_kwh
        return {"level_pct": ExpectedChange(change_pct, _COUNTING_ERROR_SHARE * abs(change_pct))}
