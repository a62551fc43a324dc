"""When faults began, their remedies, and how they are shown."""

import re
from dataclasses import replace
from html import unescape
from pathlib import Path

import pytest

from controller.cycle.snapshot import Fault, FaultKind, Snapshot
from controller.daemon.fault_times import FaultTimes
from controller.daemon.web.page import page
from controller.realtime.clocks import PlantClock
from controller.status.fault_advice import ADVICE, remedy_for
from controller.status.summary import summary
from controller.timeseries.calendar import MINUTE_MS
from tests.controller.daemon.test_page_history import status_of
from tests.loops import cycle_of, decide
from tests.sites import START_MS, battery, grid, site

FROZEN = Fault(FaultKind.FROZEN_READING, "the thermometer of room is frozen", "room")


class HandClock(PlantClock):
    def __init__(self):
        super().__init__()
        self.minute = self.steady_minute = 0

    def time_ms(self):
        return self.minute * MINUTE_MS

    def steady_ms(self):
        return self.steady_minute * MINUTE_MS


class Timing:
    def __init__(self):
        self.clock = HandClock()
        self.times = FaultTimes(self.clock, None, False)

    def after(self, minutes, *faults, is_clock_believed=True):
        """The minute at which each began."""
        self.clock.minute += minutes
        self.clock.steady_minute += minutes
        self.times.since_ms(faults)
        self.times.update(faults, is_clock_believed)
        return [since_ms / MINUTE_MS for since_ms in self.times.since_ms(faults).values()]


def test_a_fault_keeps_its_time_when_its_words_change_and_a_second_one_has_its_own():
    timing, (lost, refused, other) = Timing(), (Fault(FaultKind.BROKER, words) for words in "abc")
    assert [timing.after(1, lost), timing.after(1, refused), timing.after(1, refused, other)] == [[1], [1], [1, 3]]


@pytest.mark.parametrize(("unseen_minutes", "since"), [(30, 1), (40, 43)])
def test_a_fault_that_takes_time_to_find_again_keeps_its_time_after_a_reload(unseen_minutes, since):
    timing = Timing()
    timing.after(1, FROZEN)
    timing.times.await_again()
    timing.after(1)
    timing.after(unseen_minutes)
    assert timing.after(1, FROZEN) == [since]


def test_a_fault_that_began_before_the_clock_was_set_is_dated_by_the_set_clock():
    timing = Timing()
    timing.after(1, FROZEN, is_clock_believed=False)
    timing.clock.minute += 1000
    assert timing.after(10, FROZEN) == [1001]


def test_no_fault_begins_in_the_future_of_a_clock_that_was_put_back():
    timing = Timing()
    timing.after(100, FROZEN)
    timing.clock.minute -= 60
    assert timing.after(1, FROZEN) == [41]


def test_every_kind_of_fault_has_a_remedy_of_its_own():
    assert len({ADVICE[kind].remedy for kind in FaultKind}) == len(FaultKind)


def test_the_manual_lists_every_kind_with_its_severity():
    manual = (Path(__file__).parents[3] / "docs/operations.md").read_text()
    listed = dict(re.findall(r"^\| `(\w+)` \| (urgent|warning|notice) \|", manual, re.M))
    assert listed == {kind: advice.severity.name.lower() for kind, advice in ADVICE.items()}


def test_a_message_that_has_its_remedy_gets_no_second_one():
    assert remedy_for(Fault(FaultKind.BROKER, "the broker refused the login. Check GRIDHELM_MQTT_USERNAME")) is None
    assert "internet" in remedy_for(Fault(FaultKind.FEED, "weather: it was of no use. Its last forecast is in use"))


@pytest.fixture(scope="module")
def healthy():
    cycle = cycle_of(
        site(2, house={"type": "load", "power": "1 kW"}, cell=battery(), grid=grid(), control={"policy": "rule"})
    )
    decide(cycle, Snapshot(START_MS, MINUTE_MS, {"house": {"power_kw": 1.0}, "cell": {"level_pct": 50.0}}))
    return status_of(cycle)


def with_fault(status, kind):
    fault = Fault(kind, "<i>cell</i> is in trouble", "cell")
    return replace(status, faults=(fault,), fault_since_ms={fault: START_MS})


@pytest.mark.parametrize("kind", FaultKind)
def test_the_page_shows_every_fault_as_text_with_its_remedy_and_never_that_all_is_well(healthy, kind):
    assert "All is well" in page(healthy)
    shown = page(with_fault(healthy, kind))
    assert "All is well" not in shown
    assert "&lt;i&gt;cell&lt;/i&gt; is in trouble" in shown
    assert ADVICE[kind].remedy in unescape(shown)


@pytest.mark.parametrize(("kind", "is_problem"), [(FaultKind.LIMIT_PASSED, True), (FaultKind.NEW_PEAK, False)])
def test_a_bad_outcome_leaves_the_daemon_healthy_and_a_new_peak_is_no_problem(healthy, kind, is_problem):
    status = with_fault(healthy, kind)
    assert (status.trouble, summary(status)["problem"]) == ("", is_problem)
