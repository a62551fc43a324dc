"""A car on each reading: what it offers the tracker, and the power that its wallbox is told to allow."""

from dataclasses import replace
from functools import partial

from controller.devices.ev.model import STANDBY_KW, EvModel
from controller.devices.ev.offer_steps import ChargingNeed, car_offer
from controller.model.offers import Moment, Offer, Priority, Step
from controller.site.chargers import Charger
from controller.timeseries.calendar import HOUR_MS

# Time for a stuck plug status to be found, and the wallbox to be released.
_UNSEEN_MARGIN_MS = HOUR_MS // 2


class EvOffering(EvModel):
    def _offer_on(self, moment: Moment, charger: Charger) -> Offer:
        state = self.state
        soon = state["leaves_ms"] - moment.time_ms <= self.site.control.period_ms
        levels_kwh = state["level_kwh"], state["target_kwh"], self.spec.ceiling_kwh
        need = ChargingNeed(*levels_kwh, state["leaves_ms"], soon, self._rank or 0)
        offer = car_offer(moment, need, self._charging, charger, self._contactor)
        return offer if self._rank is None else replace(offer, rank=self._rank)

    def offer(self, moment: Moment) -> Offer:
        if not self.state["plugged"]:
            return Offer(0.0, allowance=partial(self._allowance_unseen, moment))
        if self.state["is_idle"]:
            return Offer(0.0, allowance=partial(self._allowance, moment))
        if takes_kw := self.state["takes_kw"]:
            offer = self._offer_on(moment, self.charger.up_to(takes_kw))
            return replace(offer, allowance=partial(self._allowance, moment))
        return self._offer_on(moment, self.charger)

    def _allowance_unseen(self, moment: Moment, power_kw: float) -> Offer | None:
        """A plug status that is stuck must not cost a journey. Once a car that is due would have to start, it may.

        If it is truly away nothing flows, and if it comes that late it needs all the power anyway.
        """
        stay = self._usual_stay(moment.time_ms)
        needed_h = (stay.target_kwh - (self.spec.initial_kwh or 0.0)) / self._charging.stored_kw(self.charger.most_kw)
        if moment.time_ms < max(stay.arrives_ms, stay.leaves_ms - needed_h * HOUR_MS - _UNSEEN_MARGIN_MS):
            return None
        return Offer(self.charger.most_kw, less=(Step(0.0, Priority.SPARE),), floor_kw=self.charger.floor_kw)

    def _allowance(self, moment: Moment, power_kw: float) -> Offer | None:
        """A car that takes all that it is known to is allowed more, which shows when it can take more again."""
        if not self.state["is_idle"] and power_kw < self.state["takes_kw"] - STANDBY_KW:
            return None
        full = self._offer_on(Moment(moment.time_ms, moment.hold_ms, moment.values), self.charger)
        return Offer(max(full.power_kw, power_kw), less=(Step(power_kw, Priority.SPARE),), floor_kw=full.floor_kw)

    def setpoint_kw(self, moment: Moment, power_kw: float) -> float:
        allowed_kw = self.charger.allowance_kw(self.charger.ceil_kw(power_kw)) if self.charger.is_stepped else power_kw
        self._contactor.note(moment.time_ms, self.charger, allowed_kw)
        self._acceptance.allow(allowed_kw)
        return allowed_kw
