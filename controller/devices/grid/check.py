"""The grid's limits and the bill, stated a second time for the check on plans. It shares no code with the model."""

from datetime import date

import numpy as np

from controller.devices.claim import Claim, Excesses
from controller.devices.grid.spec import GridSpec
from controller.devices.grid.tariff_spec import DemandCharge, EnergyTier, PeakKeys, open_shares
from controller.timeseries.calendar import DAY_MS, HOUR_MS, Floats, Instants, wall_clock_ms

_FIRST_DAY = date(1970, 1, 1).toordinal()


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
    return bill + sum(_demand_cost(spec, place, claim, flows_kw["import"]) for place in range(len(spec.demand_charges)))


def _tier_cost(spec: GridSpec, tier: EnergyTier, claim: Claim, flow_kw: Floats) -> Floats:
    edges_ms, zone = claim.plan.edges_ms, claim.site.zone
    days = wall_clock_ms(edges_ms[:-1], zone) // DAY_MS
    spans = days if tier.per == "day" else _months(days - spec.billing_day + 1)
    flow_kw = flow_kw * open_shares(tier.window, edges_ms)
    flow_kw *= claim.series("paid_share", 1.0) if tier.is_export_bonus else 1.0
    left_kwh = max(tier.threshold_kwh - claim.state[f"{spec.count_name(tier)}_kwh"], 0.0)
    priced_kwh = np.zeros(len(flow_kw))
    for span in np.unique(spans):
        energy_kwh = claim.total(flow_kw[:, spans == span])
        priced_kwh += np.minimum(energy_kwh, left_kwh) if tier.first_kwh else np.maximum(energy_kwh - left_kwh, 0.0)
        left_kwh = tier.threshold_kwh
    return priced_kwh * (tier.add_per_kwh if tier.flow == "import" else -tier.add_per_kwh)


def _months(days: Instants) -> Instants:
    """Both are counted from 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _demand_cost(spec: GridSpec, place: int, claim: Claim, import_kw: Floats) -> Floats:
    charge, state = spec.demand_charges[place], claim.state
    keys = PeakKeys.of(charge, place)
    days, demand_kw = _demands_kw(charge, claim, import_kw, state[keys.interval_energy])
    months = _months(days - spec.billing_day + 1) // charge.billed_months * charge.billed_months
    # By month, and then by scenario once the plan has reached that month.
    peaks_kw: dict[int, Floats | float] = {
        int(state[keys.month]) - back: state[key] for back, key in enumerate((keys.peak, *keys.earlier_months))
    }
    rise_kw = np.zeros(len(import_kw))
    for month in np.unique(months).tolist():
        days_kw = [demand_kw[:, days == day].max(axis=1) for day in np.unique(days[months == month])]
        floor_kw = _floor_kw(charge, spec.billing_day, month, peaks_kw)
        if month == state[keys.month]:
            rise_kw -= np.maximum(state[keys.peak], floor_kw)
            days_kw[0] = np.maximum(days_kw[0], state.get(keys.today, state[keys.peak]))
            days_kw += [np.full(len(import_kw), state[key]) for key in keys.other_days]
        peaks_kw[month] = np.sort(days_kw, axis=0)[-charge.peaks :].sum(axis=0) / charge.peaks
        rise_kw += np.maximum(peaks_kw[month], floor_kw)
    return charge.price_per_kw * rise_kw


def _demands_kw(charge: DemandCharge, claim: Claim, import_kw: Floats, so_far_kwh: float) -> tuple[Instants, Floats]:
    """The day of each of the meter's intervals, and by scenario its mean import, or zero if it does not count."""
    edges_ms, zone, length_ms = claim.plan.edges_ms, claim.site.zone, charge.interval_ms
    starts_ms = np.arange(edges_ms[0] - wall_clock_ms(edges_ms[:1], zone)[0] % length_ms, edges_ms[-1], length_ms)
    # Each piece of time lies in one period and in one of the meter's intervals.
    cuts_ms = np.union1d(edges_ms, starts_ms[1:])
    pieces_kw = import_kw[:, edges_ms.searchsorted(cuts_ms[:-1], "right") - 1] * np.diff(cuts_ms) / length_ms
    demand_kw = np.add.reduceat(pieces_kw, cuts_ms.searchsorted(starts_ms), axis=1)
    demand_kw[:, 0] += so_far_kwh * HOUR_MS / length_ms
    demand_kw *= open_shares(charge.window, np.append(starts_ms, starts_ms[-1] + length_ms))
    days = wall_clock_ms(starts_ms, zone) // DAY_MS
    for day in np.unique(days).tolist():
        when = date.fromordinal(_FIRST_DAY + day)
        weekday = 6 if when in claim.site.holidays else when.weekday()
        demand_kw[:, days == day] *= weekday in charge.days and when.month - 1 in charge.months
    return days, demand_kw


def _floor_kw(
    charge: DemandCharge, billing_day: int, month: int, peaks_kw: dict[int, Floats | float]
) -> Floats | float:
    """The least that is billed for the month or year that begins in `month`."""
    touched = range(month, month + charge.billed_months + (billing_day > 1))
    if charge.months.isdisjoint(one % 12 for one in touched):
        return 0.0
    entered_kw = charge.past_peaks_kw
    floor_kw: Floats | float = max(
        charge.min_power_kw, *(entered_kw.get(one, 0.0) for one in range(month, month + charge.billed_months))
    )
    if ratchet := charge.ratchet:
        for earlier in range(month - ratchet.months, month):
            earlier_kw = np.maximum(peaks_kw.get(earlier, 0.0), entered_kw.get(earlier, 0.0))
            floor_kw = np.maximum(floor_kw, ratchet.share * earlier_kw)
    return floor_kw
