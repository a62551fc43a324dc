"""What is wanted of a store until the next plan: a target for the grid, and the powers with which to pursue it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.cycle.steering.command_context import CommandContext
from controller.model.offers import clamp
from controller.site.behaviours import Behaviour
from controller.timeseries.calendar import HOUR_MS

# A fixed power stays this share inside a grid limit, since the load moves between two readings.
_LIMIT_MARGIN = 0.03
# Levels come in whole per cents and jitter by one. A turn that hangs on the level is undone only beyond this share.
_LEVEL_MARGIN = 0.02


@dataclass(frozen=True)
class Envelope:
    """`grid_kw` is the power into the grid. Without one, the bounds are equal."""

    grid_kw: float | None
    least_kw: float = -math.inf
    most_kw: float = math.inf

    @classmethod
    def fixed(cls, power_kw: float) -> "Envelope":
        return cls(None, power_kw, power_kw)

    def power_kw(self, surplus_kw: float) -> float:
        """The store's power, when the rest of the site leaves `surplus_kw` to it and the grid."""
        return clamp(surplus_kw - (self.grid_kw or 0.0), self.least_kw, self.most_kw)


# Those that take no number.
ENVELOPES: Mapping[Behaviour, Envelope] = {
    Behaviour.SELF_CONSUMPTION: Envelope(0.0),
    Behaviour.HOLD: Envelope(0.0, least_kw=0.0),
    Behaviour.NO_CHARGE: Envelope(0.0, most_kw=0.0),
    Behaviour.IDLE: Envelope.fixed(0.0),
}


def envelope_for(context: CommandContext) -> Envelope:
    """It rests on what the plan means to do, and not on this instant's load, so it changes a few times a day."""
    planned, band_kw = context.moment.planned, context.band_kw
    if "forced_kw" in context.moment.values:
        return Envelope.fixed(context.tracked_kw)
    if planned is None or context.planned_grid_kw is None:
        return ENVELOPES[Behaviour.SELF_CONSUMPTION]
    power_kw, grid_kw = planned["power_kw"], context.planned_grid_kw
    if context.clipped_kw > band_kw and grid_kw > band_kw and not context.store.has_one_speed:
        return _taking_clipped_sun(context, power_kw)
    if power_kw > band_kw and grid_kw < -band_kw:
        return _buying(context, _steadied_kw(context, power_kw))
    if power_kw < -band_kw and grid_kw > band_kw:
        return _selling(context, _steadied_kw(context, power_kw))
    if power_kw < -band_kw and -grid_kw > context.import_limit_kw - band_kw:
        return Envelope(-context.import_limit_kw, most_kw=0.0)
    if power_kw > band_kw and grid_kw > context.export_limit_kw - band_kw > 0:
        return Envelope(context.export_limit_kw, least_kw=0.0)
    covers, takes = _wants(context, -1, power_kw, grid_kw), _wants(context, 1, power_kw, grid_kw)
    if not (covers or takes):
        return ENVELOPES[Behaviour.IDLE]
    return Envelope(0.0, -math.inf if covers else 0.0, math.inf if takes else 0.0)


def _steadied_kw(context: CommandContext, planned_kw: float) -> float:
    """A policy that decides at every reading has no level for the period's end, and jitters with the one it reads."""
    if "energy_kwh" in (context.moment.planned or {}):
        return planned_kw
    period_h = context.store.site.control.period_ms / HOUR_MS
    jitter_kw = _LEVEL_MARGIN * context.store.spec.capacity_kwh / period_h
    last_kw = (context.last.power_kw or 0.0) if context.last.is_a_power else 0.0
    return last_kw if abs(planned_kw - last_kw) < jitter_kw else planned_kw


def _taking_clipped_sun(context: CommandContext, planned_kw: float) -> Envelope:
    """Following its own meter, it would be full before noon. Holding back, it would lose the sun."""
    if context.sun_is_hidden and context.store.site.max_per_day(context.store.name):
        # Feeling for the sun step by step takes more writes than it has, so it goes by the forecast.
        return Envelope.fixed(max(context.clipped_kw, planned_kw))
    return Envelope.fixed(max(context.clipped_kw, min(planned_kw, context.tracked_kw)))


def _buying(context: CommandContext, planned_kw: float) -> Envelope:
    if context.store.has_one_speed:
        # It charges at its full rate, until it has what the period should give.
        rating_kw = context.store.spec.max_charge_kw
        under_way = context.last.behaviour is Behaviour.FULL_CHARGE
        short = planned_kw > rating_kw - context.band_kw or _is_short_of_plan(context, rating_kw, under_way)
        return Envelope.fixed(rating_kw) if short and planned_kw > 0 else ENVELOPES[Behaviour.HOLD]
    power_kw = min(planned_kw, context.surplus_kw + (1 - _LIMIT_MARGIN) * context.import_limit_kw)
    return Envelope.fixed(power_kw) if power_kw > max(context.surplus_kw, 0.0) else ENVELOPES[Behaviour.HOLD]


def _selling(context: CommandContext, planned_kw: float) -> Envelope:
    power_kw = max(planned_kw, context.surplus_kw - (1 - _LIMIT_MARGIN) * context.export_limit_kw)
    return Envelope.fixed(power_kw) if power_kw < min(context.surplus_kw, 0.0) else ENVELOPES[Behaviour.NO_CHARGE]


def _wants(context: CommandContext, direction: int, power_kw: float, grid_kw: float) -> bool:
    """Whether the store should cover a deficit, for a `direction` of -1, or take a surplus, for 1."""
    spec, planned, band_kw = context.store.spec, context.moment.planned or {}, context.band_kw
    moves, trades = direction * power_kw > band_kw, direction * grid_kw > band_kw
    last_kwh = spec.min_level_kwh if direction < 0 else spec.ceiling_kwh
    rating_kw = spec.max_discharge_kw if direction < 0 else spec.max_charge_kw
    # Where the plan has it empty or full, there is nothing to hold back.
    spent = abs(planned.get("energy_kwh", context.level_kwh) - last_kwh) < _LEVEL_MARGIN / 2 * spec.capacity_kwh
    if trades and not moves:
        return spent
    if moves and (spent or not trades or abs(power_kw) > rating_kw - band_kw):
        return True
    if moves and context.store.site.max_per_day(context.store.name):
        # Stopping within a period costs two writes, and the second may be an hour late. So the larger share decides.
        return abs(power_kw) >= abs(grid_kw)
    if moves and "energy_kwh" in planned:
        # The plan shares this period's deficit or surplus with the grid. The store takes it all, for part of the time.
        share_kw = direction * max(direction * context.surplus_kw, band_kw)
        return _is_short_of_plan(context, share_kw, under_way=context.last_follows(direction))
    return context.pays(direction)


def _is_short_of_plan(context: CommandContext, power_kw: float, under_way: bool) -> bool:
    """Whether going on at `power_kw` brings the level nearer to the one that the plan has for the period's end."""
    if (planned_kwh := (context.moment.planned or {}).get("energy_kwh")) is None:
        return True
    lacking_kwh = math.copysign(1.0, power_kw) * (planned_kwh - context.level_kwh)
    margin_kwh = 0.0 if under_way else _LEVEL_MARGIN * context.store.spec.capacity_kwh
    return lacking_kwh > abs(power_kw) * context.moment.hold_h / 2 + margin_kwh
