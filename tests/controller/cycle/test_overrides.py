import json

import pytest

from controller.cycle.snapshot import Mode
from controller.realtime.override_messages import apply_override, encode_overrides
from tests.loops import cycle_of, decide, readings_at, send
from tests.sites import START_MS, battery, grid, load, near, site, window

CAR = {
    "type": "ev",
    "capacity": "20 kWh",
    "initial": "50 %",
    "target": "60 %",
    "max_level": "90 %",
    "max_charge": "4 kW",
    "window": window("00:00", "08:00"),
}


def home(policy="ce", **grid_keys):
    made = site(1, control={"horizon": "4 h"}, house=load(1), cell=battery(), grid=grid([0.5, 0.5, 0.1], **grid_keys))
    return cycle_of(made, policy)


def cell_at(cycle, hour, level_pct=50):
    return decide(cycle, readings_at(hour, cell={"level_pct": level_pct}))["cell"]


@pytest.mark.parametrize("policy", ["ce", "rule"])
@pytest.mark.parametrize(
    ("message", "expected_kw"),
    [
        ({"action": "charge"}, 5),
        ({"action": "charge", "power_kw": 2}, 2),
        ({"action": "hold"}, 0),
        ({"action": "discharge", "power_kw": 3}, -3),
        ({"action": "reserve", "level_pct": 50}, 0),
        ({"action": "pause"}, None),
    ],
)
def test_an_override_holds_until_it_expires(policy, message, expected_kw):
    cycle = home(policy)
    assert cell_at(cycle, 0) == near(-1)
    send(cycle, "cell", **message, for_s=1800)
    assert cell_at(cycle, 0.01) == near(expected_kw)
    assert cell_at(cycle, 0.5) == near(-1)
    assert (cycle.overrides.in_force, cycle.fallback_periods) == ((), 0)


def test_the_plan_expects_a_forced_charge_to_end_when_the_battery_is_full():
    cycle = home()
    send(cycle, "cell", action="charge", power_kw=4, until="2024-01-01T03:00")
    cell_at(cycle, 0)
    assert (cycle.plan.power_kw("cell")[0, :3].tolist(), cycle.plan.shortfalls) == (near([4, 1, 0]), ())


def test_an_override_causes_no_breach():
    cycle = home(max_import="3 kW", max_export="1 kW")
    send(cycle, "cell", action="charge", for_s=3600)
    assert cell_at(cycle, 0) == near(2)
    assert [shortfall.kind for shortfall in cycle.plan.shortfalls] == ["override"]
    send(cycle, "cell", action="discharge", for_s=3600)
    assert cell_at(cycle, 0.01) == near(-2)


def test_a_reserve_is_charged_up_to_and_a_forced_discharge_stops_at_it():
    cycle = home()
    send(cycle, "cell", action="reserve", level_pct=80, for_s=4 * 3600)
    assert cell_at(cycle, 0) == near(3)
    send(cycle, "cell", action="discharge", for_s=3600)
    assert cell_at(cycle, 0.01, level_pct=80) == near(0)


def test_a_pause_of_the_site_releases_everything_until_it_is_cleared():
    cycle = home()
    send(cycle, "", action="pause", for_s=3600)
    assert (cell_at(cycle, 0), cycle.mode, cycle.trouble) == (None, Mode.PAUSED, "")
    send(cycle, "", action="clear")
    assert cell_at(cycle, 0.01) == near(-1)


def test_a_car_meets_an_earlier_departure_and_a_higher_target_in_this_stay_only():
    cycle = cycle_of(site(1, control={"horizon": "32 h"}, car=CAR, grid=grid([0.5, 0.4, 0.3, 0.3, 0.1, 0.3])))
    seen = readings_at(0, car={"plugged": 1, "level_pct": 50})
    assert decide(cycle, seen) == near({"car": 0})
    send(cycle, "car", action="target", level_pct=80, departure="2024-01-01T02:00")
    assert decide(cycle, seen) == near({"car": 2})
    planned_kw = cycle.plan.power_kw("car")[0]
    assert (*planned_kw[:2], planned_kw[2:].sum()) == near((2, 4, 2))
    assert json.loads(encode_overrides(cycle.site, cycle.overrides.in_force)) == [
        {"device": "car", "action": "target", "level_pct": 80}
        | dict.fromkeys(("departure", "until"), "2024-01-01T02:00:00+00:00")
    ]


@pytest.mark.parametrize(
    ("device", "payload", "problem"),
    [
        ("cell", '{"action": "charge"}', "every override expires"),
        ("cell", '{"action": "charge", "for_s": 1e9}', "for_s: expected a number from 1 to 2678400"),
        ("cell", '{"action": "charge", "until": "2023-12-31"}', "until: expected a time within 31 days after now"),
        ("cell", '{"action": "charge", "until": "soon"}', "until: 'soon' is not a time"),
        ("cell", '{"action": "charge", "for_s": 60, "power_kw": 3000}', "power_kw: expected a number from 0 to 5"),
        ("cell", '{"action": "charge", "for_s": 60, "power_kw": NaN}', "power_kw: expected a number"),
        ("cell", '{"action": "charge", "for_s": 60, "power_kwh": 1}', "Did you mean 'power_kw'"),
        ("cell", '{"action": "chrage", "for_s": 60}', "Did you mean 'charge'"),
        ("cell", '{"action": ["hold"], "for_s": 60}', "does not apply here"),
        ("cell", '{"action": "reserve", "for_s": 60}', "level_pct: expected a number from 0 to 100"),
        ("car", '{"action": "target", "level_pct": 95}', "level_pct: expected a number from 0 to 90"),
        ("car", '{"action": "target"}', "needs level_pct, departure or both"),
        ("grid", '{"action": "pause", "for_s": 60}', "does not apply here"),
        ("cel", '{"action": "hold", "for_s": 60}', "Did you mean 'cell'"),
        ("cell", "hold", "expected a JSON object"),
        ("cell", "[" * 1000, "nested at most 4 deep"),
        ("cell", " " * 5000, "at most 4,096 bytes"),
    ],
    ids=range(17),
)
def test_a_bad_override_is_refused_with_the_remedy(device, payload, problem):
    cycle = cycle_of(site(1, cell=battery(), car=CAR, grid=grid()), "rule")
    with pytest.raises(ValueError, match=problem):
        apply_override(cycle.overrides, cycle.site, device, payload.encode(), START_MS)
    assert cycle.overrides.in_force == ()
