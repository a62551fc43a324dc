"""The battery holds 10 kWh, so a cycle is 10 kWh of discharge."""

from dataclasses import replace

import numpy as np
import pytest

from controller.api import solve
from controller.cycle.check import check_plan
from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Snapshot
from controller.devices.network import Network
from controller.devices.storage.cycle_budget import CYCLE_PRICE
from controller.errors import InputError, PlanError
from controller.model.offers import Moment
from controller.planning.hindsight import window_outlook
from controller.planning.solve import Planners
from controller.policies import policy_for
from controller.site.learnt_settings import as_learnt
from plant_sim.backtest.loop import ClosedLoop, backtest
from tests.sites import HOUR_MS, START_MS, battery, case, grid, load, near, recorded, site
from tests.solvers import exact_plan, general_plan, plan_on_levels


def limited(count, per="day", initial="100 %", **keys):
    return battery(initial, max_cycles={"count": count, "per": per}, **keys)


def discharged_kwh(made, policy):
    """By hour, as the plant has it."""
    loop, energies_kwh = ClosedLoop(made, policy), []
    while not loop.plant.finished:
        loop.step()
        energies_kwh.append(max(-loop.plant.equipment["cell"].power_kw, 0) * loop.plant.step_ms / HOUR_MS)
    assert loop.cycle.fallback_periods == 0
    return np.reshape(energies_kwh, (-1, HOUR_MS // loop.plant.step_ms)).sum(axis=1)


def test_the_one_cycle_of_a_day_goes_to_the_better_trade_in_a_plan_and_in_a_backtest():
    made = case("business/cycles")
    assert solve(made).cost == near(-30)
    assert backtest(made, "auto").cost_per_day == near(-30, 0.01)


def test_each_local_day_has_its_own_budget():
    prices = [0.1] * 4 + [0.5] * 20
    made = site(48, top={"timezone": "Asia/Tokyo"}, cell=limited(0.3), house=load(1), grid=grid(prices))
    given_kwh = np.maximum(-solve(made).power_kw("cell")[0], 0)
    assert [part.sum() for part in np.split(given_kwh, [15, 39])] == near([3, 3, 3])


def test_the_check_rejects_a_plan_that_passes_what_is_left():
    made = site(4, cell=limited(0.5), house=load(2), grid=grid())
    outlook = window_outlook(made)
    plan = general_plan(made, outlook)
    check_plan(made, outlook, plan)
    used = {**outlook.states["cell"], "day_start_ms": START_MS, "day_discharged_kwh": 1.0}
    with pytest.raises(PlanError, match="passes its max_cycles, by 1 kW"):
        check_plan(made, replace(outlook, states={**outlook.states, "cell": used}), plan)


@pytest.mark.parametrize("policy", ["rule", "ce"])
@pytest.mark.parametrize("keys", [{}, {"own_control": "self_consumption"}, {"preset": "evcc"}])
def test_the_tracker_stops_at_the_limit_whatever_the_equipment(policy, keys):
    control = {"period": "15 min", "horizon": "2 h"}
    made = site(3, control=control, cell=limited(0.45, **keys), house=load(3), grid=grid([0.5, 0.4, 0.3, 0.1]))
    # One that has only modes stops while a step at its full power still fits.
    assert (3.25 if "preset" in keys else 4.49) < discharged_kwh(made, policy).sum() < 4.5 + 1e-6


def snapshot(minute, house_kw):
    readings = {"cell": {"level_pct": 100.0, "power_kw": 0.0}, "house": {"power_kw": house_kw}}
    return Snapshot(START_MS + 60_000 * minute, 60_000, readings)


def test_a_load_that_was_not_forecast_does_not_get_the_cycles_that_are_kept_for_the_peak():
    made = site(5, cell=limited(0.1), house=load(2), grid=grid([0.3, 0.3, 0.3, 0.6, 0.3]))
    cycle = Cycle(made, policy_for(made, "ce"))
    cycle.observe(snapshot(0, 2.0))
    outlook = cycle.outlook()
    cycle.accept(outlook, cycle.policy.plan(outlook, 60))
    cycle.observe(snapshot(1, 5.0))
    assert cycle.track()["cell"].power_kw == near(0)


@pytest.mark.parametrize(("count", "is_handed_over"), [(0.1, True), (0.005, False)])
def test_it_is_not_handed_over_if_a_load_could_use_up_the_rest_before_the_next_reading(count, is_handed_over):
    made = site(5, cell=limited(count, own_control="self_consumption"), house=load(2), grid=grid())
    cycle = Cycle(made, policy_for(made, "rule"))
    cycle.observe(snapshot(0, 0.0))
    assert (cycle.track()["cell"].power_kw is None) == is_handed_over


def test_a_months_cycles_are_kept_for_its_best_days(tmp_path):
    """Every third day pays 0.30 for a kWh, and the others 0.03. The ten cycles are just enough for the good days."""
    days = [[0.1] * 18 + [0.4 if day % 3 == 2 else 0.13] * 2 + [0.1] * 4 for day in range(33)]
    price = recorded(tmp_path / "prices.csv", np.ravel(days), column="price_per_kwh", published="13:00")
    made = site(31 * 24, cell=limited(10, "month", "0 %", calibrate=False), grid=grid(price, price))
    by_day_kwh = discharged_kwh(made, "auto").reshape(31, 24).sum(axis=1)
    assert by_day_kwh.sum() < 100 + 1e-6
    # Spent as they come, only three would go to good days.
    assert by_day_kwh[2::3].sum() > 69


@pytest.mark.parametrize(("price", "sold_kwh"), [(0.15, 5), (0.25, 0)])
def test_every_solver_trades_only_for_more_than_the_price_of_a_cycle(price, sold_kwh):
    made = site(3, cell=limited(300, "year", "0 %"), grid=grid([0.1, 0.3, 0.1], [0.1, 0.3, 0.1]))
    outlook = window_outlook(made)
    states = {**outlook.states, "cell": outlook.states["cell"] | {CYCLE_PRICE: price}}
    outlook, planners = replace(outlook, rolling=True, states=states), Planners(made)
    for plan in (solver(made, outlook) for solver in (general_plan, exact_plan, plan_on_levels)):
        assert plan.power_kw("cell")[0] == near([sold_kwh, -sold_kwh, 0], 0.01)
        assert plan.traces["cell"][CYCLE_PRICE][0, 0] == near(price)
    planners.plan(outlook, 60)
    assert "general" not in vars(planners)


def command_kw(cycle, hour, level_pct, **readings):
    readings = {"cell": {"level_pct": level_pct, **readings}, "house": {"power_kw": 5.0}}
    cycle.observe(Snapshot(START_MS + hour * HOUR_MS, HOUR_MS, readings))
    return cycle.track()["cell"].power_kw


@pytest.mark.parametrize(("per", "hour", "left_kwh"), [("day", 9, 1), ("month", 30, 1), ("day", 30, 4)])
def test_the_count_outlives_a_restart_and_takes_in_what_was_discharged_meanwhile(per, hour, left_kwh):
    first, second = (site(48, cell=limited(0.6, span), house=load(5), grid=grid()) for span in ("day", per))
    before, after = (Cycle(made, policy_for(made, "rule")) for made in (first, second))
    command_kw(before, 0, 100, power_kw=0.0)
    command_kw(before, 1, 70, power_kw=-3.0)
    after.restore(before.checkpoint(), {})
    assert command_kw(after, hour, 50, power_kw=0.0) == near(-left_kwh)


def test_without_a_meter_the_state_of_charge_is_counted_and_its_jitter_is_not():
    cell = Network(site(24, cell=limited(1), grid=grid())).devices["cell"]
    for minute, level_pct in enumerate([80, 81, 80, 81, 80, 70, 71, 70, 90, 85]):
        moment = Moment(START_MS + 60_000 * minute, 60_000, {"level_pct": level_pct, "reserve_kwh": 0.0})
        cell.observe(moment, 60_000)
    assert "It has 0.85 of 1 cycles left for this day." in cell.explain(moment, 0.0, None)


def test_a_cycle_is_of_the_stated_capacity_whatever_is_learnt():
    spec = site(1, cell=limited(2), grid=grid()).devices["cell"]
    assert as_learnt(spec, {"learnt_capacity_kwh": 8.0}).cycle_budget_kwh == 20


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (300, r"max_cycles.*like \{count: 300, per: year\}"),
        ({"count": 0, "per": "day"}, r"max_cycles\.count"),
        ({"count": 1, "per": "week"}, r"max_cycles\.per.*month"),
        ({"count": 1}, r"max_cycles\.per.*missing"),
    ],
)
def test_a_bad_limit_is_refused_with_its_place(written, message):
    with pytest.raises(InputError, match=message):
        site(1, cell=battery(max_cycles=written), grid=grid())
