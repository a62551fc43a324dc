from dataclasses import replace

import pytest

from controller.cycle.checkpoint import Checkpoint
from controller.daemon.state.checkpoint_json import decode_checkpoint, encode
from controller.realtime.override_messages import override_keys
from tests.loops import cycle_of, decide, faults, readings_at, seen, send
from tests.sites import HOUR_MS, START_MS, battery, generator, grid, load, near, site, window

METERED = {"type": "load"}


def restarted(cycle, made=None):
    """A new cycle with what the state file would give it."""
    fresh = cycle_of(made or cycle.site)
    fresh.restore(decode_checkpoint(encode(cycle.checkpoint())), {})
    return fresh


def test_a_deferrable_load_resumes_with_what_it_lacks():
    pump = {"type": "deferrable_load", "energy": "4 kWh", "max_power": "1 kW", "window": window("00:00", "12:00")}
    cycle = cycle_of(site(1, control={"horizon": "8 h"}, pump=pump, grid=grid()))
    for hour, power_kw in enumerate([0, 1, 1, 1]):
        cycle.observe(readings_at(hour, HOUR_MS, pump={"power_kw": power_kw}))
    cycle = restarted(cycle)
    decide(cycle, readings_at(4.5, pump={"power_kw": 0}))
    assert cycle.plan.power_kw("pump").sum() == near(1)


@pytest.mark.parametrize("saved", [True, False])
def test_a_running_appliance_is_not_stopped(saved):
    washer = {"type": "appliance", "phases": [{"power": "2 kW", "duration": "3 h"}], "window": window("00:00", "12:00")}
    made = site(1, washer=washer, grid=grid([0.9, 0.9, 0.9, 0.1]))
    assert decide(cycle_of(made), readings_at(1, washer={"power_kw": 0})) == {"washer": 0}
    cycle = cycle_of(made)
    if saved:
        for hour in (0, 0.5):
            cycle.observe(readings_at(hour, HOUR_MS // 2, washer={"power_kw": 2 * bool(hour)}))
        cycle = restarted(cycle)
    assert decide(cycle, readings_at(1, washer={"power_kw": 2})) == {"washer": near(2)}


def test_the_months_peak_survives_a_restart():
    cycle = cycle_of(site(1, house=METERED, grid=grid(demand_charge="10 /kW")), "rule")
    for hour, import_kw in enumerate([0, 7, 1]):
        cycle.observe(readings_at(hour, HOUR_MS, grid={"power_kw": -import_kw}))
    cycle = restarted(cycle)
    decide(cycle, readings_at(30, house={"power_kw": 1}))
    assert cycle.decision.situation.states["grid"]["peak_kw"] == near(7)


def test_a_clock_that_is_set_back_leaves_no_history_of_the_future():
    made = site(1, house={"type": "load"}, cell=battery(), grid=grid())
    used, fresh = cycle_of(made), cycle_of(made)
    for hour in range(5):
        decide(used, seen(hour, house=9))
    for cycle in (used, fresh):
        cycle.observe(seen(0, house=1))
    assert used.wants_plan
    assert used.outlook().series["house", "power_kw"].tolist() == fresh.outlook().series["house", "power_kw"].tolist()


PUMP = {"type": "deferrable_load", "energy": "2 kWh", "max_power": "2 kW"}
WASHER = {"type": "appliance", "phases": [{"power": "2 kW", "duration": "1 h"}]}
ALARM = {"alarm": {"topic": "bms/alarm"}}


def job_site(job, opens="02:00", closes="06:00", name="job"):
    return site(1, **{name: job | {"window": window(opens, closes)}}, grid=grid())


def done_by_four(job, *span):
    cycle = cycle_of(job_site(job, *span))
    for hour, power_kw in ((2, 0), (3, 2), (4, 0)):
        cycle.observe(readings_at(hour, HOUR_MS, job={"power_kw": power_kw}))
    return cycle


def planned_kwh(cycle, hour, until_hour, name="job"):
    decide(cycle, readings_at(hour, **{name: {"power_kw": 0}}))
    return cycle.plan.power_kw(name)[0, : until_hour - hour].sum()


@pytest.mark.parametrize("job", [PUMP, WASHER])
@pytest.mark.parametrize(("ahead_hour", "back_hour"), [(5, 4), (7, 4), (7, 1), (27, 4), (24 * 400 + 3, 4)])
def test_a_job_that_is_done_stays_done_when_the_clock_is_set_back(job, ahead_hour, back_hour):
    cycle = done_by_four(job)
    cycle.observe(readings_at(ahead_hour, job={"power_kw": 0}))
    cycle = restarted(cycle)
    assert planned_kwh(cycle, back_hour, 24) == near(0)
    assert planned_kwh(cycle, 26, 30) == near(2)


@pytest.mark.parametrize("job", [PUMP, WASHER])
@pytest.mark.parametrize(
    ("hour", "edited"),
    [(5, ("02:00", "08:00")), (7, ("00:00", "12:00")), (7, ("10:00", "14:00")), (7, ("18:00", "22:00"))],
)
def test_a_job_that_is_done_stays_done_when_its_window_is_edited(job, hour, edited):
    cycle = done_by_four(job)
    cycle.observe(readings_at(hour, job={"power_kw": 0}))
    cycle = restarted(cycle, job_site(job, *edited))
    assert planned_kwh(cycle, hour, 24) == near(0)
    assert decide(cycle, readings_at(int(edited[1][:2]) - 1, job={"power_kw": 0})) == {"job": 0}
    assert planned_kwh(cycle, 24, 48) == near(2)


def test_an_edited_window_that_is_the_next_nights_is_served():
    assert planned_kwh(restarted(done_by_four(PUMP), job_site(PUMP, "22:00", "06:00")), 7, 30) == near(2)


def test_a_finished_programme_that_is_made_longer_does_not_go_on():
    longer = WASHER | {"phases": [{"power": "2 kW", "duration": "2 h"}]}
    assert decide(restarted(done_by_four(WASHER), job_site(longer)), readings_at(4, job={"power_kw": 0})) == {"job": 0}


def test_a_renamed_job_is_still_done_but_a_replaced_one_is_not():
    cycle = done_by_four(PUMP)
    assert planned_kwh(restarted(cycle, job_site(PUMP, name="pool")), 4, 6, "pool") == near(0)
    other = job_site(PUMP | {"max_power": "3 kW"}, name="pool")
    assert planned_kwh(restarted(cycle, other), 4, 6, "pool") == near(2)
    assert planned_kwh(restarted(cycle, job_site(WASHER)), 4, 6) == near(2)


@pytest.mark.parametrize("ahead_hour", [3, 24 * 31 + 0.5, 24 * 400])
def test_the_months_peak_outlives_a_clock_that_is_set_back(ahead_hour):
    cycle = cycle_of(site(1, house=METERED, grid=grid(demand_charge="10 /kW")), "rule")
    for hour, import_kw in ((0, 0), (1, 20), (2, 3), (ahead_hour, 3), (2, 3), (3, 3)):
        decide(cycle, readings_at(hour, HOUR_MS, grid={"power_kw": -import_kw}))
    assert cycle.decision.situation.states["grid"]["peak_kw"] == near(20)


def test_a_replay_that_begins_again_does_its_jobs_again():
    cycle = done_by_four(PUMP)
    cycle.begin_replay()
    assert planned_kwh(cycle, 0, 24) == near(2)


def test_a_clock_that_is_set_back_prolongs_no_override_or_minimum_time_by_the_jump():
    cycle = cycle_of(
        site(1, cell=battery(), diesel=generator(min_power="1 kW", min_on_time="1 h"), grid=grid()), "rule"
    )
    send(cycle, "cell", action="charge", for_s=600)
    cycle.observe(readings_at(0))
    for hour, both_hold in ((0.01, True), (-24, True), (-23.99, True), (-22.9, False)):
        commands_kw = decide(cycle, readings_at(hour, cell={"level_pct": 50}, diesel={"power_kw": -1}))
        assert (commands_kw["cell"] == 5, commands_kw["diesel"] < 0) == (both_hold, both_hold)


@pytest.mark.parametrize(
    ("before", "name", "after", "holds"),
    [
        ({}, "cell", {}, True),
        ({}, "store", {}, True),
        ({"readings": ALARM}, "cell", {"readings": ALARM, "capacity": "8 kWh"}, True),
        ({"readings": ALARM}, "cell", {}, False),
        ({"readings": ALARM}, "cell", {"readings": {"alarm": {"topic": "bms/fault"}}}, False),
    ],
)
def test_an_alarm_and_a_lost_grid_hold_until_their_source_is_changed(before, name, after, holds):
    cycle = cycle_of(site(1, house=load(1), cell=battery(**before), grid=grid()), "rule")
    decide(cycle, readings_at(0, cell={"level_pct": 50, "alarm": 1}, grid={"present": 0}))
    cycle = restarted(cycle, site(1, house=load(1), **{name: battery(**after)}, grid=grid()))
    command_kw = decide(cycle, readings_at(1, **{name: {"level_pct": 50}}))[name]
    assert (command_kw is None, ("alarm", name) in faults(cycle)) == (holds, holds)
    assert ("grid_lost", "grid") in faults(cycle)


@pytest.mark.parametrize(("keys", "level_pct"), [({"capacity": "5 kWh"}, 60), ({"max_level": "50 %"}, 50)])
def test_a_reserve_stays_the_same_share_as_far_as_the_store_allows(keys, level_pct):
    cycle = cycle_of(site(1, cell=battery(), grid=grid()))
    send(cycle, "cell", action="reserve", level_pct=60, for_s=7200)
    cycle.observe(readings_at(0))
    cycle = restarted(cycle, site(1, cell=battery(**keys), grid=grid()))
    assert [override_keys(cycle.site, o)["level_pct"] for o in cycle.overrides.in_force] == [level_pct]


def test_a_frozen_level_is_still_estimated_after_a_restart():
    cycle = cycle_of(site(1, house=load(2), cell=battery(), grid=grid()), "rule")
    for at in range(6):
        cycle = restarted(cycle) if at == 5 else cycle
        decide(cycle, readings_at(at / 4, HOUR_MS // 4, cell={"power_kw": -2, "level_pct": 90}))
    assert cycle.decision.situation.states["cell"]["level_kwh"] == near(9 - 2 * 1.25)


def test_history_is_kept_under_the_rule_and_follows_a_rename_through_later_restarts():
    cycle = cycle_of(site(1, house=METERED, grid=grid()), "rule")
    for minute in range(0, 100, 2):
        cycle.observe(readings_at(minute / 60, house={"power_kw": 1 + minute // 60}))
    stored = cycle.history_since(0)
    for _ in range(2):
        checkpoint, cycle = decode_checkpoint(encode(cycle.checkpoint())), cycle_of(site(1, flat=METERED, grid=grid()))
        cycle.restore(checkpoint, stored)
    cycle.observe(readings_at(3))
    assert cycle.history_since(0)["flat", "power_kw"].means.tolist() == near([1, 2])


def test_a_part_that_cannot_be_read_costs_the_others_nothing(caplog):
    cycle = cycle_of(site(1, cell=battery(), grid=grid()), "rule")
    decide(cycle, readings_at(0, cell={"level_pct": 50, "alarm": 1}))
    checkpoint, cycle = cycle.checkpoint(), cycle_of(cycle.site)
    cycle.restore(replace(checkpoint, parts={**checkpoint.parts, "devices": {"cell": 7}, "unknown": {}}), {})
    assert decide(cycle, readings_at(1, cell={"level_pct": 50})) == {"cell": None}
    assert "devices cannot be read" in caplog.text


@pytest.mark.parametrize(
    ("follows", "frozen_ms", "expected"),
    [(True, None, set()), (False, None, {("not_following", "cell")}), (True, 900_000, {("frozen_level", "cell")})],
)
def test_a_battery_s_health_as_earlier_releases_saved_it_is_kept(follows, frozen_ms, expected):
    level = {"shown_pct": 90, "change_kwh": -1.5, "throughput_kwh": 1.5, "flowing_readings": 3, "frozen_ms": frozen_ms}
    following = {"follows": follows, "probe_met_kw": None, "astray_ms": 0, "astray_readings": 0}
    cycle = cycle_of(site(1, house=load(2), cell=battery(), grid=grid()), "rule")
    cycle.restore(Checkpoint(START_MS, 1000, {"health": {"cell": {"level": level, "following": following}}}), {})
    decide(cycle, readings_at(0, cell={"power_kw": 0, "level_pct": 90}))
    assert faults(cycle) == expected
    assert cycle.decision.situation.states["cell"]["level_kwh"] == near(7.5 if frozen_ms else 9)
