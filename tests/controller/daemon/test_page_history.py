"""What the page is told of the past and of the plan, on sites whose days can be worked out by hand."""

import contextlib
from dataclasses import replace

from controller.cycle.savings import Savings, Totals
from controller.daemon.page_history import PageHistory
from controller.daemon.state.batch import Batch
from controller.daemon.state.database import Database
from controller.daemon.state.recorder import Recorder
from controller.daemon.web import documents
from controller.daemon.web.page import page
from controller.equipment.inputs import Inputs
from controller.equipment.inputs import Status as Reading
from controller.status.daily_savings import DailySavings
from controller.status.recent_history import QUARTERS_KEPT, RecentHistory
from controller.status.status import Status
from controller.status.summary import summary
from tests.loops import cycle_of, decide, readings_at
from tests.sites import HOUR_MS, START_MS, battery, grid, near, site


def status_of(cycle, readings=None, totals=None, past=None):
    statuses = {("cell", key): Reading(value, 0, "", "") for key, value in (readings or {}).items()}
    inputs, (plan, outlook) = Inputs(cycle.site, 0, statuses), cycle.plan_and_outlook
    status = Status(cycle.site, True, cycle.decision, plan, outlook, None, totals or Totals(), (), inputs, 0, False)
    return (
        replace(status, quarters=past.recent_history.quarters, earlier_days=past.daily_savings.days) if past else status
    )


def home(buy=0.3, **keys):
    return site(24, house={"type": "load"}, cell=battery(None, **keys), grid=grid(buy), top={"currency": "EUR"})


def at(hour, load_kw, level_pct, hold_ms=HOUR_MS):
    return readings_at(hour, hold_ms, house={"power_kw": load_kw}, cell={"level_pct": level_pct})


def test_the_next_action_is_a_sentence_with_its_times_price_and_reason():
    cycle = cycle_of(home([0.3, 0.3, 0.11, 0.11, 0.4], charge_efficiency="90 %", max_charge="6 kW"))
    decide(cycle, at(0, 1, 0))
    said = summary(status_of(cycle))["next"]
    assert said["words"] == "Charges from 02:00 to 04:00 at 0.11 EUR/kWh, because power costs up to 0.40 later."
    assert (said["device"], said["action"], said["from"]) == ("cell", "charge", "2024-01-01T02:00:00+00:00")
    plan = documents.plan(status_of(cycle))
    assert plan["actions"][0] == said
    assert plan["bands"]["level_pct"]["cell"]["mean"][3] == near(100, 0.1)


def test_a_command_that_is_not_followed_stands_out_and_a_hand_over_does_not():
    told, handed_over = cycle_of(home(), "rule"), cycle_of(home(own_control="self_consumption"), "rule")
    for cycle in (told, handed_over):
        decide(cycle, at(0, 2, 50))
        decide(cycle, at(0.1, 2, 50))
    assert "It was told to be discharging at 2.00 kW." in page(status_of(told, {"power_kw": 0.0}))
    assert "All is well" not in page(status_of(told, {"power_kw": 0.0}))
    assert "All is well" in page(status_of(told, {"power_kw": -1.9}))
    assert "All is well" in page(status_of(handed_over, {"power_kw": 0.0}))


def test_a_command_that_has_only_just_been_sent_does_not_stand_out():
    cycle = cycle_of(home(command={"max_per_day": 5000}), "rule")
    decide(cycle, at(0, 2, 50))
    decide(cycle, at(0.1, 0.5, 50))
    assert "All is well" in page(status_of(cycle, {"power_kw": -2.0}))
    decide(cycle, at(0.2, 0.5, 50))
    assert "It was told to be discharging at 0.50 kW." in page(status_of(cycle, {"power_kw": -2.0}))


def test_a_quarter_is_the_mean_over_its_time_and_a_gap_stays_a_gap():
    cycle, past = cycle_of(home(), "rule"), PageHistory(None, False)
    for minute, load_kw in ((0, 1), (5, 4), (10, 1), (60, -1), (65, -1), (70, -1), (75, 0)):
        decide(cycle, at(minute / 60, load_kw, 50, hold_ms=300_000))
        past.record(cycle.site, cycle.decision, Totals(), Totals())
    status = status_of(cycle, past=past)
    history = documents.history(status)
    assert (history["load_kw"][0], history["load_kw"][2:]) == (2, [None, None, -1])
    assert [(one["action"], one["from"][11:16]) for one in history["actions"]] == [
        ("supply", "00:00"),
        ("store", "01:00"),
    ]
    moment = documents.moment(status, START_MS + 60_000)
    assert (moment["time"][11:16], moment["devices"]["cell"]["doing"]) == ("00:05", "discharging at 4.00 kW")
    assert documents.moment(status, START_MS + HOUR_MS // 2) is None


def test_every_days_saving_and_two_days_of_quarters_outlive_a_restart(tmp_path):
    cycle = cycle_of(home(), "rule")
    savings = Savings(cycle.site, Totals())
    with contextlib.closing(Recorder(Database(tmp_path, "test"), lock_step=True)) as recorder:
        past = PageHistory(recorder, False)
        for hour in range(0, 33 * 24 + 1, 6):
            decide(cycle, at(hour, 1, 0, hold_ms=6 * HOUR_MS))
            before = savings.totals
            savings.record(cycle.decision)
            past.record(cycle.site, cycle.decision, before, savings.totals)
        assert len(recorder.facts) == QUARTERS_KEPT + 1
        recorder.database.write(Batch(recorder.facts))
    with contextlib.closing(Recorder(Database(tmp_path, "test"), lock_step=True)) as recorder:
        status = status_of(cycle, totals=savings.totals, past=PageHistory(recorder, False))
        assert not PageHistory(recorder, shadow=True).daily_savings.days
    # A step counts on the day in which it ends, and one ends at each midnight.
    assert documents.savings_csv(status, "month").splitlines()[1:] == [
        "2024-01,221.4,221.4,0.0,738.0",
        "2024-02,16.2,16.2,0.0,54.0",
    ]
    assert documents.history(status)["load_kw"] == [1] * 96


def test_what_cannot_be_read_is_left_out():
    texts = ["", "[]", '{"format": 2, "days": [[1, 0, 0, 0]]}', '{"format": 1, "days": [[0, 0, 0, 0]], "start_ms": 0}']
    assert (RecentHistory(texts).quarters, DailySavings(texts).days) == ((), {})
