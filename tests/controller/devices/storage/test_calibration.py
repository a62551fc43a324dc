"""A battery's capacity, efficiency and taper, as they are learnt from its readings."""

import json
from dataclasses import replace

import pytest

from controller.cycle.snapshot import FaultKind
from controller.daemon.state.codec import pack, unpack
from plant_sim.backtest.loop import ClosedLoop, backtest
from tests.loops import cycle_of, faults
from tests.sites import battery, grid, load, near, site

STATED = {"charge_efficiency": "95 %", "discharge_efficiency": "95 %"}
WORN = {"capacity": "8 kWh", "charge_efficiency": "90 %", "discharge_efficiency": "90 %"}
COARSE = {"level_step": "1 %", "level_noise": "0.5 %", "power_step": "10 W", "power_noise": "2 %"}


def home(days, real=None, stated=STATED, period="1 h", solver="auto", **plant):
    """It is filled each night and emptied each day."""
    top = {"plant": {**({"stores": {"cell": real}} if real else {}), **plant}}
    devices = {"house": load(1), "cell": battery("0 %", **stated), "grid": grid([0.1, 0.11, 0.12, 0.13, 0.35])}
    return site(24 * days, top=top, control={"period": period, "horizon": "18 h", "solver": solver}, **devices)


def lived(home, policy="ce", amend=lambda loop: None):
    loop = ClosedLoop(home, policy)
    while not loop.plant.finished:
        amend(loop)
        loop.step()
    return loop


def used(cycle):
    return {field: one.learnt for field, one in cycle.estimates().get("cell", {}).items() if one.in_use}


def is_worn(cycle):
    wanted = {"capacity_kwh": 8, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    return used(cycle) == pytest.approx(wanted, rel=0.03)


@pytest.fixture(scope="module")
def worn():
    return lived(home(4, WORN))


@pytest.mark.parametrize(("policy", "solver"), [("ce", "auto"), ("ce", "piqp"), ("sdp", "auto")])
def test_every_planner_comes_to_plan_for_the_battery_that_is_there(policy, solver):
    costs = {}
    loop = lived(
        home(4, WORN, solver=solver), policy, lambda loop: costs.update({loop.plant.time_ms: loop.plant.books.cost})
    )
    assert is_worn(loop.cycle)
    assert not loop.cycle.fallback_periods
    # It takes 8.89 kWh in the two cheapest hours, and gives 7.2 of the 20 kWh of the dear ones.
    last_day = loop.plant.books.cost - list(costs.values())[72]
    assert last_day == near(0.46 + 5 * 0.1 + 3.889 * 0.11 + 12.8 * 0.35, 0.01)
    plan = loop.cycle.plan
    charged_kwh = plan.power_kw("cell")[0].clip(0)[:6].sum()
    assert charged_kwh == near(8.889, 0.1)


def test_coarse_late_and_lost_readings_and_a_level_that_jumps_do_not_mislead():
    sensors = {**COARSE, "cadence": {"cell": {"every": "30 min", "delay": "1 min"}}}

    def recount(loop):
        if loop.plant.time_ms % (31 * 3_600_000) == 0:
            loop.plant.equipment["cell"].level_kwh *= 0.7

    lossy = home(8, WORN, sensors=sensors, faults=[{"kind": "lost", "share": "3 %"}])
    assert is_worn(lived(lossy, amend=recount).cycle)


def test_a_site_file_that_is_right_is_left_alone():
    learning = lived(home(5, sensors=COARSE))
    assert learning.cycle.estimates()["cell"]["capacity_kwh"].learnt == near(10, 0.2)
    assert not used(learning.cycle)
    assert not faults(learning.cycle)
    fixed = backtest(home(5, stated={**STATED, "calibrate": False}, sensors=COARSE), "ce")
    assert (learning.result().cost_per_day, {}) == (fixed.cost_per_day, fixed.learnt)


def test_commands_that_are_not_followed_say_nothing_of_the_battery():
    deaf = lived(home(5, faults=[{"kind": "ignored_command", "device": "cell", "share": "25 %"}]))
    assert deaf.cycle.estimates()["cell"]["capacity_kwh"].learnt == near(10, 0.1)
    assert not used(deaf.cycle)


def test_without_a_power_meter_nothing_is_learnt():
    unmetered = [{"kind": "lost", "device": "cell", "reading": "power_kw", "share": "100 %"}]
    assert lived(home(4, WORN, faults=unmetered)).cycle.estimates() == {}


def test_what_is_used_stays_within_bounds():
    assert used(lived(home(5, {"capacity": "20 kWh"}, period="30 min")).cycle)["capacity_kwh"] == near(15, 0.01)


def test_a_file_that_is_far_off_is_warned_of(worn):
    assert faults(worn.cycle) == {(FaultKind.MISDESCRIBED, "cell")}


def restarted(loop, home):
    checkpoint, cycle = loop.cycle.checkpoint(), cycle_of(home)
    cycle.restore(replace(checkpoint, parts=json.loads(json.dumps(checkpoint.parts))), {})
    return cycle


def test_what_is_learnt_outlives_a_restart_and_gives_way_to_a_corrected_file(worn):
    assert is_worn(restarted(worn, home(4)))
    corrected = restarted(worn, home(4, stated=WORN))
    assert not used(corrected)
    assert corrected.estimates()["cell"]["capacity_kwh"].learnt == near(8, 0.05)


def test_a_stored_decision_is_made_again_by_a_cycle_that_has_learnt_nothing():
    loop = ClosedLoop(home(4, WORN), "ce")
    for _ in range(74):
        loop.step()
    decision, outlook = unpack(pack((loop.cycle.decision, loop.cycle.planned_for)))
    assert decision.commands["cell"].power_kw == near(3.889, 0.05)
    assert cycle_of(home(4)).rerun(decision.situation, outlook).commands == decision.commands


def busy_home(hours, period, stated=STATED, **plant):
    """It is filled and emptied every six hours."""
    devices = {"house": load(5), "cell": battery("0 %", **stated), "grid": grid(([0.1] * 3 + [0.35] * 3) * 4)}
    return site(hours, top={"plant": plant}, control={"period": period, "horizon": "6 h"}, **devices)


@pytest.mark.parametrize(("percent", "period"), [(70, "15 min"), (90, "5 min")])
def test_a_taper_is_learnt(percent, period):
    loop = lived(busy_home(10, period, stores={"cell": {"taper_from": f"{percent} %"}}))
    assert used(loop.cycle) == {"taper_from": near(percent / 100, 0.025)}
    assert used(restarted(loop, busy_home(1, period))) == used(loop.cycle)


def test_a_taper_that_is_not_there_is_unlearnt():
    loop = lived(busy_home(24, "15 min", {"taper_from": "70 %"}, stores={"cell": {"taper_from": "100 %"}}))
    assert used(loop.cycle)["taper_from"] > 0.78


def test_a_lowered_limit_is_no_taper():
    lowered = [{"kind": "lowered_limits", "limit": "60 %", "share": "100 %"}]
    assert not used(lived(busy_home(16, "15 min", faults=lowered)).cycle)
