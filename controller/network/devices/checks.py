"""Each built-in device's limits and costs, stated a second time for the check on plans.

They share no code with the model, so that a mistake there is not repeated here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from controller.network.outlook import Outlook
from controller.network.plan import Plan
from controller.site.site import Site
from controller.site.specs.generation import GeneratorSpec
from controller.site.specs.grid import GridSpec
from controller.site.specs.links import ConverterSpec, LineSpec
from controller.site.specs.stores import StorageSpec
from controller.site.specs.tariff import DemandCharge, EnergyTier, open_shares
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, month_numbers, wall_clock_ms

# What is wrong, and by how many kW it is so in each scenario and period.
Excesses = Iterator[tuple[str, Floats | float]]


@dataclass(frozen=True, eq=False)
class Claim:
    """What a plan says of one device."""

    site: Site
    name: str
    plan: Plan
    outlook: Outlook

    @property
    def power_kw(self) -> Floats:
        return self.plan.power_kw(self.name)

    @property
    def state(self) -> Mapping[str, float]:
        return self.outlook.states[self.name]

    def series(self, field: str, otherwise: float = 0.0) -> Floats | float:
        return self.outlook.series.get((self.name, field), otherwise)

    def total(self, per_hour: Floats) -> Floats:
        """By scenario."""
        return np.asarray(self.plan.period_h * per_hour.sum(axis=1))

    def unreported(self, excess_kw: Floats) -> float:
        """How far the mean power past a limit exceeds the breach that the plan owns up to."""
        reported_kwh = sum(s.amount for s in self.plan.shortfalls if (s.device, s.kind) == (self.name, "breach"))
        excess_kw = self.plan.probabilities @ np.maximum(excess_kw, 0.0)
        if not reported_kwh:
            return float(excess_kw.max())
        return float(excess_kw.mean() - reported_kwh / self.plan.period_h / len(excess_kw))


def grid(spec: GridSpec, claim: Claim) -> Excesses:
    import_kw = claim.series("max_import_kw", spec.max_import_kw)
    export_kw = claim.series("max_export_kw", spec.max_export_kw)
    excess_kw = np.maximum(-claim.power_kw - import_kw, claim.power_kw - export_kw)
    yield "passes its limit unreported", claim.unreported(excess_kw)


def grid_cost(spec: GridSpec, claim: Claim) -> Floats:
    flows_kw = {"import": np.maximum(-claim.power_kw, 0.0), "export": np.maximum(claim.power_kw, 0.0)}
    buy = claim.series("buy_per_kwh") + claim.site.carbon_price_per_kg * claim.series("emissions_kg_per_kwh")
    cost = claim.total(buy * flows_kw["import"] - claim.series("sell_per_kwh") * flows_kw["export"])
    cost += sum(_tier_cost(spec, tier, claim, flows_kw[tier.flow]) for tier in spec.tiers)
    return cost + _demand_cost(spec.demand_charge, claim, flows_kw["import"]) if spec.demand_charge else cost


def _tier_cost(spec: GridSpec, tier: EnergyTier, claim: Claim, flow_kw: Floats) -> Floats:
    edges_ms, zone = claim.plan.edges_ms, claim.site.zone
    spans = wall_clock_ms(edges_ms[:-1], zone) // DAY_MS if tier.per == "day" else month_numbers(edges_ms[:-1], zone)
    flow_kw = flow_kw * open_shares(tier.window, edges_ms)
    flow_kw *= claim.series("paid_share", 1.0) if tier.is_export_bonus else 1.0
    left_kwh = max(tier.threshold_kwh - claim.state[f"{spec.count_name(tier)}_kwh"], 0.0)
    priced_kwh = np.zeros(len(flow_kw))
    for span in np.unique(spans):
        energy_kwh = claim.total(flow_kw[:, spans == span])
        priced_kwh += np.minimum(energy_kwh, left_kwh) if tier.first_kwh else np.maximum(energy_kwh - left_kwh, 0.0)
        left_kwh = tier.threshold_kwh
    return priced_kwh * (tier.add_per_kwh if tier.flow == "import" else -tier.add_per_kwh)


def _demand_cost(charge: DemandCharge, claim: Claim, import_kw: Floats) -> Floats:
    edges_ms, zone, state, length_ms = claim.plan.edges_ms, claim.site.zone, claim.state, charge.interval_ms
    starts_ms = np.arange(edges_ms[0] - wall_clock_ms(edges_ms[:1], zone)[0] % length_ms, edges_ms[-1], length_ms)
    # Each piece of time lies in one period and in one of the meter's intervals.
    cuts_ms = np.union1d(edges_ms, starts_ms[1:])
    pieces_kw = import_kw[:, edges_ms.searchsorted(cuts_ms[:-1], "right") - 1] * np.diff(cuts_ms) / length_ms
    demand_kw = np.add.reduceat(pieces_kw, cuts_ms.searchsorted(starts_ms), axis=1)
    demand_kw[:, 0] += state["quarter_kwh"] * HOUR_MS / length_ms
    demand_kw *= open_shares(charge.window, np.append(starts_ms, starts_ms[-1] + length_ms))
    days, months = wall_clock_ms(starts_ms, zone) // DAY_MS, month_numbers(starts_ms, zone)
    rise_kw = np.zeros(len(import_kw))
    for month in np.unique(months):
        days_kw = [demand_kw[:, days == day].max(axis=1) for day in np.unique(days[months == month])]
        if month == state["month"]:
            rise_kw -= max(state["peak_kw"], charge.min_power_kw)
            days_kw[0] = np.maximum(days_kw[0], state.get("today_kw", state["peak_kw"]))
            days_kw += [np.full(len(import_kw), kw) for key, kw in state.items() if key.startswith("other_")]
        rise_kw += np.maximum(np.sort(days_kw, axis=0)[-charge.peaks :].sum(axis=0) / charge.peaks, charge.min_power_kw)
    return charge.price_per_kw * rise_kw


def generator_cost(spec: GeneratorSpec, claim: Claim) -> Floats | None:
    """None if starts or changes cost money, since the powers do not show those of a generator that has failed."""
    fuel = claim.series("energy_cost_per_kwh") + claim.site.carbon_price_per_kg * claim.series("emissions_kg_per_kwh")
    return None if spec.start_cost or spec.change_cost_per_kw else claim.total(-fuel * claim.power_kw)


def storage(spec: StorageSpec, claim: Claim) -> Excesses:
    hours, power_kw = claim.plan.period_h, claim.power_kw
    stored_kwh = hours * np.where(power_kw > 0, power_kw * spec.charge_efficiency, power_kw / spec.discharge_efficiency)
    kept, start_kwh = (1 - spec.leak_per_h) ** hours, claim.state["level_kwh"]
    levels_kwh = claim.plan.traces[claim.name]["energy_kwh"]
    before_kwh = kept * np.column_stack([np.full(len(levels_kwh), start_kwh), levels_kwh[:, :-1]])
    yield "has levels that its power does not explain", np.abs(before_kwh + stored_kwh - levels_kwh) / hours
    floor_kwh = np.minimum(spec.min_level_kwh, start_kwh * kept ** np.arange(1, levels_kwh.shape[1] + 1))
    yield "goes below its lowest level", (floor_kwh - levels_kwh) / hours
    yield "goes above its highest level", (levels_kwh - max(spec.ceiling_kwh, start_kwh)) / hours
    for field, sign in (("max_charge_kw", 1), ("max_discharge_kw", -1)):
        yield "passes its live limit", sign * power_kw - claim.series(field, np.inf)
    if (band_kwh := (1 - (spec.taper_from or 1.0)) * spec.capacity_kwh) and spec.max_charge_kw:
        # At the full rate the level would rise by this much. Whatever of that lies past the taper's start decays.
        fastest_kwh = hours * spec.max_charge_kw * spec.charge_efficiency
        room_kwh = spec.capacity_kwh - before_kwh
        tapered_kwh = np.clip(fastest_kwh + band_kwh - room_kwh, 0.0, fastest_kwh)
        least_room_kwh = np.minimum(room_kwh, band_kwh) * np.exp(-tapered_kwh / band_kwh)
        yield "charges faster than its taper allows", (stored_kwh - np.maximum(room_kwh - least_room_kwh, 0.0)) / hours


def line(spec: LineSpec, claim: Claim) -> Excesses:
    near_kw, far_kw = claim.plan.terminals_kw[claim.name].values()
    flow_kw = np.abs(near_kw - far_kw) / 2
    yield "passes its limit unreported", claim.unreported(flow_kw - spec.max_power_kw)
    loss_kw = spec.loss_per_kw * np.minimum(flow_kw, spec.max_power_kw) ** 2
    yield "has the wrong loss", np.abs(near_kw + far_kw - loss_kw)


def converter(spec: ConverterSpec, claim: Claim) -> Excesses:
    near_kw, far_kw = claim.plan.terminals_kw[claim.name].values()
    passed_kw = np.where(near_kw > 0, near_kw * spec.efficiency, near_kw / spec.backward_efficiency)
    yield "has the wrong loss", np.abs(far_kw + passed_kw)
