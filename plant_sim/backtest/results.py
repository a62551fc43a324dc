"""One policy's figures over a window."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from controller.devices.grid.spec import grids_of
from controller.model.plan import Plan, Shortfall
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, month_numbers
from plant_sim.plant.plant import Plant

# Two runs that miss the same need differ by this much, from rounded commands.
_ROUNDING = 1e-3
YEAR_DAYS = 365.25


@dataclass(frozen=True)
class Result:
    cost_per_day: float
    breach_kwh: float
    shortfalls: tuple[Shortfall, ...]
    fallback_periods: int
    plan_ms_median: float
    grid_std_kw: float
    emissions_kg: float
    final_energy_kwh: dict[str, float]
    payments: dict[str, float]
    # By device: how often its command changes, a release included. A plan made in hindsight commands nothing.
    commands_per_day: dict[str, float] = field(default_factory=dict)
    # By device and then by setting, as the run ended: `stated`, `learnt` and `in_use`.
    learnt: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    # Those that the controller raised, each with `kind`, `device`, `message`, `first` and `hours`.
    faults: list[dict[str, Any]] = field(default_factory=list)

    def misses_more_than(self, other: "Result") -> bool:
        """Whether it breaches a limit or falls short of a need by more, which makes a lower cost no saving."""
        allowed = {(shortfall.device, shortfall.kind): shortfall.amount for shortfall in other.shortfalls}
        pairs = [(own.amount, allowed.get((own.device, own.kind), 0.0)) for own in self.shortfalls]
        return any(
            own > theirs + _ROUNDING * max(theirs, 1.0) for own, theirs in [*pairs, (self.breach_kwh, other.breach_kwh)]
        )

    @classmethod
    def of_run(cls, plant: Plant, fallback_periods: int, plan_ms: Sequence[float]) -> "Result":
        books = plant.books
        return cls(
            cost_per_day=books.cost / window_days(plant.site),
            breach_kwh=books.breach_kwh,
            shortfalls=tuple(
                Shortfall(name, kind, amount, unit) for (name, kind, unit), amount in books.shortfalls.items()
            ),
            fallback_periods=fallback_periods,
            plan_ms_median=statistics.median(plan_ms or [0.0]),
            grid_std_kw=plant.grid_std_kw,
            emissions_kg=books.emissions_kg,
            final_energy_kwh={name: d.level_kwh for name, d in plant.equipment.items() if d.level_kwh is not None},
            payments=dict(books.payments),
            commands_per_day={name: count / window_days(plant.site) for name, count in plant.command_changes.items()},
        )

    @classmethod
    def of_plan(cls, site: Site, plan: Plan, plan_ms: float) -> "Result":
        grid_kw = sum(plan.power_kw(name) for name in grids_of(site))
        stores = site.stores
        return cls(
            cost_per_day=plan.cost / window_days(site),
            breach_kwh=float(sum(shortfall.amount for shortfall in plan.shortfalls if shortfall.kind == "breach")),
            shortfalls=tuple(shortfall for shortfall in plan.shortfalls if shortfall.kind != "breach"),
            fallback_periods=0,
            plan_ms_median=plan_ms,
            grid_std_kw=float(np.std(grid_kw)),
            emissions_kg=plan.emissions_kg,
            final_energy_kwh={name: float(plan.traces[name]["energy_kwh"][0, -1]) for name in stores},
            payments={name: plan.payment(name) for name in site.devices},
        )


def window_days(site: Site) -> float:
    return float(np.ptp(site.window_edges_ms())) / DAY_MS


def covers_the_seasons(days: float) -> bool:
    """Whether a window is long enough to stand for a year."""
    return days >= 300


def yearly_charge_warnings(site: Site) -> Iterator[str]:
    """A window pays a yearly demand charge in full for each year that it touches, which scaling to a year distorts."""
    for grid in grids_of(site).values():
        if any(charge.per == "year" for charge in grid.demand_charges):
            years = month_numbers(site.window_edges_ms()[:-1], site.zone, grid.billing_day) // 12
            if (times := round((np.ptp(years) + 1) * YEAR_DAYS / window_days(site), 1)) > 1:
                yield (
                    f"The figures for a year count the yearly demand charge {times:g} times, because the window pays "
                    "it in full for each year that it touches. Use a window of whole billing years."
                )


def results_json(site: Site, results: dict[str, Result]) -> dict[str, Any]:
    policies = {
        name: {key: value for key, value in asdict(result).items() if value or key not in ("learnt", "faults")}
        for name, result in results.items()
    }
    return {"days": window_days(site), "policies": policies}
