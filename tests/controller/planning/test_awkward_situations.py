"""Situations that have broken other controllers."""

import numpy as np
import pytest

from controller.api import solve
from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Snapshot
from controller.policies import policy_for
from tests.loops import decide, run
from tests.sites import HOUR_MS, START_MS, battery, grid, load, missed, near, powers, room, site, sun, window

LOSSY = {"charge_efficiency": "90 %", "discharge_efficiency": "90 %"}


@pytest.fixture(params=["plan", "ce", "robust"])
def outcome(request):
    """Gives (cost, powers by device) from a single plan, or from the closed loop."""

    def outcome(made):
        if request.param == "plan":
            plan = solve(made)
            return plan.cost, {name: powers(plan, name) for name in made.devices}
        result, flows = run(made, request.param)
        assert result.fallback_periods == 0
        return result.cost_per_day * (made.window.to_ms - made.window.from_ms) / (24 * HOUR_MS), flows

    return outcome


def test_a_level_below_the_floor_goes_no_lower(outcome):
    _, flows = outcome(site(3, cell=battery("14 %", min_level="15 %"), house=load(1), grid=grid()))
    assert np.cumsum(flows["cell"]).min() >= -1e-4


def test_a_level_above_the_ceiling_goes_no_higher(outcome):
    _, flows = outcome(
        site(2, cell=battery("100 %", max_level="80 %"), house=load([0, 1]), grid=grid([-0.1, 0.3], -0.2))
    )
    assert flows["cell"] == near([0, -1])


def test_an_unreachable_final_level_is_approached_and_reported():
    plan = solve(site(2, cell=battery("10 %", final_min="60 %", max_charge="1 kW"), grid=grid()))
    assert powers(plan, "cell") == near([1, 1])
    assert missed(plan) == {("cell", "final_min"): near(3)}
    assert plan.cost == near(0.6)


def test_a_load_past_the_import_cap_is_a_reported_breach():
    made = site(1, cell=battery("0 %"), house=load(7), grid=grid(max_import="5 kW"))
    assert missed(solve(made)) == {("grid", "breach"): near(2)}
    result, _ = run(made)
    assert (result.breach_kwh, result.fallback_periods) == (near(2), 0)


def test_a_cold_room_gets_full_power_and_the_shortfall_is_reported():
    made = site(4, den=room(initial="19 °C", min_temperature="21 °C", max_power="2.1 kW"), grid=grid([0.9, 0.1]))
    # It settles toward 10 + 2 x 2.1 / 0.2 = 31 °C with a time constant of 10 h.
    short_k = 21 - (31 - 12 * np.exp(-0.1))
    plan, (result, flows) = solve(made), run(made)
    assert [powers(plan, "den")[0], flows["den"][0]] == near([2.1, 2.1])
    assert missed(plan) == {("den", "comfort"): near(short_k)}
    assert missed(result) == {("den", "comfort"): near(short_k)}


@pytest.mark.parametrize("limits", [{}, {"max_import": "1e6 kW", "max_export": "1e6 kW"}])
def test_selling_above_buying_never_does_both(outcome, limits):
    cost, flows = outcome(site(1, house=load(1), grid=grid(0.10, 0.15, **limits)))
    assert (cost, flows["grid"]) == (near(0.10), near([-1]))


def test_a_battery_still_trades_when_selling_beats_buying():
    plan = solve(site(2, cell=battery("0 %"), grid={"type": "grid", "buy": "0.10 /kWh", "sell": "0.15 /kWh"}))
    assert (plan.cost, powers(plan, "cell")) == (near(-0.25), near([5, -5]))


def test_a_full_battery_does_not_burn_power_at_a_negative_price():
    plan = solve(site(1, cell=battery("100 %", **LOSSY), grid=grid(-0.10, -0.20)))
    assert (plan.cost, powers(plan, "cell"), powers(plan, "grid")) == (near(0), near([0]), near([0]))


def test_a_full_battery_does_not_burn_power_in_closed_loop():
    result, flows = run(site(1, cell=battery("100 %", **LOSSY), grid=grid(-0.10, -0.20)))
    assert (flows["grid"], result.fallback_periods) == (near([0]), 0)


@pytest.mark.parametrize(("curtailable", "expected_cost", "made_kw"), [(True, 0, 1), (False, 0.25, 6)])
def test_sun_is_curtailed_when_selling_costs_money(outcome, curtailable, expected_cost, made_kw):
    roof = sun(6, curtailable=curtailable)
    cost, flows = outcome(site(1, roof=roof, house=load(1), cell=battery("100 %"), grid=grid(sell=-0.05)))
    assert (cost, flows["roof"][0] + flows["cell"][0]) == (near(expected_cost), near(-made_kw))


def test_curtailed_output_is_not_learnt_as_the_sun():
    made = site(1, roof={"type": "renewable", "max_power": "10 kW"}, house=load(1), grid=grid(sell=-0.05))
    cycle, made_kw = Cycle(made, policy_for(made, "ce")), 6.0
    for hour in range(12):
        # Only production is metered, and it follows the cap.
        made_kw = -decide(cycle, Snapshot(START_MS + hour * HOUR_MS, HOUR_MS, {"roof": {"power_kw": -made_kw}}))["roof"]
        assert made_kw == near(1)
    assert cycle.outlook().series["roof", "available_kw"] == near(6)


def test_the_horizons_end_is_not_the_worlds():
    result, _ = run(site(3, cell=battery("80 %"), grid=grid(sell=0.05)))
    assert result.final_energy_kwh["cell"] == near(8)


def test_export_stays_within_sun_less_load(outcome):
    sun_kw, load_kw = [0, 3, 3, 0], [1, 1, 4, 0]
    devices = {"roof": sun(sun_kw), "house": load(load_kw), "grid": grid(0.46, [0.45, 0.45, 0.45, 0.45, 0])}
    allowed_kw = np.maximum(np.subtract(sun_kw, load_kw), 0)
    assert outcome(site(4, cell=battery("100 %", may_export=False), **devices))[1]["grid"] == near(allowed_kw)
    assert sum(outcome(site(4, cell=battery("100 %"), **{**devices, "roof": sun([*sun_kw, 9])}))[1]["grid"]) > 3


@pytest.mark.parametrize("losses", [{}, LOSSY])
def test_a_flat_tariff_cycles_nothing_and_saves_nothing(outcome, losses):
    cost, flows = outcome(site(24, cell=battery("0 %", **losses), house=load([1, 2, 1, 3]), grid=grid()))
    assert np.abs(flows["cell"]).max() < 0.005
    assert cost == near(0.3 * (1 + 2 + 1 + 21 * 3))


def test_a_job_across_midnight_runs_in_the_cheap_hours_and_stays_on():
    pump = {"type": "deferrable_load", "energy": "6 kWh", "max_power": "2 kW", "window": window("22:00", "06:00")}
    tariff = {"daily": {"23:00": "0.1 /kWh", "02:00": "0.3 /kWh"}}
    span = {"window": {"from": "2024-01-01T21:00", "to": "2024-01-02T07:00"}}
    made = site(0, top=span, control={"period": "5 min", "horizon": "10 h"}, pump=pump, grid=grid(tariff))
    result, flows = run(made, "ce")
    assert flows["pump"] == near([0] * 24 + [2] * 36 + [0] * 60)
    assert not result.shortfalls
