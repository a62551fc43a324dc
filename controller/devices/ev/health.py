"""What the health monitor may expect of a working wallbox, and when a car's target is at risk."""

from collections.abc import Mapping, Sequence

from controller.devices.ev.model import SHORT_KWH, EvModel
from controller.model.expectations import ExpectedChange, TargetRisk
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.plan import Shortfall
from controller.site.behaviours import PumpState
from controller.timeseries.calendar import HOUR_MS

# Missing this share of its capacity at departure is worth a fault. It is two steps of most cars' readings.
_NOTABLE_SHARE = 0.02
# Only a car takes more than this share of its wallbox's rating.
_CHARGING_SHARE = 0.1


class EvHealth(EvModel):
    def contradicted(self, moment: Moment, may_be_curtailed: bool) -> tuple[str, ...]:
        is_charging = moment.values["power_kw"] > _CHARGING_SHARE * self.charger.most_kw
        return ("plugged",) if is_charging and not moment.values["plugged"] else ()

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        """A command is only a ceiling. What the car takes beneath it is learnt, and the plan counts on that."""
        return 0.0, command_kw

    def expected_changes(
        self, moment: Moment, power_kw: float, hours: float, is_held: bool
    ) -> Mapping[str, ExpectedChange]:
        """Many cars report their state of charge only now and then, so it is always counted on from the last news."""
        return {}

    def _missing_kwh(self, moment: Moment, power_kw: float) -> float:
        """What it would lack at its departure, if it took that power until then."""
        state, hours = self.state, max(self.state["leaves_ms"] - moment.time_ms, 0) / HOUR_MS
        return state["target_kwh"] - state["level_kwh"] - self._charging.stored_kw(max(power_kw, 0.0)) * hours

    def _has_stalled(self, moment: Moment) -> bool:
        """A car that gives no state of charge, and stops after it has charged, is taken to be full."""
        return bool(self.state["is_idle"] and (moment.values.get("level_pct") or self._stored_kwh < SHORT_KWH))

    def unplanned_shortfall(self, moment: Moment, outlook: Outlook, is_left_out: bool) -> Shortfall | None:
        if self.state["plugged"] != 1 or not (is_left_out or self._has_stalled(moment)):
            return None
        missing_kwh = self._missing_kwh(moment, moment.values.get("power_kw", 0.0))
        return Shortfall(self.name, "deadline", missing_kwh, "kWh") if missing_kwh > SHORT_KWH else None

    def target_risk(self, moment: Moment, shortfalls: Sequence[Shortfall]) -> TargetRisk | None:
        if self.state["plugged"] != 1:
            return None
        notable_kwh = _NOTABLE_SHARE * self.spec.capacity_kwh
        if self._has_stalled(moment):
            missing_kwh = self._missing_kwh(moment, 0.0)
            message = f"{self.name} is not charging although its wallbox allows it to, so it will miss its target"
        else:
            most_kw = 0.0 if self.state["is_idle"] else self.state["takes_kw"] or self.charger.most_kw
            planned_kwh = sum(shortfall.amount for shortfall in shortfalls if shortfall.kind == "deadline")
            missing_kwh = max(self._missing_kwh(moment, most_kw), planned_kwh) if most_kw else 0.0
            message = f"{self.name} will not reach its target before it leaves"
            if self._rank and most_kw and planned_kwh > notable_kwh:
                # The plan has chosen this car to go short, so there is nothing to wait for.
                return TargetRisk(missing_kwh, message, patience_ms=0)
        return TargetRisk(missing_kwh, message) if missing_kwh > notable_kwh else None
