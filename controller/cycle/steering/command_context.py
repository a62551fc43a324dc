"""Everything that is needed to choose one store's command."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from controller.cycle.snapshot import Command
from controller.devices.grid.device import Grid
from controller.devices.storage.device import Storage
from controller.model.offers import Moment, clamp
from controller.site.behaviours import Behaviour

# Powers within this share of a store's size are alike. It is about how closely an inverter follows.
_BAND_SHARE = 0.01
# A store's size is its rating, or the power that fills it in this long if that is less.
_FILL_H = 2.0
# A store that is this share of its capacity beyond its band does not stop there by itself.
_OVERRUN_SHARE = 0.005


@dataclass(frozen=True)
class CommandContext:
    store: Storage
    # The grids that are present.
    grids: tuple[Grid, ...]
    moments: Mapping[str, Moment]
    # What the tracker would have each device take just now.
    powers_kw: Mapping[str, float]
    last: Command
    # Whether the last command was chosen in an earlier period.
    is_new_plan: bool
    # False while another store follows the grid's meter, since two would pass energy between them.
    may_follow_meter: bool = True

    @property
    def moment(self) -> Moment:
        return self.moments[self.store.name]

    @property
    def behaviours(self) -> frozenset[Behaviour]:
        return self.store.site.behaviours(self.store.name)

    @property
    def level_kwh(self) -> float:
        return self.store.state["level_kwh"]

    @property
    def tracked_kw(self) -> float:
        return self.powers_kw[self.store.name]

    @cached_property
    def band_kw(self) -> float:
        return _BAND_SHARE * min(self.store.rating_kw, self.store.spec.capacity_kwh / _FILL_H)

    @cached_property
    def surplus_kw(self) -> float:
        """What the rest of the site leaves for the store and the grid to share."""
        return self.tracked_kw + sum(self.powers_kw[grid.name] for grid in self.grids)

    @cached_property
    def planned_grid_kw(self) -> float | None:
        plans = [self.moments[grid.name].planned for grid in self.grids]
        return sum(plan["power_kw"] for plan in plans if plan) if any(plans) else None

    @cached_property
    def import_limit_kw(self) -> float:
        return sum(grid.import_limit_kw(self.moments[grid.name]) for grid in self.grids)

    @cached_property
    def export_limit_kw(self) -> float:
        return sum(grid.limits_kw(self.moments[grid.name])[1] for grid in self.grids)

    @cached_property
    def allowed_kw(self) -> tuple[float, float]:
        """The store's powers that keep the grid within its limits, or as near as the tracker can."""
        return (
            min(self.surplus_kw - self.export_limit_kw, self.tracked_kw),
            max(self.surplus_kw + self.import_limit_kw, self.tracked_kw),
        )

    @cached_property
    def own_reach_kw(self) -> tuple[float, float]:
        """Where the equipment stops by itself. It knows nothing of a reserve, or of `max_cycles`."""
        spec, (lowest_kw, _, highest_kw) = self.store.spec, self.store.own_reach_kw(self.moment)
        overrun_kwh = _OVERRUN_SHARE * spec.capacity_kwh
        return (
            -spec.max_discharge_kw if self.level_kwh < spec.min_level_kwh - overrun_kwh else lowest_kw,
            spec.max_charge_kw if self.level_kwh > spec.ceiling_kwh + overrun_kwh else highest_kw,
        )

    @cached_property
    def clipped_kw(self) -> float:
        """The sun that its hybrid inverter cannot pass just now, as far as the store has room for it."""
        if (hybrid := self.store.site.hybrid_of(self.store.name)) is None:
            return 0.0
        sun_kw = sum(self.moments[name].values.get("available_kw", 0.0) for name in hybrid.panels)
        return clamp(sun_kw - hybrid.spec.forward_limit_kw, 0.0, self.store.reach_kw(self.moment)[2])

    @property
    def sun_is_hidden(self) -> bool:
        """Whether the panels behind its hybrid inverter could give more than they show."""
        hybrid = self.store.site.hybrid_of(self.store.name)
        return hybrid is not None and any(
            "available_kw_is_bound" in self.moments[name].values for name in hybrid.panels
        )

    def last_follows(self, direction: int) -> bool:
        """Whether the last command let it cover a deficit, for a `direction` of -1, or take a surplus, for 1."""
        if self.last.power_kw is None:
            return True
        return direction * self.last.power_kw > 0

    def pays(self, direction: int) -> bool:
        """Whether the store is a better place than the grid for a deficit or a surplus. It wins a tie."""
        if not self.moment.planned or "worth_per_kwh" not in self.moment.planned:
            return True
        charging, discharging = self.store.worths_per_kwh(self.moment.planned)
        terms = self.grids[0].terms_now(self.moments[self.grids[0].name])
        tie = 2 * self.moment.tie_per_kwh
        return bool(
            discharging <= terms.import_per_kwh + tie if direction < 0 else charging >= terms.sell_per_kwh - tie
        )
