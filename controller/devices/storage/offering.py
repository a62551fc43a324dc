"""A battery on each reading: what it offers the tracker, and the setpoint that it is sent."""

import math
from dataclasses import replace

from controller.devices.storage.model import StorageModel
from controller.model.offers import Moment, Offer, Priority, Step, clamp

# A store that is held to its taper is asked for this much more, or it could never show that it takes more.
_TAPER_PROBE = 1.2


class StorageOffering(StorageModel):
    def setpoint_kw(self, moment: Moment, power_kw: float) -> float:
        battery, level_kwh = self.battery, self.state["level_kwh"]
        if not math.isclose(power_kw, battery.tapered_kw(level_kwh, moment.hold_h), rel_tol=1e-3):
            return power_kw
        _, untapered_kw = battery.reach_kw(level_kwh, moment.hold_h, 0.0, self._limits_kw(moment))
        return max(power_kw, min(_TAPER_PROBE * power_kw, untapered_kw))

    def offer(self, moment: Moment) -> Offer:
        offer, spec = self._offer(moment), self.spec
        if spec.may_charge_from_grid and spec.may_export:
            return offer
        return replace(offer, may_buy=spec.may_charge_from_grid, may_sell=spec.may_export)

    def _offer(self, moment: Moment) -> Offer:
        lowest_kw, usual_kw, highest_kw = self.reach_kw(moment)
        into_reserve = Step(lowest_kw, Priority.WISH)
        if "forced_kw" in moment.values:
            return Offer(
                clamp(moment.values["forced_kw"], usual_kw, highest_kw),
                (Step(0.0, Priority.WISH if self.may_export else Priority.FIRST), Step(highest_kw, Priority.WISH)),
                (Step(0.0, Priority.WISH if self.may_charge_from_grid else Priority.FIRST), into_reserve),
                rating_kw=self.rating_kw,
            )
        if moment.planned is None:
            return Offer(
                0.0,
                (Step(highest_kw, Priority.FIRST),),
                (Step(usual_kw, Priority.FIRST), into_reserve),
                rating_kw=self.rating_kw,
            )

        charging, discharging = self.worths_per_kwh(moment.planned)
        more = (
            Step(0.0, Priority.PRICED if self.may_export else Priority.FIRST, -discharging),
            Step(highest_kw, Priority.PRICED, -charging),
        )
        less = (
            Step(0.0, Priority.PRICED if self.may_charge_from_grid else Priority.FIRST, charging),
            Step(usual_kw, Priority.PRICED, discharging),
        )
        power_kw = clamp(moment.planned["power_kw"], usual_kw, highest_kw)
        return Offer(power_kw, more, (*less, into_reserve), rating_kw=self.rating_kw)
