"""What a car that is plugged in tells the tracker."""

from dataclasses import dataclass

from controller.devices.ev.charging import Charging
from controller.devices.ev.contactor import Contactor
from controller.devices.ev.ranking import BEHIND_KWH, rank_weight
from controller.devices.jobs import planned_while_open_kw
from controller.model.offers import Moment, Offer, Priority, Step, clamp
from controller.model.scales import TIE_SHARE
from controller.site.chargers import Charger
from controller.timeseries.calendar import HOUR_MS

# A level this near its goal has reached it. It is what rounding leaves.
REACHED_KWH = 5e-5
# Less than this in a plan is the solver's noise, and no reason to start.
_NOISE_KW = 0.02
# A stop costs this many times the usual price: more than any cloud is worth, and less than a new peak.
_STOP_PRICE = 10.0


@dataclass(frozen=True)
class ChargingNeed:
    level_kwh: float
    target_kwh: float
    ceiling_kwh: float
    leaves_ms: float
    # Whether it leaves within a period, so that the plan has no later one to put a price on waiting.
    leaves_soon: bool
    # Below 0 if another car has a higher priority. As the cost of a wish or a need, it makes this car give way first.
    rank: int = 0


def car_offer(moment: Moment, need: ChargingNeed, charging: Charging, charger: Charger, contactor: Contactor) -> Offer:
    """By the rule, finish at once. By the plan, follow it, but never fall so far behind as to be late."""
    hours_after = max(need.leaves_ms - moment.time_ms - moment.hold_ms, 0) / HOUR_MS
    soon_kwh = need.target_kwh - charging.stored_kw(charger.most_kw) * hours_after
    is_urgent = soon_kwh - need.level_kwh > REACHED_KWH
    held = bool(charger.least_kw) and contactor.is_held(moment.time_ms, is_urgent)
    if held and not contactor.phases:
        return Offer(0.0)
    charger = charger.on_phases(contactor.phases) if held else charger
    urgent_kw, finishing_kw, filling_kw = (
        charger.ceil_kw(charging.drawn_kw((goal_kwh - need.level_kwh) / moment.hold_h))
        if goal_kwh - need.level_kwh > REACHED_KWH
        else 0.0
        for goal_kwh in (soon_kwh, need.target_kwh, need.ceiling_kwh)
    )
    floor, late = charger.floor_kw if charger.is_stepped else None, Step(0.0, Priority.NEED, need.rank)
    if moment.planned is None:
        return Offer(finishing_kw, less=(Step(urgent_kw, Priority.WISH, need.rank), late), floor_kw=floor)

    planned_kw = _planned_kw(moment, need, charger, is_on=bool(contactor.phases))
    is_behind = moment.planned.get(BEHIND_KWH, 0.0) > _NOISE_KW * moment.hold_h
    if is_behind:
        # The plan lets it be late, so it must not catch up with power that is planned for a car of higher priority.
        urgent_kw = min(urgent_kw, planned_kw) if need.leaves_soon else 0.0
    beyond_target = moment.planned["energy_kwh"] > need.target_kwh + _NOISE_KW * moment.hold_h
    most_kw = filling_kw if beyond_target or not charger.is_stepped else finishing_kw
    power_kw = clamp(planned_kw, max(urgent_kw, charger.least_kw if held else 0.0), most_kw)
    # Within a tie it keeps to the plan, and lets a store or the grid take the surprise.
    worth, margin = moment.planned["worth_per_kwh"] * charging.last_share(power_kw), 3 * moment.tie_per_kwh
    stop_price = _STOP_PRICE * moment.tie_per_kwh / TIE_SHARE
    stop_per_kwh = max(worth, 0.0) + stop_price
    if need.rank and worth > stop_price:
        # Only a shortage makes energy this dear, and it is then as dear for every car in it. Rank breaks that tie.
        worth *= rank_weight(need.rank)
        # A car that can still be ready keeps its least power, for which the others slow down.
        stop_per_kwh = worth + stop_price if is_behind else stop_per_kwh
    running_kw = max(urgent_kw, charger.band_at(power_kw).least_kw)
    slow_per_kwh = stop_per_kwh if need.leaves_soon else worth + margin
    less = Step(running_kw, Priority.PRICED, slow_per_kwh), Step(urgent_kw, Priority.PRICED, stop_per_kwh), late
    return Offer(power_kw, (Step(finishing_kw, Priority.PRICED, margin - worth),), less, floor_kw=floor)


def _planned_kw(moment: Moment, need: ChargingNeed, charger: Charger, is_on: bool) -> float:
    """The plan has a mean for the period. Below the least power, that is the least power for part of the time."""
    assert moment.planned is not None
    mean_kw, end_kwh = planned_while_open_kw(moment), moment.planned["energy_kwh"]
    if not charger.is_stepped:
        return mean_kw
    if mean_kw < _NOISE_KW:
        return 0.0
    if end_kwh >= need.target_kwh - _NOISE_KW and need.level_kwh < need.target_kwh:
        return charger.ceil_kw(max(mean_kw - _NOISE_KW, _NOISE_KW))
    # The next plan makes up for what is rounded off.
    if stepped_kw := charger.floor_kw(mean_kw + _NOISE_KW):
        return stepped_kw
    is_worth_it = is_on or mean_kw >= charger.least_kw / 2
    return charger.least_kw if is_worth_it and need.level_kwh < end_kwh else 0.0
