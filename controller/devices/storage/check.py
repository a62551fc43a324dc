"""A battery's physics, stated a second time for the check on plans. It shares no code with the model."""

import numpy as np

from controller.devices.claim import Claim, Excesses
from controller.devices.storage.spec import Span, StorageSpec
from controller.timeseries.calendar import Floats, Instants, wall_clock_ms


def excesses(spec: StorageSpec, claim: Claim) -> Excesses:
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
    if spec.max_cycles:
        yield "passes its max_cycles", _beyond_cycles_kwh(spec, spec.max_cycles.per, claim) / hours
    if (band_kwh := (1 - (spec.taper_from or 1.0)) * spec.capacity_kwh) and spec.max_charge_kw:
        # At the full rate the level would rise by this much. Whatever of that lies past the taper's start decays.
        fastest_kwh = hours * spec.max_charge_kw * spec.charge_efficiency
        room_kwh = spec.capacity_kwh - before_kwh
        tapered_kwh = np.clip(fastest_kwh + band_kwh - room_kwh, 0.0, fastest_kwh)
        least_room_kwh = np.minimum(room_kwh, band_kwh) * np.exp(-tapered_kwh / band_kwh)
        yield "charges faster than its taper allows", (stored_kwh - np.maximum(room_kwh - least_room_kwh, 0.0)) / hours


def _beyond_cycles_kwh(spec: StorageSpec, per: Span, claim: Claim) -> float:
    """A period counts towards the day, month or year in which it begins."""

    def spans(times_ms: Instants) -> Instants:
        shown = wall_clock_ms(times_ms, claim.site.zone).astype("datetime64[ms]")
        return shown.astype(f"datetime64[{per[0].upper()}]").astype(np.int64)

    planned, counted = spans(claim.plan.edges_ms[:-1]), spans(np.array([claim.state[f"{per}_start_ms"]], np.int64))[0]
    given_kwh = claim.plan.period_h * np.maximum(-claim.power_kw, 0.0)
    used_kwh = min(claim.state[f"{per}_discharged_kwh"], spec.cycle_budget_kwh)
    totals_kwh = [given_kwh[:, planned == span].sum(axis=1) + used_kwh * (span == counted) for span in set(planned)]
    return float(np.max(totals_kwh)) - spec.cycle_budget_kwh


def cost(spec: StorageSpec, claim: Claim) -> Floats:
    return claim.total(spec.wear_cost_per_kwh * np.abs(claim.power_kw))
