"""Which messages a run of faults leads to, and what each address is owed."""

import json
from itertools import pairwise

import pytest

from controller.cycle.snapshot import Fault, FaultKind
from controller.daemon.notify.outbox import Outbox
from controller.daemon.notify.selection import Notice, Selection
from controller.status.fault_advice import severity_of
from controller.status.status import FaultDetails
from controller.timeseries.calendar import MINUTE_MS

HOUR, DAY = 60, 1440
ASLEEP = Fault(FaultKind.LINK, "roof does not answer", "roof")
STALE = Fault(FaultKind.STALE, "no fresh reading from roof", "roof")
OVER_LIMIT = Fault(FaultKind.LIMIT_PASSED, "import is over its limit", "grid")
PEAK = Fault(FaultKind.NEW_PEAK, "a new peak was set", "grid")


def messages(minutes, standing, step=1, restarts_every=None, awaited=lambda minute: ()):
    """By minute: each message's faults, with + for a beginning and - for an ending."""
    selection, sent = Selection(), {}
    for minute in range(0, minutes, step):
        if restarts_every and minute % restarts_every == 0:
            selection = Selection.model_validate(json.loads(selection.model_dump_json()))
        now_ms = minute * MINUTE_MS
        details = [FaultDetails(fault, now_ms, severity_of(fault), None) for fault in standing(minute)]
        selection.observe(details, awaited(minute), now_ms, now_ms)
        if notices := selection.take_message(now_ms):
            sent[minute] = [("+" if one.until_ms is None else "-", one.fault) for one in notices]
    return sent


def during(fault, *spans):
    return lambda minute: [fault] if any(start <= minute < end for start, end in spans) else []


def test_a_fault_is_sent_once_when_it_has_lasted_and_once_when_it_has_stayed_away():
    assert messages(DAY, during(ASLEEP, (10, 100))) == {15: [("+", ASLEEP)], 104: [("-", ASLEEP)]}
    assert messages(DAY, during(OVER_LIMIT, (10, 100))) == {11: [("+", OVER_LIMIT)], 104: [("-", OVER_LIMIT)]}


def test_a_brief_fault_has_neither_a_beginning_nor_an_ending():
    assert messages(DAY, during(ASLEEP, (10, 14), (100, 104), (200, 204))) == {}


def test_a_new_peak_has_no_ending():
    assert messages(DAY, during(PEAK, (10, 70))) == {11: [("+", PEAK)]}


def test_faults_of_one_cause_share_a_message():
    sent = messages(DAY, lambda minute: during(ASLEEP, (10, 100))(minute) + during(STALE, (12, 100))(minute))
    assert sent == {15: [("+", ASLEEP), ("+", STALE)], 104: [("-", ASLEEP), ("-", STALE)]}


def test_a_fault_whose_words_change_is_not_sent_again():
    sent = messages(HOUR, lambda minute: [Fault(FaultKind.BROKER, f"attempt {minute} failed")])
    assert list(sent) == [5]


def test_a_flickering_fault_is_one_fault():
    sent = messages(DAY, lambda minute: [ASLEEP] if minute < 600 and minute % 4 < 2 else [])
    assert list(sent.values()) == [[("+", ASLEEP)], [("-", ASLEEP)]]
    assert max(sent) > 600


@pytest.mark.parametrize(("fault", "count"), [(ASLEEP, 2), (OVER_LIMIT, 8)])
def test_a_fault_that_keeps_coming_back_is_repeated_only_if_urgent_and_then_twice_a_day(fault, count):
    assert len(messages(2 * DAY, lambda minute: [fault] if minute % 30 < 15 else [])) == count


def test_an_inverter_that_sleeps_through_ever_longer_nights_is_sent_once_and_again_when_it_stays_away():
    nights = [(day * DAY, day * DAY + 8 * HOUR + 10 * day) for day in range(48)]
    sent = messages(52 * DAY, during(ASLEEP, *nights, (48 * DAY, 51 * DAY)), step=10, restarts_every=3 * DAY + 700)
    assert [(minute // DAY, faults[0][0]) for minute, faults in sent.items()] == [
        (0, "+"),
        (0, "-"),
        (49, "+"),
        (51, "-"),
    ]


def test_a_fault_is_news_again_after_a_week_without_it():
    assert len(messages(9 * DAY, during(ASLEEP, (0, 60), (8 * DAY, 8 * DAY + 60)), step=10)) == 4


def test_a_restart_loop_repeats_nothing():
    assert list(messages(DAY, during(ASLEEP, (0, 600)), restarts_every=10).values()) == [
        [("+", ASLEEP)],
        [("-", ASLEEP)],
    ]


def test_a_fault_that_may_yet_be_found_again_is_not_called_over():
    sent = messages(DAY, during(ASLEEP, (0, 60), (90, 200)), awaited=during(ASLEEP, (60, 90)))
    assert list(sent) == [5, 204]


def ever_new(kind):
    return lambda minute: [Fault(kind, "trouble", f"device {minute // 7}")]


@pytest.mark.parametrize(("kind", "hourly", "daily"), [(FaultKind.LINK, 4, 16), (FaultKind.ALARM, 6, 24)])
def test_the_caps_hold_in_every_hour_and_day(kind, hourly, daily):
    sent = messages(2 * DAY, ever_new(kind))
    for span, cap in ((HOUR, hourly), (DAY, daily)):
        assert max(sum(start <= minute < start + span for minute in sent) for start in sent) == cap


def test_an_urgent_fault_gets_through_when_warnings_have_used_their_share():
    sent = messages(DAY, lambda minute: ever_new(FaultKind.LINK)(minute) + during(OVER_LIMIT, (600, 700))(minute))
    assert ("+", OVER_LIMIT) in sent[601]


BEGAN, ENDED = Notice(ASLEEP, 0), Notice(ASLEEP, 0, 1)


def test_an_address_that_fails_is_tried_six_times_in_six_hours_and_gets_no_ending():
    outbox = Outbox()
    outbox.add([BEGAN])
    tried = [
        minute for minute in range(2 * DAY) if outbox.is_due(minute * MINUTE_MS) and outbox.attempt(minute * MINUTE_MS)
    ]
    assert [later - earlier for earlier, later in pairwise(tried)] == [1, 5, 24, 90, 240]
    outbox.add([ENDED])
    assert not outbox.is_due(3 * DAY * MINUTE_MS)


def test_an_ending_is_given_up_with_its_beginning():
    outbox = Outbox()
    outbox.add([BEGAN])
    for _ in range(5):
        outbox.attempt(0)
    outbox.add([ENDED])
    assert [outbox.attempt(0), outbox.attempt(0)] == [[BEGAN, ENDED], []]


def test_an_ending_that_comes_while_its_beginning_is_under_way_follows_it():
    outbox = Outbox()
    outbox.add([BEGAN])
    under_way = outbox.attempt(0)
    outbox.add([ENDED])
    outbox.note_delivered(under_way)
    assert outbox.attempt(0) == [ENDED]
