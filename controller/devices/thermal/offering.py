"""A room or a tank on each reading: the power that keeps it within its comfort limits."""

from controller.devices.thermal.model import ThermalLoadModel
from controller.model.offers import Moment, Offer, Priority, Step, clamp

# Power below this share of the rating is a meter's noise, and counts as off.
_OFF_SHARE = 1e-3


class ThermalLoadOffering(ThermalLoadModel):
    def reach_kw(self, moment: Moment) -> tuple[float, float]:
        """The powers that would end at each comfort limit. The lower one is a thermostat's."""
        # A draw that is worked out from the temperature is already over.
        draw_kw = moment.values["draw_kw"] if self.spec.has_fixed_draw else 0.0
        drifted_c, k_per_kw = self._after(moment, moment.hold_h, draw_kw)
        needed_kw, most_kw = sorted(
            clamp((limit_c - drifted_c) / k_per_kw, 0.0, self.spec.max_power_kw) for limit_c in self.limits_c(moment)
        )
        return needed_kw, most_kw

    def offer(self, moment: Moment) -> Offer:
        spec = self.spec
        needed_kw, most_kw = self.reach_kw(moment)
        power_kw = clamp(moment.planned["power_kw"], needed_kw, most_kw) if moment.planned else needed_kw
        least_kw = spec.lowest_running_kw
        if not least_kw:
            return Offer(power_kw, less=(Step(needed_kw, Priority.SPARE), Step(0.0, Priority.NEED)))
        held = self._switch.held(moment.time_ms)
        if held is False or (held is None and power_kw < _OFF_SHARE * spec.max_power_kw):
            return Offer(0.0)
        less = Step(max(needed_kw, least_kw), Priority.SPARE), Step(least_kw, Priority.NEED)
        return Offer(max(power_kw, least_kw), less=less, switched=None if held else Offer(0.0))
