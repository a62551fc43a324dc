"""How much curtailed sun a released store can be expected to take."""

import math
from dataclasses import replace

from controller.cycle.decision import SAME_POWER_KW, SPARE_KW, Decision
from controller.devices.network import Network
from controller.devices.storage.device import Storage
from controller.model.offers import Moment, clamp

# A step, as a share of the smaller of the store's and the sun's ratings. It is all that goes to the
# grid if the store does not take it.
_STEP_SHARE = 0.05


class CurtailmentProbe:
    """A store under its own control takes only a surplus that it can see, and a cap on the sun hides that.

    Left at that, the cap ratchets down until the store alone feeds the load. So the store is offered a step more
    than it takes, for as long as its power moves in answer.
    """

    def __init__(self, store: Storage) -> None:
        site, self._store = store.site, store
        sun_kw = sum(spec.curtailable_kw for spec in site.devices.values() if spec.net == store.spec.net)
        self._step_kw = _STEP_SHARE * min(store.rating_kw, sun_kw)
        self._lag_ms = site.control.max_reading_age_ms
        self._rests_at_kw, self._unanswered_ms = math.inf, 0

    def observe(self, moment: Moment, last: Decision | None, elapsed_ms: int) -> Moment:
        """The released store's moment, with the power that it is offered beyond what it takes."""
        if (power_kw := moment.values.get("power_kw")) is None or moment.values.get("alarm"):
            return moment
        if abs(power_kw - self._rests_at_kw) > self._step_kw / 2:
            self._rests_at_kw, self._unanswered_ms = power_kw, 0
        elif last and self._was_offered(last):
            self._unanswered_ms += elapsed_ms
        # Without its level, all that is sure is that it can stop discharging.
        highest_kw = self._store.room_kw(moment) if "level_pct" in moment.values else 0.0
        spare_kw = clamp(highest_kw - power_kw, 0.0, self._step_kw)
        if not spare_kw or self._unanswered_ms >= self._lag_ms:
            return moment
        return replace(moment, values={**moment.values, SPARE_KW: spare_kw})

    def _was_offered(self, last: Decision) -> bool:
        name = self._store.name
        values = last.situation.moments[name].values
        return SPARE_KW in values and last.powers_kw.get(name, -math.inf) > values["power_kw"] + SAME_POWER_KW


def probes_for(network: Network) -> dict[str, CurtailmentProbe]:
    return {name: CurtailmentProbe(device) for name, device in network.devices.items() if isinstance(device, Storage)}
