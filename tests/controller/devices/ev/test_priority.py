"""Three vans need 90 kWh in four hours, and the connection gives 60."""

import pytest

from controller.api import solve
from controller.cycle.snapshot import FaultKind
from controller.errors import InputError
from plant_sim.backtest.loop import ClosedLoop
from tests.sites import case, grid, load, missed, near, recorded, site, window


def van(initial, **keys):
    stay = {"capacity": "50 kWh", "target": "80 %", "max_charge": "11 kW", "window": window("00:00", "04:00")}
    return {"type": "ev", **stay, "initial": initial, **keys}


def depot(connection=None, period="1 h", each=None, **devices):
    each = each or {}
    vans = {
        "spare": van("0 %", **each),
        "top_up": van("60 %", priority=1, **each),
        "long_route": van("0 %", priority=2, **each),
    }
    connection = {"type": "grid", "buy": "0.2 /kWh", **(connection or {"max_import": "15 kW"})}
    return site(4, control={"period": period, "horizon": "6 h"}, grid=connection, **(vans | devices))


def charged_kwh(made, policy):
    loop, totals = ClosedLoop(made, policy), dict.fromkeys(("long_route", "top_up", "spare"), 0.0)
    while not loop.plant.finished:
        loop.step()
        for name in totals:
            totals[name] += loop.plant.equipment[name].power_kw * loop.plant.step_ms / 3_600_000
    assert loop.plant.books.breach_kwh == near(0)
    return list(totals.values())


def test_the_plan_serves_the_higher_priority_first_and_reports_what_the_last_van_lacks():
    plan = solve(case("business/vans"))
    assert plan.cost == near(12)
    assert [plan.power_kw(name).sum() for name in ("long_route", "top_up", "spare")] == near([40, 10, 10])
    assert missed(plan) == near({("spare", "deadline"): 30})


@pytest.mark.parametrize("policy", ["auto", "rule"])
@pytest.mark.parametrize("connection", [None, {"fuse": {"current": "20 A", "phases": 3, "voltage": "250 V"}}])
def test_two_vans_leave_ready_and_the_third_has_the_rest(policy, connection):
    assert charged_kwh(depot(connection), policy) == near([40, 10, 10], 0.05)


@pytest.mark.parametrize(("policy", "limit"), [("ce", "15 kW"), ("rule", "16 kW")])
def test_wallboxes_that_charge_in_whole_amperes_keep_the_order(policy, limit):
    """Under `rule` the first van takes its full power, so the limit must leave the next one its minimum."""
    steps = {"min_charge": "4.14 kW", "charge_step": "0.69 kW", "max_charge": "11.04 kW"}
    made = depot({"max_import": limit}, "15 min", steps)
    long_route, top_up, _ = charged_kwh(made, policy)
    assert long_route > 39.95
    assert top_up > 9.95


def test_a_load_that_was_not_forecast_is_taken_from_the_lowest_priority(tmp_path):
    house = load(recorded(tmp_path / "house.csv", [0] * 48 + [0, 3, 0, 4, 0, 0], first_hour=-48))
    assert charged_kwh(depot(house=house), "ce") == near([40, 10, 3], 0.05)


def test_a_plan_lets_a_higher_priority_wait_if_both_cars_can_then_be_ready():
    late = van("0 %", priority=5, window=window("00:00", "08:00"))
    plan = solve(site(8, grid=grid(max_import="11 kW"), early=van("0 %"), late=late))
    assert missed(plan) == {}


def test_priority_outweighs_charging_losses_and_never_the_import_limit():
    vans = {f"van{n}": van("0 %", priority=10 * n - 30, charge_efficiency=f"{100 - 3 * n} %") for n in range(8)}
    plan = solve(site(4, grid=grid(max_import="11 kW"), **{**vans, "van7": vans["van7"] | {"initial": "40 %"}}))
    assert plan.power_kw("van7").sum() == near(20 / 0.79, 0.01)
    assert plan.power_kw("van6").sum() == near(44 - 20 / 0.79, 0.01)


def test_the_van_that_goes_short_is_announced_at_the_first_reading_after_the_plan():
    loop = ClosedLoop(depot(), "auto")
    loop.step()
    assert missed(loop.cycle.plan) == near({("spare", "deadline"): 30}, 0.01)
    loop.step()
    faults = loop.cycle.decision.situation.faults
    assert [fault.device for fault in faults if fault.kind is FaultKind.TARGET_AT_RISK] == ["spare"]


@pytest.mark.parametrize("priority", ["high", 1.5, True])
def test_a_priority_is_a_whole_number(priority):
    with pytest.raises(InputError, match=r"spare\.priority.*whole number, like 2"):
        depot(spare=van("0 %", priority=priority))
