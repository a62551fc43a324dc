"""The grid's limits and the bill, stated a second time for the check on plans. It shares no code with the model."""

import numpy as np

from controller.devices.claim import Claim, Excesses
from controller.devices.grid.spec import GridSpec
from controller.devices.grid.tariff_spec import DemandCharge, EnergyTier, open_shares
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, month_numbers, wall_clock_ms


def excesses(spec: GridSpec, claim: Claim) -> Excesses:
    import_kw = claim.series("max_import_kw", spec.max_import_kw)
    export_kw = claim.series("max_export_kw", spec.max_export_kw)
    excess_kw = np.maximum(-claim.power_kw - import_kw, claim.power_kw - export_kw)
    yield "passes its limit unreported", claim.unreported(excess_kw)


def cost(spec: GridSpec, claim: Claim) -> Floats:
    flows_kw = {"import": np.maximum(-claim.power_kw, 0.0), "export": np.maximum(claim.power_kw, 0.0)}
    buy = claim.series("buy_per_kwh") + claim.site.carbon_price_per_kg * claim.series("emissions_kg_per_kwh")
    bill = claim.total(buy * flows_kw["import"] - claim.series("sell_per_kwh") * flows_kw["export"])
    bill += sum(_tier_cost(spec, tier, claim, flows_kw[tier.flow]) for tier in spec.tiers)
    return bill + _demand_cost(spec.demand_charge, claim, flows_kw["import"]) if spec.demand_charge else bill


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
